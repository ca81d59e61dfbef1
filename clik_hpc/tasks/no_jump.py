"""The eigenvalues of a chain that only loses particles, from its evolution with no jump.

If H conserves a number that every jump lowers, or every jump raises, 𝓛 is triangular in the numbers of the
ket and the bra. Its eigenvalues are then k_a + k_b*, with the eigenvalues k of K = −iH − ½ Σ J†J, which acts
on kets alone. Subradiant modes need this: they decay so slowly beside their frequency that no evolution can
order them. So does a cascade, whose exceptional point of high order any truncation would split.
"""

from functools import cached_property, lru_cache
from itertools import accumulate, product, takewhile
from math import isqrt

import numpy as np
from scipy.sparse import coo_array

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Side
from clik_hpc.mps.algorithms.canonical import Truncation, truncate
from clik_hpc.mps.algorithms.configurations import BestConfigurations, steps_of
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.mps.tensors.build import projected
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.sector import dimension
from clik_hpc.mps.tensors.state import MPS

_LARGEST = 1000  # kets of one number, as for 12 spins. Each doubling takes eight times as long
_MOST = 250  # eigenvalues of a sector, and of K for each number: more than a job may ask for
_FAR = 1e8  # the gauge at which the jumps have dropped out, while rounding has not yet grown
_ROUNDING = 1e-14  # of K's largest entry: what is left where H and J†J cancel, as in a cascade
_KET = Truncation(16)  # of a mode's ket and bra, which only start the sweeps


class NoJump:
    """K among the kets of each number, while those are few. Numbers count from the vacuum, with a sign."""

    def __init__(self, mpo: MPO, kets: MPO, numbers: range) -> None:
        self._mpo, self._kets = mpo, kets
        self._numbers = list(takewhile(lambda n: dimension(kets, (n,)) <= _LARGEST, numbers))
        self._others = numbers[len(self._numbers) :]
        self._values: dict[int, np.ndarray] = {}

    def slowest(self, difference: int) -> np.ndarray:
        """The slowest eigenvalues of the sector in which the ket has that many more than the bra."""
        sums = [np.add.outer(self._of(a), self._of(b).conj()).ravel() for a, b in self._blocks(difference)]
        return _slowest(np.concatenate([np.zeros(0), *sums]))

    @cached_property
    def beyond(self) -> float:
        """The largest Re λ that `slowest` can lack: −∞ if it has every number, and ∞ if nothing is known.

        In a cascade K is triangular for every number, so that its diagonal holds its eigenvalues.
        """
        if not self._others:
            return -np.inf
        if not (self.has_cascade and _is_one_way(self._kets)):
            return np.inf
        kets, charges = self._kets, [(number,) for number in self._others]
        diagonal = [
            steps_of(kets, j, w.row, w.value * (w.row == w.column)) for j, w in enumerate(kets.tensors)
        ]
        best = BestConfigurations(kets, diagonal, charges)
        slowest = max(map(best.score, charges))
        partner = max(slowest, *(self._of(number)[0].real for number in self._numbers))
        return slowest + partner if best.exact else np.inf

    @property
    def has_cascade(self) -> bool:
        """Whether the slowest mode of one particle is defective."""
        return len(self._numbers) > 1 and self._is_defective(self._numbers[1], self._of(self._numbers[1])[0])

    def is_defective(self, difference: int, value: complex) -> bool:
        return any(self._is_defective(*part) for part in self._parts(difference, value))

    def mode(self, difference: int, value: complex, side: Side) -> MPS:
        """|a⟩⟨b|, the part of a mode in its own block. The rest has fewer particles, or on the left more."""
        ket, bra = (self._ket(*part, side) for part in self._parts(difference, value))
        arrays = [
            np.kron(a.to_dense(), b.to_dense().conj()) for a, b in zip(ket.tensors, bra.tensors, strict=True)
        ]
        return truncate(projected(self._mpo, arrays, (difference,)), Truncation(10**6))[0]

    def _blocks(self, difference: int) -> list[tuple[int, int]]:
        return [(a, b) for a, b in product(self._numbers, repeat=2) if a - b == difference]

    def _parts(self, difference: int, value: complex) -> list[tuple[int, complex]]:
        """The number and k of the ket and of the bra."""

        def nearest(block: tuple[int, int]) -> tuple[float, list[tuple[int, complex]]]:
            ket, bra = map(self._of, block)
            distances = np.abs(np.add.outer(ket, bra.conj()) - value)
            a, b = np.unravel_index(distances.argmin(), distances.shape)
            return distances[a, b], [(block[0], ket[a]), (block[1], bra[b])]

        return min(map(nearest, self._blocks(difference)), key=lambda found: found[0])[1]

    def _matrix(self, number: int) -> np.ndarray:
        matrix = SectorBasis(self._kets, (number,)).matrix(self._kets).toarray()
        return matrix * (np.abs(matrix) > _ROUNDING * np.abs(matrix).max())

    def _of(self, number: int) -> np.ndarray:
        if number not in self._values:  # LAPACK finds a triangular form, whose eigenvalues are exact
            self._values[number] = _slowest(np.linalg.eigvals(self._matrix(number)))
        return self._values[number]

    def _is_defective(self, number: int, k: complex) -> bool:
        count = np.count_nonzero(np.abs(self._of(number) - k) <= _ROUNDING * abs(k))
        if count < 2:
            return False
        matrix = self._matrix(number)
        return bool(
            np.linalg.matrix_rank(matrix - k * np.eye(len(matrix)), rtol=_ROUNDING**0.5) > len(matrix) - count
        )

    def _ket(self, number: int, k: complex, side: Side) -> MPS:
        matrix = self._matrix(number)
        left, _, right = np.linalg.svd(matrix - k * np.eye(len(matrix)))
        vector = right[-1].conj() if side == "right" else left[:, -1]
        return truncate(SectorBasis(self._kets, (number,)).state(vector[:, None]), _KET)[0]


