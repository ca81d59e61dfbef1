"""Find: the evolutions of a sector's next round.

A generic state evolves under 𝓛 and under 𝓛† at low χ, so that the slow modes come to dominate it in their
order. After two rounds only one side goes on, the right if it can. Once sweeps have the modes wanted, a new
state evolves with those projected out, until it shows that none is slower.
"""

import math
import zlib
from dataclasses import dataclass

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import SIDES, Branch, Gauge, Side, Start
from clik_hpc.recipes.default import schedule
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.history import SectorHistory
from clik_hpc.recipes.default.search import SearchStep
from clik_hpc.recipes.default.slower import SlowerModes


@dataclass(frozen=True)
class Search:
    two_sided_rounds: int = 2
    """Enough to compare the sides' truncation, and to balance the gauge between them."""
    first_steps: int = 6
    """Of a fresh start's first round, after which the known modes are projected out of it."""
    decay_times: float = 1.0
    """A round's length, in those of the last mode wanted."""
    most_decay_times: float = 4.0
    """Beyond this, the modes wanted would sink below a slower one within the round."""
    share_of_age: float = 0.4
    """A long search has a crowded spectrum, which longer rounds resolve. The last lasts only as needed."""
    longer_steps: float = 2.0
    """How far the time step may grow beyond the safe one, while the local exponentials stay easy."""
    step_error: float = 0.01
    """For each decay time. More can make a slow mode fade like the others, where dissipation is weak."""
    most_steps: int = 400
    """In a round, so that a slow run still reports."""
    steps_a_sample: int = 25
    """At most, so that a kill loses little."""
    least_bond_dimension: int = 16
    least_cutoff: float = 1e-8
    """The elements resolve no more."""
    cutoff_share: float = 0.03
    """The cutoff, over the root of what χ discards. Bonds near the ends would else fill up with states of no
    weight and fast decay, which halve the time step."""
    narrower: float = 4.5
    """How far the search may run below the χ at which sweeps first had the modes roughly."""
    most_rounds: int = 60


SETTINGS = Search()


def constants(problem: Problem, label: int, gauge: Gauge) -> list[Branch]:
    """The identity and the conserved operators: left modes of eigenvalue 0 that are known beforehand."""
    if label != problem.generator.sectors[0].label:
        return []
    starts = {"identity": Start(kind="identity")}
    starts |= {
        f"conserved{k}": Start(kind="conserved", number=k) for k in range(len(problem.generator.conserved))
    }
    suffix = f"-{zlib.crc32(repr(gauge).encode()):08x}" if gauge else ""
    still = {"samples": 1, "interval": 0, "time_step": None, "bond_dimension": 1, "cutoff": 0, "gauge": gauge}
    return [
        Branch(name=name + suffix, side="left", sector=label, start=s, **still) for name, s in starts.items()
    ]


def limit(solver: Solver, sector: SectorHistory, slower: SlowerModes) -> str | None:
    """What ends the search, if it can go no further."""
    time = max((step.last.time for step in sector.searches), default=0)
    if len({step.round for step in sector.searches}) >= SETTINGS.most_rounds + 4 * solver.modes:
        cause = "the spectrum is too dense there. Ask for fewer modes, or choose solver.sectors."
        if solver.time_step and solver.time_step > _accurate_step(sector, slower.edge):
            cause = "its steps are too long for the modes' frequencies. Lower solver.time_step, or omit it."
        return f"The search did not exclude a slower mode in sector {sector.label} by T = {time:.3g}: {cause}"
    return schedule.ceiling_note(solver) if slower.starved else time_limit(solver, time)


def time_limit(solver: Solver, time: float) -> str | None:
    if solver.max_time is None or time < solver.max_time * (1 - 1e-9):
        return None
    return f"The evolution reached max_time = {solver.max_time:g}: raise solver.max_time."


