"""Many product-form linear functionals of one state, such as the entries of a correlation matrix."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

Form = Sequence[tuple[complex, dict[int, np.ndarray]]]
"""Σ c Π_j v_j[s_j], with the background's vector on each site that a term does not name."""


class ProductForms:
    """Forms as a tree of shared prefixes: all two-point functions cost O(L²) products with a tensor."""

    def __init__(self, background: Sequence[np.ndarray], forms: Sequence[Form]) -> None:
        self._count = len(forms)
        self._background = [np.array([vector], np.complex128) for vector in background]
        known = [{vector.tobytes(): 0} for vector in self._background]
        nodes: list[dict[tuple[int, int], int]] = [{} for _ in background]
        ends: list[list[tuple[int, int, complex]]] = [[] for _ in background]
        for number, form in enumerate(forms):
            for coefficient, vectors in form:
                node, last = 0, max(vectors, default=0)
                for j in range(last + 1):
                    text = np.asarray(vectors[j], np.complex128).tobytes() if j in vectors else None
                    vector = known[j].setdefault(text, len(known[j])) if text else 0
                    node = nodes[j].setdefault((node, vector), len(nodes[j]))
                ends[last].append((number, node, coefficient))
        self._vectors = [np.array([np.frombuffer(text, np.complex128) for text in site]) for site in known]
        self._nodes = [np.array(list(site), np.int64).reshape(-1, 2) for site in nodes]
        self._ends = [[np.array(column) for column in zip(*site, strict=True)] for site in ends]

    def __call__(self, state: MPS) -> np.ndarray:
        root, tails = np.zeros((1, 2), np.int64), [np.ones((1, 1), np.complex128)]
        for tensor, vector in zip(state.tensors[:0:-1], self._background[::-1], strict=False):
            tails.append(_advance(tails[-1], root, vector, tensor.flipped()))
        values, heads = np.zeros(self._count, np.complex128), np.ones((1, 1), np.complex128)
        for tensor, nodes, vectors, ends in zip(
            state.tensors, self._nodes, self._vectors, self._ends, strict=True
        ):
            heads, tail = _advance(heads, nodes, vectors, tensor), tails.pop()[0]
            if ends:
                np.add.at(values, ends[0], ends[2] * (heads @ tail)[ends[1]])
        return values


def _advance(heads: np.ndarray, nodes: np.ndarray, vectors: np.ndarray, tensor: Tensor) -> np.ndarray:
    return _advance_blocks(heads, nodes, vectors, tensor.table, tensor.left, tensor.right, tensor.data)


@kernel
def _advance_blocks(
    heads: np.ndarray,
    nodes: np.ndarray,
    vectors: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
) -> np.ndarray:
    row_ends, column_ends = np.cumsum(left[1]), np.cumsum(right[1])
    out = np.zeros((len(nodes), column_ends[-1]), np.complex128)
    for node in range(len(nodes)):
        head = heads[nodes[node, 0]]
        for s in range(vectors.shape[1]):
            weight = vectors[nodes[node, 1], s]
            for b in range(table.shape[1] if weight != 0 else 0):
                a, n = table[0, b, s], right[1, b]
                for i in range(left[1, a] if a >= 0 else 0):
                    factor = weight * head[row_ends[a] - left[1, a] + i]
                    for j in range(n if factor != 0 else 0):
                        out[node, column_ends[b] - n + j] += factor * data[table[1, b, s] + i * n + j]
    return out
