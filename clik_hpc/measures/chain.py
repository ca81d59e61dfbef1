"""A state as an MPS: its linear forms, and its `Density`. Both cost a few products with each tensor."""

from collections.abc import Sequence
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from clik_hpc.measures.entanglement import Parities, odd_levels, string_trace
from clik_hpc.models.generator import Covector, is_product
from clik_hpc.mps.algorithms.gauge import centres
from clik_hpc.mps.algorithms.measure import ProductForms, _advance
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_SPARSE = 0.1
"""The share of a tensor's entries that its charges allow, below which sparse products are quicker."""


class Forms:
    """The value of each covector on a state, which is not divided by its trace."""

    def __init__(self, trace: Sequence[np.ndarray], covectors: Sequence[Covector]) -> None:
        self._trace = trace
        self._products = ProductForms(trace, [[t for t in own if is_product(t[1])] for own in covectors])
        self._others = [(k, *t) for k, own in enumerate(covectors) for t in own if not is_product(t[1])]

    def __call__(self, state: MPS) -> np.ndarray:
        values = self._products(state)
        for number, coefficient, factors in self._others:
            heads = np.ones((1, 1), np.complex128)
            for j, (tensor, trace) in enumerate(zip(state.tensors, self._trace, strict=True)):
                if j not in factors:
                    heads = _each(heads, [trace], tensor)
                    continue
                left, right = np.nonzero(factors[j].any(axis=1))
                edges = _chosen(heads, left, factors[j][left, :, right], np.arange(len(left)), tensor)
                heads = np.zeros((factors[j].shape[2], edges.shape[1]), np.complex128)
                np.add.at(heads, right, edges)
            values[number] += coefficient * heads[0, 0]
        return values


def _chosen(heads: np.ndarray, rows: Any, vectors: Any, choices: Any, tensor: Tensor) -> np.ndarray:
    """Row k is Σ_s vectors[choices[k], s] · heads[rows[k]] @ tensor[:, s]."""
    nodes = np.ascontiguousarray(np.column_stack([rows, choices]), np.int64)
    return _advance(np.ascontiguousarray(heads), nodes, np.ascontiguousarray(vectors, np.complex128), tensor)


def _each(heads: np.ndarray, vectors: Any, tensor: Tensor) -> np.ndarray:
    """Each head with each vector."""
    rows, choices = np.divmod(np.arange(len(heads) * len(vectors)), len(vectors))
    return _chosen(heads, rows, vectors, choices, tensor)


