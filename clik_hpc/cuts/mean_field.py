"""How high the dynamics can take each boson, from the fixed points of the mean-field equations.

A bright state far above the cut leaves no trace in the model as cut, nor in one that is cut a little higher.
But it is a solution of dα_k/dt = Tr(b_k 𝓛ρ) = 0 and dσ_k/dt = Tr_others 𝓛ρ = 0, where ρ is a product of
coherent states |α_k⟩ of the cut bosons and of density matrices σ_k of the other sites. Newton's method looks
for those from the vacuum and from many large amplitudes. The baths' hierarchies are left unexcited.
"""

from collections import defaultdict
from functools import cached_property
from itertools import count

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from clik_hpc.cuts.coherent import harmonics_of
from clik_hpc.cuts.system import System
from clik_hpc.models.algebra.functions import has_function
from clik_hpc.models.algebra.ladder import polynomial_of
from clik_hpc.models.algebra.sites import Word, adjoint_word
from clik_hpc.models.compile.automaton import Label
from clik_hpc.models.language import limits

_AMPLITUDES = (2.0, 300.0)
"""The range of the starting |α|. Newton's method also moves outwards, so it finds higher ones too."""
_MOST_STARTS, _FEWEST_STARTS = 48, 6
_WORK = 2e6
"""Factors that one iteration may multiply, over all starts: a few hundredths of a second."""
_HARMONIC = 4
"""Factors that take as long as one harmonic of a tabulated word."""
_ITERATIONS = 80
_SETTLED = 1e-5
"""The relative step below which a site is at rest."""
_LARGEST_MATRIX = 6
"""A site of more levels is held in its maximally mixed state, since each entry of σ is an unknown."""
_LOWER: Word = (("b", False),)


class MeanField:
    """For each cut boson, the brightest fixed point that was found for it."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._equations = equations = _Equations(system)
        states, at_rest = equations.solve()
        self._states: dict[int, np.ndarray] = {}
        self.occupation: dict[int, float] = {}
        """The highest |α|² at which each cut boson can stay."""
        for position, columns in equations.columns.items():
            weights = (states[:, columns] ** 2).sum(axis=1) if position in system.bosons else 0
            weights = np.where(at_rest[position], weights, -1)
            # Of those that tie, the first began in the vacuum, and so has its zeros exact.
            best = np.argmax(weights >= weights.max() - _SETTLED)
            self._states[position] = states[best] if weights.max() >= 0 else equations.vacuum
            if position in system.bosons:
                self.occupation[position] = max(weights.max(), _gain_threshold(system, position))

    def surroundings(self, position: int) -> "Surroundings":
        """All sites, in the state in which this one is brightest."""
        near = (other for product in self._system.touching[position] for other, _ in product)
        known = (self._states[k] for k in (position, *near) if k in self._states)
        return Surroundings(self._equations, next(known, self._equations.vacuum))


class Surroundings:
    """One product state of the chain."""

    def __init__(self, equations: "_Equations", state: np.ndarray) -> None:
        self._equations, self._state = equations, state

    @cached_property
    def _traces(self) -> np.ndarray:
        return self._equations.traces @ self._equations.features(self._state[None])[:, 0]

    def trace(self, position: int, label: Label) -> complex:
        """Tr(A σ B†) on that site."""
        slot = self._equations.slots.get((position, label))
        return self._equations.held(position, label) if slot is None else complex(self._traces[slot])

    def amplitude(self, position: int) -> complex:
        return complex(*self._state[self._equations.columns[position]])


def _word(label: Label, between: Word) -> Word:
    """B† O A, whose value in |α⟩ is Tr(O A |α⟩⟨α| B†)."""
    return adjoint_word(label[1]) + between + label[0]


def _gain_threshold(system: System, position: int) -> float:
    """The largest |α|² at which the boson's own gain and loss balance: a limit cycle, as of a laser."""
    growth: dict[int, float] = defaultdict(float)
    sizes: dict[int, float] = defaultdict(float)
    tabulated = []
    for product in (own for own in system.touching[position] if len(own) == 1):
        word, weight = _word(product[0][1], _LOWER), system.terms[product]
        if has_function([word]):
            tabulated.append((weight, harmonics_of(word)))
            continue
        for (p, q), value in polynomial_of(word).items():
            if q == p + 1:  # the other powers average out over the phase
                growth[p] += (weight * value).real
                sizes[p] += abs(weight * value)
    coefficients = [
        growth[p] if abs(growth[p]) > 1e-14 * sizes[p] else 0 for p in range(max(growth, default=0), -1, -1)
    ]
    if not tabulated:
        roots = np.roots(coefficients)
        return float(roots.real[roots.imag == 0].max(initial=0))
    radii = min((harmonics.radii for _, harmonics in tabulated), key=len)
    parts = np.array([weight * harmonics.turning_with_alpha(radii) for weight, harmonics in tabulated])
    speed = radii * np.polyval(coefficients, radii**2) + parts.real.sum(axis=0)
    grows = speed > 1e-12 * np.abs(parts).sum(axis=0)
    return float(limits.SITE_DIMENSION if grows[-1] else radii[grows].max(initial=0) ** 2)