def branches(
    problem: Problem, state: Convergence, sector: SectorHistory, slower: SlowerModes, gauge: Gauge
) -> list[list[Branch]]:
    """For each side that evolves: the branch in real time, then those of other contours or given states."""
    solver, lead, label = state.solver, sector.lead, sector.label
    rounds = len({step.round for step in sector.searches})
    sides: list[Side] = [lead.side] if lead and rounds >= SETTINGS.two_sided_rounds else list(SIDES)
    if problem.generator.conserved and label == problem.generator.sectors[0].label:
        sides = ["left"]  # only their left modes are known
    going_on = lead is not None and not lead.exhausted and (not state.enough or slower.valid_step)
    origin = lead.last.time if lead else 0.0
    safe = solver.time_step or schedule.safe_step(problem.in_gauge(gauge), label)
    longest = solver.time_step or min(SETTINGS.longer_steps * safe, _accurate_step(sector, slower.edge))
    step = min(lead.last.time_step or safe, longest) if lead else safe
    duration = (
        _duration(state, sector, slower, lead, step) if lead and going_on else SETTINGS.first_steps * step
    )
    duration = min(
        duration,
        SETTINGS.most_decay_times / abs(slower.edge or slower.rate or problem.generator.rate),
    )
    intervals = _intervals(problem, solver, label, duration, step)
    if not solver.sample_interval and duration > intervals * step:
        duration = intervals * step * round(duration / intervals / step)
    duration = min(duration, (solver.max_time or math.inf) - origin, (solver.max_time or math.inf) / 3)
    known = [e.latest for e in state.of_sector(sector) if e.deflatable(gauge)]
    condition = max((swept.condition for swept in known), default=1)
    # Truncation and rounding must stay below what a skewed mode, the tolerance and a tiny rate need.
    needs = 1e-2 / condition, solver.tolerance / 10, (-slower.edge or math.inf) / sector.scale / 100
    cutoff = max(min(schedule.FIRST_CUTOFF, *map(abs, needs)), SETTINGS.least_cutoff)
    if lead and lead.last.saturated:
        cutoff = max(cutoff, SETTINGS.cutoff_share * math.sqrt(lead.last.discarded_weight))
    groups = []
    for side in sides:
        last = next((each for each in sector.searches[::-1] if each.side == side), None)
        name = f"{state.history.rounds + 1}.s{label}.{side}"
        main = Branch(
            name=f"{name}.search",
            side=side,
            sector=label,
            start=Start(kind="combination", terms=last.rest) if last and going_on else Start(kind="wave"),
            samples=intervals + 1,
            interval=duration / intervals,
            time_step=longest,
            first_step=step,
            adaptive=solver.time_step is None,
            bond_dimension=_bond_dimension(problem, state, sector, slower),
            cutoff=cutoff,
            origin=origin,
            seed=solver.seed,
            gauge=gauge,
            known=(*(b.states[0] for b in constants(problem, label, gauge)), *(s.state(side) for s in known)),
        )
        others = {f"contour{k}": {"angle": angle} for k, angle in enumerate(solver.angles or ())}
        for k, given in enumerate(problem.given if rounds == 0 and side == "right" else ()):
            if given.charge == problem.sector(label).charge:
                others[f"given{k}"] = {"start": Start(kind="given", number=k)}  # type: ignore[dict-item]
        groups.append(
            [main, *(main.model_copy(update={"name": f"{name}.{n}", **o}) for n, o in others.items())]
        )
    return groups


def _accurate_step(sector: SectorHistory, edge: float) -> float:
    """The error for each decay time grows as the step's fifth power. No round more than halves the step."""
    steps = [math.inf]
    for each in sector.searches:
        if each.step_error:
            allowed = SETTINGS.step_error * each.time_step * max(each.rate, -edge)
            steps.append(each.time_step * max((allowed / each.step_error) ** (1 / 5), 1 / 2))
    return min(steps)


def _duration(
    state: Convergence, sector: SectorHistory, slower: SlowerModes, lead: SearchStep, step: float
) -> float:
    rate = max(abs(state.edge(sector.label)), lead.rate / 2, 1e-300)
    natural = max(SETTINGS.decay_times / rate, min(SETTINGS.share_of_age * lead.age, slower.remaining))
    lasted = lead.last.time - lead.branch.origin
    return max(min(natural, 3 * lasted, SETTINGS.most_steps * step), SETTINGS.first_steps * step)


def _intervals(problem: Problem, solver: Solver, label: int, duration: float, step: float) -> int:
    """As many as keep the elements, which cost their square, below a third of the time of the steps."""
    if solver.sample_interval:
        return min(max(round(duration / solver.sample_interval), 2), 63)
    return round(min(max(math.sqrt(6 * duration / step / len(problem.images(label))) - 2, 3), 10))


def _bond_dimension(problem: Problem, state: Convergence, sector: SectorHistory, slower: SlowerModes) -> int:
    solver, last = state.solver, sector.lead
    chi = max(
        schedule.first_level(problem, solver).bond_dimension / schedule.RISE,
        state.rough_bond_dimension(sector) / SETTINGS.narrower,
    )
    if last:
        chi = max(chi, last.branch.bond_dimension * schedule.RISE**slower.distorted)
    return min(max(round(chi), SETTINGS.least_bond_dimension), schedule.ceiling(solver))
