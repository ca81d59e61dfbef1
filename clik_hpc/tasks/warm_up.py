"""The paper's starting states: the slowest eigenvector among operators made of a few configurations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from scipy.linalg import null_space

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, Side
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.configurations import Configuration, Configurations, Elements

CONFIGURATIONS = 16
_ADDED = 2  # configurations, in each iteration
_TRIALS = 3  # for each site, in each iteration
_SMALLEST_TRACE = 1e-3
_ADMIXTURE = 1e-2


@dataclass(frozen=True, eq=False)
class WarmGuess:
    """Σ coefficients · operators, of norm 1: the outcome of one iteration."""

    configurations: int
    expectation: complex
    """⟨ρ|𝓛|ρ⟩, or that of 𝓛† for a left state."""
    operators: np.ndarray
    traces: np.ndarray
    coefficients: np.ndarray

    @property
    def bond_dimension(self) -> int:
        ranks = [1]
        for cut in range(1, self.operators.shape[1]):
            halves = np.hsplit(self.operators, [cut])
            left, right = (np.unique(half, axis=0, return_inverse=True)[1].ravel() for half in halves)
            matrix = np.zeros((left.max() + 1, right.max() + 1), np.complex128)
            matrix[left, right] = self.coefficients
            ranks.append(int(np.linalg.matrix_rank(matrix, 1e-10)))
        return max(ranks)


@dataclass(frozen=True, eq=False)
class _Subspace:
    members: tuple[Configuration, ...]
    operators: np.ndarray
    adjoints: np.ndarray
    matrix: np.ndarray

    @property
    def traces(self) -> np.ndarray:
        return 1.0 * (self.adjoints == np.arange(len(self.adjoints)))


class WarmUp:
    """For 𝓛 (right) or 𝓛† (left), among all operators or the traceless ones."""

    def __init__(self, problem: Problem, side: Side, traceless: bool, random: np.random.Generator) -> None:
        self._configurations = Configurations(problem.generator)
        self._elements = Elements(problem.operator(side))
        self._length, self._random = len(problem.generator), random
        self._traceless, self._favoured = traceless, 1 if side == "right" else -1

    def iterations(self, configurations: int = CONFIGURATIONS) -> Iterator[WarmGuess]:
        """Each adds to the set those neighbours, of several random choices, that give the slowest mode."""
        none = np.zeros((0, self._length), np.int64)
        empty = _Subspace((), none, none[:, 0], np.zeros((0, 0)))
        trials = range(_TRIALS * self._length)
        singles = (self._extended(empty, (self._configurations.random(self._random),)) for _ in trials)
        best = min(singles, key=lambda subspace: abs(subspace.matrix[0, 0].real))
        if not self._traceless:
            yield self._guess(best)
        while (size := len(best.members)) < configurations:
            count = min(_ADDED - size % _ADDED, configurations - size)
            around = {new for member in best.members for new in self._configurations.neighbours(member)}
            choices = {self._drawn(best.members, around, count) for _ in trials} - {()}
            if not choices:
                return
            best = min((self._extended(best, added) for added in sorted(choices)), key=self._slowest_rate)
            yield self._guess(best)

    def random_guess(self) -> WarmGuess | None:
        """Instead of any search: |ψ⟩⟨ψ|, or |ψ⟩⟨φ| for an orthogonal φ, if one can be found."""
        for _ in range(100):
            ket, bra = (np.array([self._configurations.random(self._random)]) for _ in range(2))
            operator = self._configurations.operators(ket, bra if self._traceless else ket)
            if not self._traceless or ((ket != bra).any() and self._configurations.in_sector(operator)[0]):
                value, trace = (
                    self._elements(operator, operator)[0, 0],
                    np.array([not self._traceless], float),
                )
                return WarmGuess(
                    1 + self._traceless, complex(value), operator, trace, np.ones(1, np.complex128)
                )
        return None

    def _drawn(
        self, members: tuple[Configuration, ...], around: set[Configuration], count: int
    ) -> tuple[Configuration, ...]:
        added: list[Configuration] = []
        while len(added) < count and (free := sorted(around.difference(members, added))):
            added.append(free[self._random.integers(len(free))])
            around = around.union(self._configurations.neighbours(added[-1]))
        return tuple(sorted(added))

    def _extended(self, old: _Subspace, added: tuple[Configuration, ...]) -> _Subspace:
        members = (*old.members, *added)
        new, adjoints = self._configurations.added_operators(members, len(old.members))
        operators = np.concatenate([old.operators, new])
        top = np.hstack([old.matrix, self._elements(old.operators, new)])
        matrix = np.vstack([top, self._elements(new, operators)])
        return _Subspace(members, operators, np.append(old.adjoints, len(old.operators) + adjoints), matrix)

    def _projected(self, subspace: _Subspace) -> tuple[np.ndarray, np.ndarray]:
        """An orthonormal basis of the operators that count, and the generator in it.

        The operators x + i x† are Hermitian up to one phase, which makes the matrix real.
        """
        real = subspace.matrix.real - subspace.matrix.imag[:, subspace.adjoints]
        basis = null_space(subspace.traces[None]) if self._traceless else np.eye(len(real))
        return (basis + 1j * basis[subspace.adjoints]) / (1 + 1j), basis.T @ real @ basis

    def _slowest_rate(self, subspace: _Subspace) -> float:
        return float(np.abs(np.linalg.eigvals(self._projected(subspace)[1]).real).min())

    def _guess(self, subspace: _Subspace) -> WarmGuess:
        basis, matrix = self._projected(subspace)
        values, vectors = np.linalg.eig(matrix)
        vectors = basis @ vectors
        # Of a conjugate pair, the one that the tilted contour favours.
        cost = np.abs(values.real) - 1e-6 * self._favoured * values.imag
        if not self._traceless:
            cost[np.abs(subspace.traces @ vectors) < _SMALLEST_TRACE] = np.inf
        best = int(cost.argmin())
        parts = (subspace.operators, subspace.traces, vectors[:, best])
        return WarmGuess(len(subspace.members), complex(values[best]), *parts)


def warm_start(problem: Problem, branch: Branch, random: np.random.Generator) -> MPS:
    """Sample 0 of a "physical" or "traceless" start; its `number` counts configurations, 0 for random."""
    traceless, truncation = branch.start.kind == "traceless", Truncation(branch.bond_dimension, branch.cutoff)
    search = WarmUp(problem, branch.side, traceless, random)
    if branch.start.number:
        guesses = search.iterations(branch.start.number)
        first = next(guesses, None)
        guess = [first, *takewhile(lambda g: g.bond_dimension <= branch.bond_dimension, guesses)][-1]
    else:
        guess = search.random_guess()
    if guess is None:
        return starts.traceless(problem, starts.generic(problem, branch.sector, random), truncation, None)[0]
    coefficients = guess.coefficients + (_admixture(guess, random) if traceless else 0)
    mpo, charge = problem.generator.mpo, problem.sector(branch.sector).charge
    units = [np.eye(len(trace)) for trace in problem.generator.trace]
    terms = [
        (coefficient, product_state(mpo, [unit[s] for unit, s in zip(units, operator, strict=True)], charge))
        for coefficient, operator in zip(coefficients, guess.operators, strict=True)
        if abs(coefficient) > branch.cutoff
    ]
    return combination(terms, truncation)[0]


def _admixture(guess: WarmGuess, random: np.random.Generator) -> np.ndarray:
    """An eigenvector keeps any hidden symmetry of the model, and would never show the modes outside it."""
    basis = null_space(guess.traces[None])
    noise = basis @ random.standard_normal(2 * basis.shape[1]).view(np.complex128)
    return _ADMIXTURE * noise / np.linalg.norm(noise)
