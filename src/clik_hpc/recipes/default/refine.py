"""Refine: the sweeps of a sector's next round, one for each mode or group of close modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import SIDES, Gauge, Guess, Side, Sweeps, Term
from clik_hpc.recipes.default import errors, schedule
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.estimates import Estimate
from clik_hpc.recipes.default.history import Relaxed, SectorHistory, Swept, folded
from clik_hpc.recipes.default.schedule import Level
from clik_hpc.recipes.default.search import RitzValue


@dataclass(frozen=True)
class Refining:
    close: float = 0.1
    """Modes this near, relative to their rate, share a basis. Neither can then slide into the other."""
    mixed: float = 0.01
    """From this amplitude on, a mode's conjugate is taken out of it: a sweep would only turn its phase."""
    depth: float = 0.65
    """Arnoldi vectors on a site at first, in units of 𝓛's local size over the mode's rate."""
    first_depths: tuple[int, int] = (28, 64)
    """With fewer, χ rises while the local problems, and not the truncation, set the error."""
    least_depth: int = 14
    """It grows as the root of the regulator's fall, which leaves a harder local problem."""
    most_depth: int = 300
    unsolved: float = 0.3
    """The share of local problems that used them all, from which they limit a sweep. End sites never do."""
    deeper: float = 1.4
    stalled: float = 0.4
    """They rise by `deeper` when a sweep leaves more than this of the spread, or of the residual;"""
    negligible: float = 1e-5
    """or when less than this weight is discarded, so that only they can limit the accuracy."""
    damping: float = 0.4
    """Of the decay rate, at first. Less lets the quotient wander, and more slows it."""
    least_damping: float = 0.025
    regulator: float = 0.5
    """With less, spurious modes upset a converged state."""
    well_conditioned: float = 30
    """Beyond this κ the regulator falls as 1 / κ, since a skewed mode needs large corrections."""
    least_regulator: float = 0.05
    wild: float = 0.3
    """The relative spread from which the quotient says less than the shift that trails it."""
    repeats: int = 3
    """Of a sweep at one χ, while it could rise or at the ceiling."""
    creeping_repeats: int = 8
    """The same for a skewed mode, which each sweep takes only a part of the way."""
    lopsided: float = 10
    """A side whose residual is this much below the other's is not limited by χ, and alone makes λ accurate. A
    wider basis would only add spurious modes to it."""
    most_repeats: int = 12
    most_sweeps: int = 40
    most_unwanted: int = 10
    """Modes of a sector that are refined only to be told from those wanted."""


SETTINGS = Refining()


class _Request(NamedTuple):
    guess: Guess
    parity: int | None
    level: Level
    depth: int
    damping: float = SETTINGS.damping
    follow: bool = True
    condition: float = 1.0

    def close_to(self, other: "_Request") -> bool:
        a, b = complex(*self.guess.eigenvalue), complex(*other.guess.eigenvalue)
        return self.parity == other.parity and abs(a - b) <= SETTINGS.close * max(abs(a.real), abs(b.real))


def finished(state: Convergence, estimate: Estimate) -> bool:
    short = estimate in state.wanted and short_of_fixed(state.solver, estimate.latest)
    return state.settled(estimate) and not short


def short_of_fixed(solver: Solver, step: Swept | Relaxed) -> bool:
    """Whether the job asks for a larger χ than that step had, and the state could use it."""
    return step.info.saturated and step.series.bond_dimension < (solver.bond_dimension or 0)


def limit(solver: Solver, sweeps: Sequence[Swept]) -> str | None:
    """What ends a mode's or the steady state's sweeps, if they can go no further."""
    level = schedule.next_level(sweeps[-1], solver)
    finest = sum(Level(s.series.bond_dimension, s.series.cutoff) == level for s in sweeps)
    if len(sweeps) >= SETTINGS.most_sweeps or finest >= SETTINGS.most_repeats:
        return (
            f"{len(sweeps)} sweeps did not settle sector {sweeps[-1].series.sector}: the spectrum is dense "
            "there, or the tolerance is below what rounding allows. Raise solver.tolerance, or ask for fewer "
            "modes."
        )
    return truncation_limit(solver, sweeps, level)


def truncation_limit(solver: Solver, steps: Sequence[Swept | Relaxed], following: Level) -> str | None:
    top = schedule.ceiling(solver)
    repeats = sum(step.series.bond_dimension == top for step in steps)
    if not (steps[-1].info.saturated and following.bond_dimension == top and repeats >= SETTINGS.repeats):
        return None
    return schedule.ceiling_note(solver)


def crowded(state: Convergence, sector: SectorHistory) -> str | None:
    """The note if a suspected mode must be left unsettled."""
    unwanted = len(sector.modes) - sum(e.sector is sector for e in state.wanted)
    if unwanted < SETTINGS.most_unwanted + 2 * state.solver.modes:
        return None
    return (
        f"A slower mode is suspected in sector {sector.label}, and {len(sector.modes)} refined modes did not "
        "account for it: the spectrum is too dense there."
    )