class _Equations:
    """The unknowns are Re α and Im α of each cut boson, and the entries of Re σ + Im σ of each other site.

    A slot is one label on one site. Its trace and its flow are linear in the features: the entries of σ, and
    the powers ᾱ^p α^q or, for a word that is no polynomial, its value in |α⟩. A site moves by the flow of
    each slot, times the traces of the term's other slots.
    """

    def __init__(self, system: System) -> None:
        self._system, self._bosons = system, set(system.bosons)
        self.columns: dict[int, np.ndarray] = {}
        numbers = count()
        for position, site in enumerate(system.sites):
            d = site.ket.dimension
            if position in self._bosons or (d <= _LARGEST_MATRIX and not system.is_hierarchy(position)):
                self.columns[position] = np.fromiter(numbers, int, 2 if position in self._bosons else d * d)
        self._size = next(numbers)
        terms = system.restricted(self.columns, self.held)
        self.slots = {
            slot: k for k, slot in enumerate(dict.fromkeys(s for product in terms for s in product))
        }
        self._values = np.array(list(terms.values()))
        self._factors = np.full((len(terms), max(map(len, terms), default=1)), len(self.slots))
        for row, product in zip(self._factors, terms, strict=True):
            row[: len(product)] = [self.slots[slot] for slot in product]
        self._near = {k: {k} for k in self.columns}
        for product in terms:
            for position, _ in product:
                self._near[position].update(other for other, _ in product)
        self._tabulate()

    def held(self, position: int, label: Label) -> complex:
        """Tr(A σ B†) on a site that is not solved for."""
        if self._system.is_hierarchy(position):
            return 0
        site = self._system.sites[position].ket
        return complex(np.vdot(site.matrix(label[1]), site.matrix(label[0])) / site.dimension)

    def _tabulate(self) -> None:
        numbers = count(self._size)
        powers: dict[tuple[int, int, int], int] = defaultdict(numbers.__next__)
        words: dict[Word, dict[int, int]] = defaultdict(lambda: defaultdict(numbers.__next__))
        traces: list[tuple[int, int, complex]] = []
        flows: list[tuple[int, int, complex]] = []
        moves: list[tuple[int, int, complex]] = []  # the flow `row` adds Re(weight · flow) to an unknown
        slots: list[int] = []
        for (position, label), slot in self.slots.items():
            columns, row = self.columns[position], len(slots)
            if position in self._bosons:
                for table, at, word in ((traces, slot, _word(label, ())), (flows, row, _word(label, _LOWER))):
                    if has_function(label):
                        table.append((at, words[word][columns[0]], 1))
                    else:
                        table += [(at, powers[columns[0], *pq], c) for pq, c in polynomial_of(word).items()]
                moves += [(columns[0], row, 1), (columns[1], row, -1j)]
                slots.append(slot)
                continue
            site = self._system.sites[position]
            to_state = ((1 + 1j) * np.eye(len(columns)) + (1 - 1j) * np.eye(len(columns))[site.dagger]) / 2
            action = np.kron(site.ket.matrix(label[0]), site.ket.matrix(label[1]).conj()) @ to_state
            traces += [(slot, column, c) for column, c in zip(columns, site.trace @ action, strict=True)]
            flows += [(row + a, columns[b], action[a, b]) for a, b in np.argwhere(action)]
            moves += [(column, row + a, 1 - 1j) for a, column in enumerate(columns)]
            slots += [slot] * len(columns)
        self._powers = np.array([(*key, row) for key, row in powers.items()], dtype=int).reshape(-1, 4).T
        self._tabulated = [(harmonics_of(word), np.array([*own.items()]).T) for word, own in words.items()]
        self._width = width = next(numbers)
        self.traces = _sparse(traces, (len(self.slots), width))
        self._flows, self._moves = (
            _sparse(flows, (len(slots), width)),
            _sparse(moves, (self._size, len(slots))),
        )
        self._flow_slots = np.array(slots, dtype=int)
        places = enumerate(self._factors.ravel())
        self._gather = _sparse(
            [(slot, k, 1) for k, slot in places], (len(self.slots) + 1, self._factors.size)
        )
        self._firsts = np.array([self.columns[k][0] for k in self._bosons], dtype=int)
        self._finite = [k for k in self.columns if k not in self._bosons]
        self.vacuum = np.zeros(self._size)
        for position in self._finite:
            trace = self._system.sites[position].trace
            self.vacuum[self.columns[position]] = trace / trace.sum()
        own = [self.columns[k][self._system.sites[k].trace > 0] for k in self._finite]
        self._excess = _sparse(
            [(a, b, 1) for each in own for a in each for b in each], (self._size,) * 2
        ).real
        self._rate = float(np.abs(self._values).max(initial=0)) or 1.0

    def features(self, states: np.ndarray) -> np.ndarray:
        """One column for each row of `states`."""
        features = np.empty((self._width, len(states)), dtype=complex)
        features[: self._size] = states.T
        first, p, q, rows = self._powers
        alpha = features[first] + 1j * features[first + 1]
        features[rows] = alpha.conj() ** p[:, None] * alpha ** q[:, None]
        for harmonics, (first, rows) in self._tabulated:
            features[rows] = harmonics(features[first] + 1j * features[first + 1])
        return features

    def velocities(self, states: np.ndarray) -> np.ndarray:
        """The rate of change of each row, with a pull of each Tr σ towards 1."""
        features = self.features(states)
        factors = np.vstack([self.traces @ features, np.ones(len(states))])[self._factors]
        others = np.empty_like(factors)
        before = np.broadcast_to(self._values[:, None], others[:, 0].shape)
        after = np.ones_like(before)
        for k in range(others.shape[1]):
            others[:, k], before = before, before * factors[:, k]
        for k in reversed(range(others.shape[1])):
            others[:, k] *= after
            after = after * factors[:, k]
        fields = self._gather @ others.reshape(-1, len(states))
        moved = (self._moves @ (fields[self._flow_slots] * (self._flows @ features))).real
        return (moved - self._rate * self._excess @ (states - self.vacuum).T).T

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian's rows and columns, and a colour for each unknown: no row has two of one colour."""
        colours, pairs = np.full(self._size, -1), []
        for position, columns in self.columns.items():
            rivals = set().union(*(self._near[k] for k in self._near[position]))
            taken = np.concatenate([colours[self.columns[k]] for k in rivals])
            colours[columns] = np.setdiff1d(np.arange(len(taken)), taken)[: len(columns)]
            pairs += [
                (row, column) for k in self._near[position] for row in self.columns[k] for column in columns
            ]
        rows, columns = np.array(pairs).T
        return rows, columns, colours

    def _newton_steps(self, states: np.ndarray) -> np.ndarray:
        rows, columns, colours = self._pattern
        widths = 1e-7 * (1 + np.abs(states))
        velocities = self.velocities(states)
        changes = np.array(
            [self.velocities(states + widths * (colours == c)) - velocities for c in range(colours.max() + 1)]
        )
        # A slight damping keeps the matrix regular where the fixed points form a ring.
        entries = changes[colours[columns], :, rows].T / widths[:, columns] - 1e-10 * self._rate * (
            rows == columns
        )
        offsets = self._size * np.arange(len(states))[:, None]
        places = (offsets + rows).ravel(), (offsets + columns).ravel()
        jacobian = scipy.sparse.csc_array((np.nan_to_num(entries).ravel(), places), (states.size,) * 2)
        try:
            return -splu(jacobian).solve(np.nan_to_num(velocities).ravel()).reshape(states.shape)
        except RuntimeError:  # singular: a small push gets off such a point
            return 1e3 * widths * np.random.default_rng(0).normal(size=states.shape)

    def _stepped(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A large amplitude moves in polar coordinates, since a Kerr resonance is a narrow ring."""
        new = np.clip(states + steps, -1.5, 1.5)  # no entry of Re σ + Im σ is larger
        alpha, step = (each[:, self._firsts] + 1j * each[:, self._firsts + 1] for each in (states, steps))
        is_large = np.abs(alpha) > 1
        ratio = step / np.where(is_large, alpha, np.maximum(np.abs(step) / 2, 1))
        polar = alpha * (1 + np.clip(ratio.real, -0.8, 1)) * np.exp(1j * np.clip(ratio.imag, -1, 1))
        alpha = np.where(is_large, polar / np.maximum(np.abs(polar) / 1e4, 1), alpha + ratio)
        new[:, self._firsts], new[:, self._firsts + 1] = alpha.real, alpha.imag
        return new

    def _starts(self) -> np.ndarray:
        """The vacuum; then all bosons in phase, in alternating phase, at random phases, and some of them."""
        harmonics = sum(_HARMONIC * len(each) * places.shape[1] for each, places in self._tabulated)
        work = (self._factors.size + harmonics) * (self._pattern[2].max() + 2) + 1
        number = int(np.clip(_WORK / work, _FEWEST_STARTS, _MOST_STARTS)) if self._bosons else 0
        rng, bosons = np.random.default_rng(0), len(self._bosons)
        states = np.tile(self.vacuum, (1 + number, 1))
        for k, amplitude in enumerate(np.geomspace(*_AMPLITUDES, number), start=1):
            turns = rng.random(bosons)
            patterns = (1, (-1) ** np.arange(bosons), np.exp(2j * np.pi * turns), turns >= rng.choice(turns))
            alpha = amplitude * np.exp(2j * np.pi * rng.random()) * patterns[k % 4] * np.ones(bosons)
            states[k, np.sort(self._firsts)], states[k, np.sort(self._firsts) + 1] = alpha.real, alpha.imag
        return states

    def solve(self) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Where each start ends; and for each site, at which of them it and its neighbours are at rest."""
        if not self.slots:
            return self.vacuum[None], dict.fromkeys(self.columns, np.array([True]))
        states = self._starts()
        moving = np.ones(states.shape, dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                if not (active := moving.any(axis=1)).any():
                    break
                steps = np.nan_to_num(self._newton_steps(states[active]))
                moving[active] = np.abs(steps) > _SETTLED * (1 + np.abs(states[active]))
                states[active] = self._stepped(states[active], steps)
        still = {k: ~moving[:, columns].any(axis=1) for k, columns in self.columns.items()}
        for position in self._finite:  # the equations also have solutions that are no density matrices
            d = self._system.sites[position].ket.dimension
            parts = states[:, self.columns[position]].reshape(-1, d, d)
            matrices = ((1 + 1j) * parts + (1 - 1j) * parts.transpose(0, 2, 1)) / 2
            still[position] &= np.linalg.eigvalsh(matrices)[:, 0] > -1e-3
        return states, {k: np.all([still[other] for other in near], axis=0) for k, near in self._near.items()}


def _sparse(entries: list[tuple[int, int, complex]], shape: tuple[int, int]) -> scipy.sparse.csr_array:
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return scipy.sparse.csr_array((np.array(values, dtype=complex), (rows, columns)), shape)