class ChainDensity:
    """The `Density` of an MPS outside any gauge, of any norm."""

    def __init__(self, state: MPS, trace: Sequence[np.ndarray]) -> None:
        self._state, self._trace = state, trace
        self._reduced: dict[tuple[int, ...], np.ndarray] = {}

    def levels(self, site: int) -> int:
        return isqrt(len(self._trace[site]))

    def _tensor(self, site: int, backward: bool) -> Tensor:
        return self._state.tensors[site].flipped() if backward else self._state.tensors[site]

    @cached_property
    def _ends(self) -> list[dict[int, np.ndarray]]:
        """For each site, the state traced out before it, and that traced out after it. Each has norm 1."""
        ends: list[dict[int, np.ndarray]] = [{}, {}]
        for backward, own in enumerate(ends):
            head = np.ones((1, 1), np.complex128)
            for j in range(len(self._trace))[:: -1 if backward else 1]:
                own[j], head = head, _each(head, [self._trace[j]], self._tensor(j, bool(backward)))
                head /= np.linalg.norm(head) or 1
        return ends

    def reduced(self, sites: tuple[int, ...], parities: Parities) -> np.ndarray:
        """Each half of the sites is opened from its own end, so that no array is larger than the result."""
        if sites not in self._reduced:
            middle, half = sites[(len(sites) - 1) // 2], (len(sites) + 1) // 2
            left, odd = self._opened(range(sites[0], middle + 1), sites, parities, sites[0], False)
            right, other = self._opened(range(sites[-1], middle, -1), sites, parities, sites[-1], True)
            order = [*sites[:half], *sites[half:][::-1]]
            state = (left @ right.T * (odd[:, None] == other)).reshape([len(self._trace[j]) for j in order])
            state = total = state.transpose(np.argsort(order))
            for site in reversed(sites):
                total = total @ self._trace[site]
            self._reduced[sites] = state / total
        return self._reduced[sites]

    def _opened(
        self, path: range, sites: tuple[int, ...], parities: Parities, start: int, backward: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each combination of fused levels of the sites on the path, and its fermion parity."""
        heads, odd = self._ends[backward][start], np.zeros(1, int)
        for j in path:
            trace, tensor = self._trace[j], self._tensor(j, backward)
            if j in sites:
                heads = (heads @ _joined(tensor)).reshape(len(heads) * len(trace), -1)
                odd = np.bitwise_xor.outer(odd, odd_levels(parities.get(j), len(trace))).ravel()
            else:
                forms = [trace, string_trace(parities.get(j), trace)]
                heads = _chosen(heads, np.arange(len(heads)), forms, odd, tensor)
            heads /= np.abs(heads).max() or 1
        return heads, odd

    def purity(self, sites: tuple[int, ...], parities: Parities) -> float:
        """Two copies of the state, joined on these sites, and each traced out on the others."""
        head, inside = self._ends[0][sites[0]], set(sites)
        pairs = {0: head.conj().T @ head}  # by the fermion parity of the sites so far
        for j in range(sites[0], sites[-1] + 1):
            trace, tensor = self._trace[j], self._state.tensors[j]
            matrices, odd = _level_matrices(tensor), odd_levels(parities.get(j), len(trace))
            before, pairs = pairs, {}
            for parity, pair in before.items():
                if j in inside:
                    steps = [(parity ^ int(odd[level]), matrix) for level, matrix in matrices.items()]
                else:
                    form = string_trace(parities.get(j), trace) if parity else trace
                    steps = [(parity, sum(form[s] * own for s, own in matrices.items() if form[s]))]
                for after, matrix in steps:
                    pairs[after] = pairs.get(after, 0) + matrix.conj().T @ (pair @ matrix)
            head = _each(head, [trace], tensor)
            scale = np.linalg.norm(head) or 1
            head, pairs = head / scale, {parity: pair / scale**2 for parity, pair in pairs.items()}
        tail = self._ends[1][sites[-1]][0]
        return float((tail.conj() @ pairs[0] @ tail).real / abs(head[0] @ tail) ** 2)

    def schmidt_weights(self, site: int) -> np.ndarray:
        return self._weights[site]

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        physical = [
            tensor.holding(tensor.data * trace[_places(tensor)[1]])
            if np.count_nonzero(trace) == 1
            else tensor
            for tensor, trace in zip(self._state.tensors, self._trace, strict=True)
        ]  # a hierarchy holds the physical state in its level 0
        found = []
        for centre in centres(MPS.of(self._state.group, physical)):
            blocks = (
                centre.data[offsets[0] : offsets[-1]].reshape(-1, width)
                for offsets, width in zip(centre.table[1], centre.right[1], strict=True)
            )
            weights = np.concatenate(
                [np.linalg.svd(own, compute_uv=False) ** 2 for own in blocks if own.size]
            )
            found.append(weights / weights.sum())
        return found


def _shape(tensor: Tensor) -> tuple[int, int, int]:
    return int(tensor.left[1].sum()), tensor.leg.keys.shape[1], int(tensor.right[1].sum())


def _places(tensor: Tensor) -> tuple[np.ndarray, ...]:
    """The left index, the level and the right index of each number in the buffer."""
    return np.unravel_index(tensor.dense_positions(), _shape(tensor))


def _joined(tensor: Tensor) -> Any:
    """The tensor as a matrix from its left bond to (level, right bond); sparse, if that is quicker."""
    left, levels, right = _shape(tensor)
    if len(tensor.data) > _SPARSE * left * levels * right:
        return tensor.to_dense().reshape(left, -1)
    return csc_array(
        (tensor.data, np.divmod(tensor.dense_positions(), levels * right)), (left, levels * right)
    )


def _level_matrices(tensor: Tensor) -> dict[int, Any]:
    """For each level that the charges allow."""
    joined, width = _joined(tensor), _shape(tensor)[2]
    allowed = np.flatnonzero((tensor.table[0, :, :-1] >= 0).any(axis=0))
    return {int(level): joined[:, level * width : (level + 1) * width] for level in allowed}