def sweeps(
    problem: Problem,
    state: Convergence,
    sector: SectorHistory,
    gauge: Gauge,
    estimates: Sequence[Estimate],
    suspect: RitzValue | None,
) -> list[Sweeps]:
    """For `estimates`, or all known modes if the gauge changes; and for `suspect`, or else the target."""
    solver, requests = state.solver, []
    if suspect and (step := sector.lead):
        guess = _guess(len(sector.modes), suspect.value, {step.side: suspect.vector})
        requests = [
            _Request(
                guess,
                suspect.parity,
                schedule.level_after_search(problem, solver, step),
                first_depth(sector.scale, abs(suspect.value.real)),
            )
        ]
    new = list(requests)
    for estimate in state.of_sector(sector):
        # A new mode must not slide into one that is known and close, even if that needs no sweep of its own.
        request = _again(estimate, solver)
        if estimate in estimates or gauge != sector.gauge or any(map(request.close_to, new)):
            requests.insert(len(requests) - len(new), request)
    groups: list[list[_Request]] = []
    for request in requests:
        near = [group for group in groups if any(map(request.close_to, group))]
        groups = [group for group in groups if group not in near] + [[*(r for g in near for r in g), request]]
    found = [_series(state, sector, gauge, group) for group in groups]
    return found if suspect else found + _towards_target(problem, state, sector, gauge)


def _towards_target(
    problem: Problem, state: Convergence, sector: SectorHistory, gauge: Gauge
) -> list[Sweeps]:
    """Inverse iteration at the target, from the search's first Ritz vectors, which hold every mode."""
    solver = state.solver
    begun = any(
        not sweeps[0].series.follow for sweeps in sector.modes.values() if _at_target(solver, sweeps[0])
    )
    if solver.target is None or sector.label not in state.listed_sectors or not sector.searches or begun:
        return []
    point, step, number, found = folded(complex(*solver.target)), sector.searches[0], len(sector.modes), []
    level, depth = schedule.first_level(problem, solver), 2 * SETTINGS.first_depths[1]
    for shift in dict.fromkeys([point] if sector.self_adjoint else [point, point.conjugate()]):
        for parity in dict.fromkeys(ritz.parity for ritz in step.values):
            near = sorted((r for r in step.values if r.parity == parity), key=lambda r: abs(r.value - shift))
            group = [
                _Request(
                    _guess(k, shift, {step.side: ritz.vector}),
                    parity,
                    level,
                    depth,
                    SETTINGS.least_damping,
                    False,
                )
                for k, ritz in enumerate(near[: solver.target_modes], start=number)
            ]
            found.append(_series(state, sector, gauge, group))
            number += len(group)
    return found


def _at_target(solver: Solver, swept: Swept) -> bool:
    shift = complex(*swept.series.guesses[0].eigenvalue)
    return solver.target is not None and folded(shift) == folded(complex(*solver.target))


def _series(state: Convergence, sector: SectorHistory, gauge: Gauge, group: list[_Request]) -> Sweeps:
    numbers = "-".join(str(request.guess.mode + 1) for request in group[:4])
    weakened = regulator(max(request.condition for request in group))
    least_depth = round(SETTINGS.least_depth * np.sqrt(SETTINGS.regulator / weakened))
    return Sweeps(
        name=f"{state.history.rounds + 1}.s{sector.label}.mode{numbers}",
        sector=sector.label,
        samples=1,
        bond_dimension=max(request.level.bond_dimension for request in group),
        cutoff=min(request.level.cutoff for request in group),
        arnoldi_vectors=max(least_depth, *(request.depth for request in group)),
        damping=max(request.damping for request in group),
        regulator=weakened,
        follow=any(request.follow for request in group),
        guesses=tuple(request.guess for request in group),
        deflated=_slower(state, sector, gauge, [request.guess for request in group]),
        gauge=gauge,
        seed=state.solver.seed,
    )


def _slower(
    state: Convergence, sector: SectorHistory, gauge: Gauge, guesses: list[Guess]
) -> tuple[Guess, ...]:
    """The known modes that decay no faster than these, each followed by its conjugate."""
    own, deflated = {guess.mode for guess in guesses}, []
    rate, number = max((-guess.eigenvalue[0], guess.mode) for guess in guesses)
    edge = state.edge(sector.label) or -np.inf
    for e in state.of_sector(sector):
        # Of two that may tie, the later gives way. One beyond the edge is left rough, and must not be used.
        tied = e.number < number and not e.faster_than(-rate if e in state.wanted else max(-rate, edge))
        slower = -e.value.real < rate or tied
        if slower and e.deflatable(gauge) and e.number not in own:
            for image in (0, 1) if sector.self_adjoint and not e.latest.real else (0,):
                guess = _guess(e.number, e.value, _sides(e.latest, image))
                deflated.append(guess.model_copy(update={"error": e.error}))
    return tuple(deflated)


def _sides(swept: Swept, image: int) -> dict[Side, tuple[Term, ...]]:
    return {side: (Term(state=swept.state(side), image=image, coefficient=(1, 0)),) for side in SIDES}


