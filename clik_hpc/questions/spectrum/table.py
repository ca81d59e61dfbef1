"""The one table of candidates: which eigenvalues are the slowest, and how well each must be known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.candidate import ZERO, Candidate
from clik_hpc.questions.spectrum.evidence import Evidence
from clik_hpc.questions.spectrum.swept import folded

ORDERING = 2
"""Errors by which two rates must differ to be ordered. Converged values have lain that far from the truth."""


@dataclass(frozen=True, eq=False)
class Eigenvalue:
    """Candidates that agree within their errors and the tolerance. The most accurate comes first."""

    members: tuple[Candidate, ...]

    @property
    def best(self) -> Candidate:
        return self.members[0]

    @cached_property
    def exceptional(self) -> bool:
        parallel = len(self.members) > 1 and any(member.latest.defective for member in self.members)
        return parallel or self.best.guess.defective

    @cached_property
    def value(self) -> complex:
        """The mean of a split defective eigenvalue is well conditioned."""
        value = complex(np.mean([m.value for m in self.members])) if self.exceptional else self.best.value
        return complex(value.real) if value.imag <= min(self.best.error, 0.01 * abs(value.real)) else value

    @cached_property
    def error(self) -> float:
        return max(member.error + abs(member.value - self.value) for member in self.members)


def distinct(candidates: Sequence[Candidate], tolerance: float) -> list[Eigenvalue]:
    """Slowest first, and by rising frequency where the rates tie to a tenth of the tolerance."""

    def agree(distance: float, errors: float, best: Candidate, resolution: float) -> bool:
        return distance <= min(errors, resolution * abs(best.value.real) + 2 * ZERO * best.rounding)

    groups: list[list[Candidate]] = []
    for each in sorted(candidates, key=lambda each: each.error):
        alike = (
            g for g in groups if agree(abs(each.value - g[0].value), each.error + g[0].error, g[0], tolerance)
        )
        if group := next(alike, None):
            group.append(each)
        else:
            groups.append([each])
    ties: list[list[Eigenvalue]] = []
    for value in sorted((Eigenvalue(tuple(group)) for group in groups), key=lambda each: -each.value.real):
        first = ties[-1][0] if ties else None
        if first and agree(
            first.value.real - value.value.real, value.error + first.error, first.best, tolerance / 10
        ):
            ties[-1].append(value)
        else:
            ties.append([value])
    return [each for tie in ties for each in sorted(tie, key=lambda each: each.value.imag)]


class Table:
    """Every swept mode after some rounds. Those of the sectors `listed` may be reported."""

    def __init__(self, problem: Problem, evidence: Evidence, solver: Solver, tuning: Tuning) -> None:
        self.problem, self.evidence, self.solver, self.tuning = problem, evidence, solver, tuning
        listing = solver.modes or solver.target is not None
        self.listed = problem.generator.labels(solver.sectors) if listing else []
        swept = [
            Candidate(sweeps, sector.scale, sector.size, solver, tuning)
            for sector in evidence.sectors.values()
            for sweeps in sector.modes.values()
        ]
        self.candidates, self.lost = [c for c in swept if not c.lost], [c for c in swept if c.lost]
        proved = problem.generator.unique_steady_state
        self.undamped = [c for c in self.candidates if c.undamped and not proved]
        """With one steady state, every other mode decays, however little of that rounding leaves."""
        self.stationary = [c for c in self.undamped if abs(c.value) <= 2 * c.error]
        moving = [c for c in self.candidates if c.sector in self.listed and c not in self.stationary]
        eigenvalues = distinct(moving, solver.tolerance)
        self.slowest, self.further = eigenvalues[: solver.modes], eigenvalues[solver.modes :]
        self.full = len(self.slowest) == solver.modes
        self.targeted: list[Eigenvalue] = []
        if solver.target is not None:
            point = folded(complex(*solver.target))
            near = sorted(eigenvalues, key=lambda each: abs(each.value - point))[: solver.target_modes]
            self.targeted = [each for each in eigenvalues if each in near and each not in self.slowest]
        self.wanted = {member: each for each in self.slowest + self.targeted for member in each.members}

    def of_sector(self, label: int) -> list[Candidate]:
        return [each for each in self.candidates if each.sector == label]

    def edge(self, label: int) -> float:
        """Re λ of the last mode wanted, which no unknown one may exceed. It is 0 where none is wanted."""
        return self.slowest[-1].value.real if self.slowest and label in self.listed else 0.0

    def allowed(self, candidate: Candidate) -> float:
        """The error that ends its sweeps: the tolerance, or enough to show it too fast to list."""
        within = self.solver.tolerance * candidate.rate
        if own := self.wanted.get(candidate):
            return within - abs(candidate.value - own.value)
        # If a slower mode is mixed into it, that one stays in the search.
        return max(within, (self.edge(candidate.sector) - candidate.value.real) / ORDERING + candidate.mixing)

    def settled(self, candidate: Candidate) -> bool:
        if candidate in self.undamped:
            return True
        accurate = candidate.rough and candidate.error <= self.allowed(candidate)
        if candidate not in self.wanted:
            return accurate
        sharp = self.wanted[candidate].exceptional or candidate.ladder.is_sharp(candidate.latest.condition)
        repeated = len(candidate.ladder.climbed) > 1 or candidate.foretold
        return accurate and sharp and repeated and not self._may_hold_slower(candidate)

    def _may_hold_slower(self, candidate: Candidate) -> bool:
        """Whether its last sweep had no penalty on a slower mode. That grows in it, too slowly to show."""
        series = candidate.latest.series
        held_off = {guess.mode for guess in (*series.guesses, *series.deflated)}
        return any(
            other.value.real - candidate.value.real > ORDERING * (other.error + candidate.error)
            for other in self.of_sector(candidate.sector)
            if other.number not in held_off and other.rough and other.latest.series.gauge == series.gauge
        )
