"""The errors of a steady state from absorbing sweeps.

Each element of the density matrices of one site and of two neighbours has its own error, since a current
can be far smaller than the profile that drives it. It is the largest, anywhere on the chain, of

    iteration    f(q) times the change in the last sweeps, with f(q) = 2q / (1 − q)
    truncation   f(q) times the change from each of two smaller χ, with q the ratio of the residuals
    the balance  what enters the chain must cross every bond. The currents' range counts for the currents,
                 and as a share of the largest current, for the whole profile
    memory       where no number is carried: f times the distance from a twin, which had another start

plus a share of the residual. The last two show a mode too slow for the sweeps, as in an insulator.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Ledger, ModeVectors, SampleInfo, StateId
from clik_hpc.mps.algorithms.fluctuations import Dense, metric_of, on_sites
from clik_hpc.questions.common.scales import ROUNDING
from clik_hpc.questions.transport.drive import Drive
from clik_hpc.tasks.settle import Settling, floors_of

_MARGIN = 2.0  # of each f. The changes are no exact series, and an error falls more slowly than a residual
_ITERATION = (
    1.0,
    3.0,
    12.0,
)  # the least f; the most for noise, of which a change is a fair sample; for a drift
_DRIFTING = 1.6  # two sweeps' change over the larger one's: 2 for a drift, and about 1 for noise
_TRUNCATION = 2.0  # the most f. A residual can stall while the error falls
_MEMORY = 2.0  # f. The starts lie 1/2 apart, and the steady state can be twice as far from the first
_RESIDUAL = 0.02  # of the residual, which is mostly on long strings. It exposes a false fixed point
_FAINT_RESIDUAL = 0.1  # the same under a faint drive, where it lies on the few quanta that are measured
_LONG_RESIDUAL = 0.3  # the same for operators that reach beyond neighbours
_PROFILE = 1.0  # diffusion needs 1 / 2π, and a misplaced domain wall or a localised site about 1
_LOST = 0.5  # the residual from which nothing is known
_NARROWER = 1.2  # the least ratio of χ that shows truncation


@dataclass(frozen=True, eq=False)
class Step:
    """The state after one sweep."""

    series: Settling
    problem: Problem
    ledger: Ledger

    @property
    def state(self) -> StateId:
        return self.series.states[-1]

    @cached_property
    def info(self) -> SampleInfo:
        return self.ledger.info(self.state)

    @property
    def residual(self) -> float:
        """The largest on two sites, in the sweeps' frames and over the size of a bond's term."""
        return self.info.found["residual"] + ROUNDING

    @cached_property
    def local(self) -> list[np.ndarray]:
        """The density matrix of each site, and then of each two neighbours."""
        trace = self.problem.generator.trace
        pairs = Dense.of(self.ledger.state(self.state)).pairs(trace)
        return [*on_sites(pairs, trace), *pairs]


class Estimate:
    def __init__(self, steps: Sequence[Step], drive: Drive, twins: Sequence[Step] = ()) -> None:
        self.memory = [(twin, _MEMORY) for twin in twins[-1:]]
        self._drive, self.last, self._length = drive, steps[-1], len(drive.chain)
        *lower, self.rung = ([*own] for _, own in groupby(steps, lambda step: step.series.bond_dimension))
        """The steps at the last χ."""
        top = self.last.series.bond_dimension
        self.below = [own[-1] for own in lower[::-1] if _NARROWER * own[-1].series.bond_dimension <= top][:2]
        self._before = steps[-2:][0]

    @property
    def is_known(self) -> bool:
        """Whether there are steps enough to show both errors, and the last has found a steady state."""
        shows_truncation = bool(self.below) or (len(self.rung) > 1 and not self.last.info.saturated)
        return shows_truncation and self.last.residual < _LOST

    @cached_property
    def _sizes(self) -> list[np.ndarray]:
        """What a coefficient of 1 in the sweeps' frames is in each element, as `Step.local` lists them."""
        floors = floors_of(self.last.problem, self._drive.faint)
        sites = [np.kron(p, p) ** 0.25 for p in map(metric_of, self.last.local, floors)]
        return [*sites, *map(np.outer, sites, sites[1:])]

    def distance(self, one: Step, other: Step) -> float:
        """The largest change of an element, over its size."""
        return max(
            np.abs((x - y) / s).max() for x, y, s in zip(one.local, other.local, self._sizes, strict=True)
        )

    @cached_property
    def changes(self) -> tuple[float, float]:
        """In the last sweep and in the one before. A rung's first sweep, which widens the bases, has none."""
        return self.distance(self.last, self._before), self.distance(self._before, self.rung[-3:][0])

    @cached_property
    def is_drifting(self) -> bool:
        """Whether the last two sweeps at this χ went the same way."""
        return len(self.rung) > 2 and self.distance(self.last, self.rung[-3]) > _DRIFTING * max(self.changes)

    @cached_property
    def iteration(self) -> tuple[Step, float]:
        """The step that shows that error, and its factor f."""
        rest = _rest(self.changes[0] / (self.changes[1] + 1e-300)) if len(self.rung) > 2 else _MARGIN
        return self._before, float(np.clip(rest, _ITERATION[0], _ITERATION[1 + self.is_drifting]))

    @cached_property
    def truncation(self) -> list[tuple[Step, float]]:
        """The same for the rungs below."""
        return [(step, min(_rest(self.last.residual / step.residual), _TRUNCATION)) for step in self.below]

    @property
    def earlier(self) -> list[tuple[Step, float]]:
        """Every step that shows an error."""
        return [self.iteration, *self.truncation, *self.memory]

    @cached_property
    def _balance(self) -> list[np.ndarray]:
        length, trace = self._length, self.last.problem.generator.trace
        sites, found = self.last.local[:length], [np.zeros((2, *x.shape)) for x in self.last.local]
        for number in self._drive.carried:
            forms, largest, spread = self._currents([np.diag(n).ravel() for n in number])
            for j, form in enumerate(forms):
                found[length + j] += spread * _parts(form) / (np.linalg.norm(form) ** 2 + 1e-300)
            for members in self._kinds[0]:
                profile = np.ptp([sites[j].real * trace[j] for j in members], axis=0)
                for j in members:
                    found[j][0] += _PROFILE * spread / (largest + spread + 1e-300) * profile
        for j, (x, y) in enumerate(pairwise(sites)):
            found[length + j] += _parts(np.outer(found[j][0], y)) + _parts(np.outer(x, found[j + 1][0]))
        return found

    def _currents(self, counts: list[np.ndarray]) -> tuple[list[np.ndarray], float, float]:
        """Of the number with these forms: each bond's current as a form, the largest, and their range.

        The range is that of Σ_{i ≤ j} d⟨n_i⟩/dt, which also counts what the baths give and take.
        """
        chain, trace, local = self._drive.chain, self.last.problem.generator.trace, self.last.local
        gains = np.array([(n @ h @ x).real for n, h, x in zip(counts, chain.sites, local, strict=False)])
        forms, largest = [], 0.0
        for j, ((a, b, _), pair) in enumerate(zip(chain.bonds, local[self._length :], strict=True)):
            forms.append((counts[j] @ a).T @ (trace[j + 1] @ b))
            flows = [np.sum(form * pair).real for form in (forms[j], (trace[j] @ a).T @ (counts[j + 1] @ b))]
            gains[j : j + 2] += flows
            largest = max(largest, abs(flows[0]))
        return forms, largest, float(np.ptp(np.cumsum([0, *gains])))

    @cached_property
    def _kinds(self) -> list[list[list[int]]]:
        """The places in `Step.local` of the sites of each kind, and then of the pairs."""
        sites = [(len(charges), charges.tobytes()) for charges in self._drive.chain.charges]
        every: tuple[Sequence[object], ...] = sites, [*pairwise(sites)]
        return [
            [[first + j for j, kind in enumerate(own) if kind == wanted] for wanted in dict.fromkeys(own)]
            for first, own in zip((0, self._length), every, strict=True)
        ]

    @cached_property
    def elements(self) -> list[np.ndarray]:
        """The errors of the real and imaginary parts of `Step.local`. What a charge forbids has none."""
        local, sizes, errors = self.last.local, self._sizes, list(self._balance)
        share = _FAINT_RESIDUAL if self._drive.faint else _RESIDUAL
        for members in (members for kinds in self._kinds for members in kinds):
            changes = [
                factor * _parts(local[j] - step.local[j]) / sizes[j]
                for step, factor in self.earlier
                for j in members
            ]
            largest, least = np.max(changes, axis=0), share * self.last.residual + self._length * ROUNDING
            for j in members:
                errors[j] = (np.maximum(largest * sizes[j], errors[j]) + least * sizes[j]) * self._allowed(j)
        return errors

    def _allowed(self, place: int) -> np.ndarray:
        chain, j = self._drive.chain, place - self._length
        charges = chain.charges[place] if j < 0 else chain.charges[j][:, None] + chain.charges[j + 1]
        return ~(charges % [modulus or 2**31 for modulus in chain.moduli]).any(axis=-1)

    @property
    def worst(self) -> float:
        """The largest error of an operator of norm 1 on two neighbours."""
        return max(float(np.linalg.norm(errors)) for errors in self.elements) if self.is_known else 1.0

    @cached_property
    def errors_of(self) -> ModeVectors:
        """Only what sets the errors of observables. A longer string of n operators errs by γⁿ times more."""
        weight, length = self.last.info.found["weight"], self._length
        relative = max(
            (errors / sizes).max() for errors, sizes in zip(self.elements, self._sizes, strict=True)
        )
        error = relative / weight**2 + _LONG_RESIDUAL * self.last.residual
        elements = self.elements if self.is_known else []
        return ModeVectors(
            0j,
            self.last.series.sector,
            (),
            (),
            0,
            0,
            local_error=float(error) if self.is_known else 1.0,
            populations=tuple(tuple(((weight * sizes) ** 2).tolist()) for sizes in self._sizes[:length]),
            site_errors=tuple(tuple(errors.ravel().tolist()) for errors in elements[:length]),
            pair_errors=tuple(tuple(errors.ravel().tolist()) for errors in elements[length:]),
        )


def _parts(array: np.ndarray) -> np.ndarray:
    return np.abs([array.real, array.imag])


def _rest(ratio: float) -> float:
    return _MARGIN * ratio / max(1 - ratio, 1e-9)