def _unmixed_sides(swept: Swept, image: int) -> dict[Side, tuple[Term, ...]]:
    """r + c r† and l + d l†, or their adjoints."""
    sides = _sides(swept, image)
    for side, c in zip(SIDES, swept.admixtures, strict=True):
        if abs(c) >= SETTINGS.mixed:
            coefficient = c.real, -c.imag if image else c.imag
            sides[side] += (Term(state=swept.state(side), image=1 - image, coefficient=coefficient),)
    return sides


def regulator(condition: float) -> float:
    return max(SETTINGS.regulator * min(SETTINGS.well_conditioned / condition, 1), SETTINGS.least_regulator)


def first_depth(scale: float, rate: float) -> int:
    return round(np.clip(SETTINGS.depth * scale / (rate + 1e-100), *SETTINGS.first_depths))


def depth_after(sweeps: Sequence[Swept]) -> int:
    """More Arnoldi vectors, if those of the last sweep ran out and it gained little."""
    before, last = (s.seen.spread or s.seen.residuals[0] for s in (sweeps[-2:][0], sweeps[-1]))
    slow = len(sweeps) > 1 and last > SETTINGS.stalled * before
    stalled = sweeps[-1].seen.unsolved > SETTINGS.unsolved and (
        slow or sweeps[-1].info.discarded_weight < SETTINGS.negligible
    )
    wild = sweeps[-1].seen.spread > SETTINGS.wild * abs(sweeps[-1].value.real)
    return min(
        round(SETTINGS.deeper ** (stalled * (1 + wild)) * sweeps[-1].series.arnoldi_vectors),
        SETTINGS.most_depth,
    )


def _damping_after(estimate: Estimate) -> float:
    """Less, if the local problems were solved and yet little was gained: a close mode fades slowly."""
    before, last = estimate.sweeps[-2:][0].seen, estimate.latest.seen
    damping = estimate.latest.series.damping
    if not estimate.rough or SETTINGS.stalled * last.spread > before.spread:
        return min(2 * damping, SETTINGS.damping)
    truncated = errors.truncation_bound(estimate.latest, estimate.sector.scale) > last.spread
    stalled = (
        last.spread > SETTINGS.stalled * before.spread
        and last.unsolved <= SETTINGS.unsolved
        and not truncated
    )
    return max(damping / 2**stalled, SETTINGS.least_damping)


def _creeps(estimate: Estimate, solver: Solver) -> bool:
    """Whether the last sweep moved λ by more than the tolerance, and than truncation can explain."""
    before, last = estimate.sweeps[-2:][0], estimate.latest
    bound = max(errors.truncation_bound(swept, estimate.sector.scale) for swept in (before, last))
    return abs(folded(last.value) - folded(before.value)) > max(
        bound, solver.tolerance * abs(last.value.real) / 3
    )


def _again(estimate: Estimate, solver: Solver) -> _Request:
    """χ stays while the quotient moves by more than the truncation can explain, or only needs confirming."""
    last, rate = estimate.latest, abs(estimate.value.real)
    wild = last.seen.spread > SETTINGS.wild * rate
    value = complex(*last.seen.shift) if wild else last.value
    adjoint = (
        estimate.sector.self_adjoint and value.imag < 0
    )  # keep the upper conjugate, so that close modes meet
    guess = _guess(
        estimate.number, value.conjugate() if adjoint else value, _unmixed_sides(last, int(adjoint))
    )
    level, chi = schedule.next_level(last, solver), last.series.bond_dimension
    repeats = sum(swept.series.bond_dimension == chi for swept in estimate.sweeps) - 1
    if SETTINGS.lopsided * min(last.seen.residuals) < max(last.seen.residuals):
        explained = solver.tolerance * rate / errors.SPARE
    else:
        explained = max(3 * errors.truncation_bound(last, estimate.sector.scale), solver.tolerance * rate / 3)
    moving = last.seen.spread > explained
    most = SETTINGS.creeping_repeats if _creeps(estimate, solver) else SETTINGS.repeats * moving
    spare = len(estimate.sweeps) == 2 and errors.SPARE * estimate.error <= solver.tolerance * rate
    if repeats < max(most, wild or spare):
        level = Level(min(chi, level.bond_dimension), level.cutoff)
    request = _Request(guess, last.parity, level, depth_after(estimate.sweeps), condition=last.condition)
    first = estimate.sweeps[0].series
    if first.follow:
        return request._replace(damping=_damping_after(estimate))
    # A mode near the target has slower ones all around, to which any damping would draw it.
    if last.series.follow or (estimate.rough and last.seen.spread < SETTINGS.least_damping * rate):
        return request._replace(damping=SETTINGS.least_damping)
    guess = guess.model_copy(update={"eigenvalue": first.guesses[0].eigenvalue})
    return request._replace(guess=guess, damping=SETTINGS.least_damping, follow=False)


def _guess(number: int, value: complex, sides: dict[Side, tuple[Term, ...]]) -> Guess:
    right, left = (sides.get(side, ()) for side in SIDES)
    return Guess(mode=number, eigenvalue=(value.real, value.imag), right=right, left=left)
