"""Random charge-conserving MPOs, made without the model compiler."""

import numpy as np

from clik_hpc.mps.tensors.mpo import MPO, MPOTensor

GROUPS = [(), (0,), (2,), (0, 0), (3, 0), (2, 3, 0)]


def random_mpo(seed, moduli, length=4):
    """An MPO with terms of every range on sites of mixed dimensions, and the charge of a large sector."""
    random = np.random.default_rng(seed)
    periods = np.array([n or 1000 for n in moduli], np.int64)
    sites = [random.integers(0, 2, (random.integers(3, 6), len(moduli))) for _ in range(length)]
    neutral = np.zeros((1, len(moduli)), np.int64)
    channels = [np.concatenate([neutral, neutral])]
    for charges in sites[:-1]:
        shifts = (
            charges[random.integers(len(charges), size=4)] - charges[random.integers(len(charges), size=4)]
        )
        channels.append(np.concatenate([neutral, shifts, neutral]))
    channels.append(channels[0])
    tensors = []
    for before, charges, after in zip(channels, sites, channels[1:], strict=False):
        d = len(charges)
        change = before[:, None, None, None] + charges[:, None] - charges - after[:, None, None]
        allowed = (change % periods == 0).all(axis=-1)
        dense = 0.4 * allowed * (random.normal(size=allowed.shape) + 1j * random.normal(size=allowed.shape))
        dense[:, 0], dense[-1], dense[1:3, :-1] = 0, 0, 0
        dense[0, 0] = dense[-1, -1] = np.eye(d)
        index = np.nonzero(dense)
        tensors.append(MPOTensor(*index, dense[index]))
    totals = neutral
    for charges in sites if moduli else ():
        totals = (totals[:, None] + charges).reshape(-1, len(moduli)) % periods
    distinct, counts = np.unique(totals, axis=0, return_counts=True)
    return MPO(moduli, tuple(sites), tuple(channels), tuple(tensors)), tuple(
        distinct[counts.argmax()].tolist()
    )


def dense_matrix(mpo):
    matrix = np.ones((1, 1, 1))
    for array in mpo.to_arrays():
        matrix = np.einsum("wab,wvcd->vacbd", matrix, array)
        matrix = matrix.reshape(len(matrix), matrix.shape[1] * matrix.shape[2], -1)
    return matrix[0]
