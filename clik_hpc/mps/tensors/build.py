"""States from product vectors, dense tensors or random numbers."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import directions
from clik_hpc.mps.tensors.sector import bond_spaces
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def product_state(mpo: MPO, vectors: Sequence[np.ndarray], charge: Sequence[int]) -> MPS:
    """The product of one vector for each site, projected on a sector."""
    return projected(mpo, [np.asarray(vector)[None, :, None] for vector in vectors], charge)


def projected(mpo: MPO, arrays: Sequence[np.ndarray], charge: Sequence[int]) -> MPS:
    """The part in one sector of the state with the dense tensors `arrays`, each (left, d, right)."""
    expected, actual = [len(q) for q in mpo.site_charges], [array.shape[1] for array in arrays]
    if expected != actual:
        raise ValueError(f"expected sites of dimensions {expected}, got {actual}")
    group = group_of(mpo.moduli)
    support = [q[np.abs(a).sum(axis=(0, 2)) > 0] for q, a in zip(mpo.site_charges, arrays, strict=True)]
    keys = [space.keys for space in bond_spaces(mpo, tuple(charge))]
    for j, charges in enumerate(support):
        keys[j + 1] = np.intersect1d(keys[j + 1], group.pack(group.unpack(keys[j])[:, None] + charges))
    for j, charges in reversed(list(enumerate(support))):
        keys[j] = np.intersect1d(keys[j], group.pack(group.unpack(keys[j + 1])[:, None] - charges))
    if len(keys[0]) == 0:
        raise ValueError(f"the state has no part with the charge {tuple(charge)}")
    widths = [1, *(array.shape[2] for array in arrays)]
    bonds = [np.stack([k, np.full(len(k), width)]) for k, width in zip(keys, widths, strict=True)]
    tensors = []
    for j, (site, array) in enumerate(zip(directions(mpo)[0].sites, arrays, strict=True)):
        tensor = Tensor.zeros(bonds[j], site.leg, bonds[j + 1])
        states = np.nonzero(tensor.table[0, :, :-1] >= 0)[1]
        tensors.append(tensor.holding(array.transpose(1, 0, 2)[states].astype(np.complex128).ravel()))
    return MPS.of(group, tensors)


def random_like(tensor: Tensor, random: np.random.Generator) -> Tensor:
    """Gaussian numbers, scaled so that a long product of such tensors stays finite."""
    scale = np.sqrt(tensor.right[1].sum() / max(2 * len(tensor.data), 1))
    return tensor.holding(scale * random.standard_normal(2 * len(tensor.data)).view(np.complex128))
