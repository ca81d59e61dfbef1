"""The reduced density matrices of neighbouring sites, of a state ρ and of Aρ."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from clik_hpc.mps.algorithms.measure import _advance
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


class Marginals(NamedTuple):
    """For Tr ρ = 1. A matrix has one site's fused levels as its rows, and the next site's as its columns."""

    pairs: list[np.ndarray]
    residuals: list[float]
    """The Frobenius norms of those of Aρ. Each is the largest Tr(O Aρ) of an operator O there with norm 1."""
    drift: float
    """The largest such norm on a single site."""


def marginals(state: MPS, mpo: MPO, trace: Sequence[np.ndarray]) -> Marginals:
    """A chain of one site has that site's state as its one pair."""
    mirrored = [MPOTensor(w.right, w.left, w.row, w.column, w.value) for w in mpo.tensors[::-1]]
    widths = [len(channels) for channels in mpo.channel_charges]
    flipped = [tensor.flipped() for tensor in state.tensors[::-1]]
    tails = [np.eye(widths[-1], dtype=np.complex128)[:, -1:]]
    tails += [closed for _, closed in _halves(flipped, mirrored, trace[::-1], widths[::-1], tails[0])]
    pairs, residuals, drift, length = [], [], 0.0, len(state)
    head = np.eye(widths[0], 1, dtype=np.complex128)
    for j, (left, _) in enumerate(_halves(state.tensors, mpo.tensors, trace, widths, head)):
        if (k := length - 2 - j) >= 0:
            right = _opened(tails[k], flipped[k], mirrored[k], widths[j + 1])
        elif length == 1:
            right = tails[0][:, None]
        else:
            break
        pair, change = left[0] @ right[-1].T, np.tensordot(left, right, ((0, 2), (0, 2)))
        units = trace[j], trace[j + 1] if length > 1 else np.ones(1)
        total = units[0] @ pair @ units[1] or 1e-300
        pairs.append(pair / total)
        residuals.append(float(np.linalg.norm(change / total)))
        drift = max(
            drift, *(float(np.linalg.norm(x / total)) for x in (units[0] @ change, change @ units[1]))
        )
    return Marginals(pairs, residuals, drift)


def _halves(
    tensors: Sequence[Tensor],
    operators: Sequence[MPOTensor],
    trace: Sequence[np.ndarray],
    widths: Sequence[int],
    head: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each site, the state traced out before it, and traced out up to it. Both lack a factor."""
    for tensor, w, unit, width in zip(tensors, operators, trace, widths[1:], strict=True):
        opened = _opened(head, tensor, w, width)
        head = unit @ opened
        head = head / (np.abs(head).max() or 1)
        yield opened, head


def _opened(head: np.ndarray, tensor: Tensor, w: MPOTensor, width: int) -> np.ndarray:
    """Shape (channel, level, bond), from `head` of shape (channel, bond)."""
    size = tensor.leg.keys.shape[1]
    nodes = np.column_stack(np.divmod(np.arange(len(head) * size), size))
    applied = _advance(np.ascontiguousarray(head), nodes, np.eye(size, dtype=np.complex128), tensor)
    entries = w.value, (w.right * size + w.row, w.left * size + w.column)
    return (csr_array(entries, (width * size, len(nodes))) @ applied).reshape(width, size, -1)
