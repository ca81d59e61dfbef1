"""States and operators to and from quimb, whose tensors are dense."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.mps.algorithms.canonical import Truncation, truncate
from clik_hpc.mps.tensors.build import projected
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator, MatrixProductState

_ROUNDING = 1e-12  # a part this much smaller than the whole state is no part


def to_quimb(state: MPS) -> "MatrixProductState":
    """The same vector, with the same norm."""
    from clik_hpc.mps.tensors.quimb_state import VectorisedState

    return VectorisedState(_open([t.to_dense().transpose(0, 2, 1) for t in state.tensors]), shape="lrp")


def mpo_to_quimb(mpo: MPO) -> "MatrixProductOperator":
    """The same matrix: its rows are quimb's upper indices."""
    from quimb.tensor import MatrixProductOperator

    return MatrixProductOperator(_open(mpo.to_arrays()), shape="lrud")


def from_quimb(state: "MatrixProductState", mpo: MPO, charge: Sequence[int]) -> MPS:
    """The part of `state` in one sector of `mpo`, with the norm that it has, compressed without loss."""
    arrays = site_arrays(state)
    expected, actual = [len(q) for q in mpo.site_charges], [array.shape[1] for array in arrays]
    if expected != actual:
        raise InputError(f"expected a state on sites of dimensions {expected}, got {actual}")
    arrays, log_norm = _normalised(arrays)
    try:
        part, log_share = truncate(projected(mpo, arrays, charge), Truncation(2**62, _ROUNDING / 100))
    except ValueError:
        log_share = -np.inf
    if log_share < np.log(_ROUNDING):
        raise InputError(f"the state has no part in the sector with the charges {tuple(charge)}")
    return part.scaled(np.exp(log_norm + log_share + state.exponent * np.log(10)))


def _open(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Without the two outer bonds, which quimb would take for a ring."""
    arrays[-1] = arrays[-1][:, 0]
    arrays[0] = arrays[0][0]
    return arrays


def site_arrays(state: "MatrixProductState") -> list[np.ndarray]:
    """Each (left, d, right), in whatever order quimb holds the indices."""
    from quimb.tensor import MatrixProductState

    if not isinstance(state, MatrixProductState):
        raise InputError(f"expected a quimb MatrixProductState, got {type(state).__name__}")
    if state.cyclic or state.num_tensors != state.L:
        raise InputError("expected a MatrixProductState with open ends and one tensor on each site")
    tensors = [state[j] for j in range(state.L)]
    bonds = [[], *(list(a.bonds(b)) for a, b in pairwise(tensors)), []]
    arrays = []
    for j, tensor in enumerate(tensors):
        groups = (bonds[j], [state.site_ind(j)], bonds[j + 1])
        if set(tensor.inds) != {name for group in groups for name in group}:
            raise InputError(f"site {j} of the state should have its physical index and bonds only")
        data = tensor.transpose(*(name for group in groups for name in group)).data
        dense = np.asarray(data.to_dense() if hasattr(data, "to_dense") else data, np.complex128)
        arrays.append(dense.reshape([tensor.inds_size(group) for group in groups]))
    return arrays


def _normalised(arrays: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """The state at norm 1, and its log norm. Only scales change, so that exact zeros stay."""
    scaled, overlap, log_norm = [], np.ones((1, 1)), 0.0
    for array in arrays:
        overlap = np.tensordot(array.conj(), np.tensordot(overlap, array, 1), ([0, 1], [0, 1]))
        square = np.trace(overlap).real
        if not 0 < square < np.inf:
            raise InputError("the state is zero, or has entries that are not finite")
        overlap, log_norm = overlap / square, log_norm + np.log(square) / 2
        scaled.append(array / np.sqrt(square))
    return scaled, log_norm