@lru_cache(maxsize=4)
def no_jump(problem: Problem) -> NoJump | None:
    """None if the model is not of that kind. The problem is in no gauge."""
    generator, mpo = problem.generator, problem.generator.mpo
    sizes = [isqrt(len(trace)) for trace in generator.trace]
    if mpo.moduli != (0,) or any(
        np.count_nonzero(t) != d for t, d in zip(generator.trace, sizes, strict=True)
    ):
        return None
    for sign in (1, -1):
        counts = [
            sign * q[::d, 0] - (sign * q[::d, 0]).min() for q, d in zip(mpo.site_charges, sizes, strict=True)
        ]
        has_vacuum = all(np.count_nonzero(n == 0) == 1 and len(np.unique(n)) == n.max() + 1 for n in counts)
        if has_vacuum and _only_loses(mpo, counts):
            numbers = range(0, sign * (sum(int(n.max()) for n in counts) + 1), sign)
            return NoJump(mpo, _on_kets(mpo, [int(n.argmin()) for n in counts]), numbers)
    return None


def _slowest(values: np.ndarray) -> np.ndarray:
    return values[np.argsort(-values.real)[:_MOST]]


def _on_kets(mpo: MPO, vacuum: list[int]) -> MPO:
    """The operator on the |ψ⟩⟨vacuum|, as one on the |ψ⟩."""
    tensors, charges = [], []
    for w, q, level in zip(mpo.tensors, mpo.site_charges, vacuum, strict=True):
        d = isqrt(len(q))
        own = (w.row % d == level) & (w.column % d == level)
        tensors.append(
            MPOTensor(w.left[own], w.right[own], w.row[own] // d, w.column[own] // d, w.value[own])
        )
        charges.append(q[level::d])
    return MPO(mpo.moduli, tuple(charges), mpo.channel_charges, tuple(tensors))


def _is_one_way(kets: MPO) -> bool:
    """Whether every term that changes a configuration moves particles to the same side.

    Then, on generic forms of trace 1, the channels that carry them the other way add up to 0 on every bond.
    """
    random, matrices = np.random.default_rng(0), []
    for j, (w, q) in enumerate(zip(kets.tensors, kets.site_charges, strict=True)):
        if len(np.unique(q)) < len(q):
            return False
        form = np.diag(q[:, 0] == 0) + 0.2 * np.exp(2j * np.pi * random.random((len(q), len(q))))
        weights = w.value * form[w.row, w.column] / np.trace(form)
        shape = [len(channels) for channels in kets.channel_charges[j : j + 2]]
        matrices.append(coo_array((weights, (w.left, w.right)), shape).toarray())
    heads = accumulate(matrices, np.matmul, initial=np.eye(len(matrices[0]))[0])
    tails = accumulate(matrices[::-1], lambda rest, own: own @ rest, initial=np.eye(len(matrices[-1].T))[-1])
    bonds = [*zip(heads, [*tails][::-1], kets.channel_charges, strict=True)]
    return any(
        all(abs((a * b) @ (way * q[:, 0] > 0)) <= 100 * _ROUNDING * np.abs(a * b).sum() for a, b, q in bonds)
        for way in (1, -1)
    )


def _only_loses(mpo: MPO, numbers: list[np.ndarray]) -> bool:
    """Whether 𝓛 is a sum A ⊗ 1 + 1 ⊗ B, once a gauge has scaled away all terms that lower the ket's number.

    On generic forms f of the ket and g of the bra, each of trace 1, such a sum has the value A(f) + B(g).
    """
    random = np.random.default_rng(0)
    heads = np.eye(1, len(mpo.channel_charges[0])).repeat(4, axis=0) + 0j
    for j, (w, n) in enumerate(zip(mpo.tensors, numbers, strict=True)):
        d = len(n)
        forms = np.eye(d) + 0.5 * np.exp(2j * np.pi * random.random((4, d, d)))
        forms /= np.trace(forms, axis1=1, axis2=2)[:, None, None]
        kets, bras = forms[[0, 1, 0, 1]] * _FAR ** np.subtract.outer(n, n), forms[[2, 3, 3, 2]]
        weights = w.value * kets[:, w.row // d, w.column // d] * bras[:, w.row % d, w.column % d]
        shape = [len(q) for q in mpo.channel_charges[j : j + 2]]
        heads = np.array(
            [
                head @ coo_array((own, (w.left, w.right)), shape)
                for head, own in zip(heads, weights, strict=True)
            ]
        )
    return bool(abs(heads[:, -1] @ [1, 1, -1, -1]) <= 100 / _FAR * np.abs(heads[:, -1]).sum())
