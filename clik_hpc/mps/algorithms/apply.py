"""An MPO applied to a state exactly."""

import numpy as np
from scipy.sparse import csr_array

from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def applied(mpo: MPO, state: MPS) -> MPS:
    """A|ψ⟩, at the product of the bond dimensions. If A's last channel is charged, the sector changes."""
    group, counts = state.group, [len(charges) for charges in mpo.channel_charges]
    bonds, orders = [], []
    for j, (bond, charges) in enumerate(zip(state.bonds, mpo.channel_charges, strict=True)):
        keys = group.pack(charges[:, None] + group.unpack(np.repeat(*bond))).ravel()
        used = np.arange(len(keys))
        used = used[:1] if j == 0 else used[-1:] if j == len(mpo) else used
        orders.append(used[np.argsort(keys[used], kind="stable")])
        bonds.append(np.array(np.unique(keys[used], return_counts=True), np.int64))
    tensors = []
    for j, (w, tensor) in enumerate(zip(mpo.tensors, state.tensors, strict=True)):
        dense = tensor.to_dense()
        left, d, right = dense.shape
        places = (w.left * d + w.row) * counts[j + 1] + w.right, w.column
        operator = csr_array((w.value, places), (counts[j] * d * counts[j + 1], d))
        product = (operator @ dense.transpose(1, 0, 2).reshape(d, -1)).reshape(counts[j], d, -1, left, right)
        new = Tensor.zeros(bonds[j], tensor.leg, bonds[j + 1])
        rows, levels, columns = np.unravel_index(
            new.dense_positions(), (len(orders[j]), d, len(orders[j + 1]))
        )
        (entering, a), (leaving, b) = (
            np.divmod(orders[j][rows], left),
            np.divmod(orders[j + 1][columns], right),
        )
        tensors.append(new.holding(product[entering, levels, leaving, a, b]))
    return MPS.of(group, tensors)
