"""Find: the evolutions of a sector's next stretch.

A generic state evolves at low χ, so that the slow modes come to dominate it in their order. Once sweeps have
the modes wanted, a fresh state evolves with those projected out, until it shows that none is slower.
"""

import math

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.work import Branch, Side, Start, StateId, Term
from clik_hpc.questions.common.constants import constants
from clik_hpc.questions.common.ladder import ceiling, first_rung
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.scales import safe_step
from clik_hpc.questions.spectrum.search import Search
from clik_hpc.questions.spectrum.stretch import search_block
from clik_hpc.questions.spectrum.swept import Swept

_CUTOFFS = 1e-4, 1e-8  # far below the amplitude that may hide; and the least that the elements resolve
_CUTOFF_SHARE = 0.03  # of √w. Bonds near the ends would else fill with fast states, which halve the time step
_LONG = 20  # steps, beside which three more hardly count. Weak dissipation makes every stretch this long


def stretch(plan: Plan, search: Search, sides: list[Side], gauge: Gauge, wider: bool) -> None:
    """Plan for each side the branch in real time, those of other contours or given states, and the elements.

    `wider` asks for a larger χ than the last stretch had.
    """
    table, lead, label = search.table, search.lead, search.sector.label
    problem, solver, tuning = table.problem, table.solver, table.tuning
    going_on = lead is not None and not lead.exhausted and (search.missing or search.fresh)
    origin = lead.last.time if lead else 0.0
    safe = solver.time_step or safe_step(problem.in_gauge(gauge), label)
    longest = solver.time_step or min(2 * safe, _accurate_step(search))
    step = min(lead.last.time_step or safe, longest) if lead else safe
    duration = _duration(search, step) if going_on else tuning.first_steps * step
    duration = min(
        duration, tuning.decay_times[1] / abs(search.edge or search.rate or problem.generator.rate)
    )
    if solver.sample_interval:
        intervals = min(max(round(duration / solver.sample_interval), 2), 63)
    else:  # as many as keep the elements, which cost their square, below a third of the steps' time
        intervals = round(min(max(math.sqrt(6 * duration / step / len(problem.images(label))) - 2, 3), 10))
        duration = min(duration, intervals * step) * max(round(duration / intervals / step), 1)
    duration = min(duration, (solver.max_time or math.inf) - origin, (solver.max_time or math.inf) / 3)
    # In the second stretch the fast parts have faded, and no slower one yet. Later ones repeat the test
    # where it limits the step, or costs little.
    second = bool(going_on and lead and len(lead.lineage) == 1)
    tests_step = second or longest < 2 * safe or duration > _LONG * step
    known = [c.latest for c in table.of_sector(label) if c.rough and c.latest.series.gauge == gauge]
    chi, fixed = _bond_dimension(search, wider or search.distorted), constants(problem, label, gauge)
    plan.branches += fixed
    for side in sides:
        modes = [_narrowed(plan, swept, side, round(tuning.rise * chi)) for swept in known]
        last = next((each for each in search.sector.stretches[::-1] if each.side == side), None)
        name = f"{table.evidence.rounds + 1}.s{label}.{side}"
        main = Branch(
            name=f"{name}.search",
            reason="find" if search.missing else "exclude",
            side=side,
            sector=label,
            start=Start(kind="combination", terms=last.rest) if last and going_on else Start(kind="wave"),
            samples=intervals + 1,
            interval=duration / intervals,
            time_step=longest,
            first_step=step,
            adaptive=solver.time_step is None,
            bond_dimension=chi,
            cutoff=_cutoff(search, max((swept.condition for swept in known), default=1)),
            tests_step=tests_step,
            origin=origin,
            seed=solver.seed,
            gauge=gauge,
            known=(*(branch.states[0] for branch in fixed), *modes),
            repeated=tuple(
                (each.value.real, each.value.imag)
                for each in table.slowest
                if len(each.members) >= tuning.most_copies
            ),
        )
        others: dict[str, dict] = {f"contour{k}": {"angle": a} for k, a in enumerate(solver.angles or ())}
        for k, given in enumerate(problem.given if lead is None and side == "right" else ()):
            if given.charge == problem.sector(label).charge:
                others[f"given{k}"] = {"start": Start(kind="given", number=k)}
        group = [main, *(main.model_copy(update={"name": f"{name}.{n}", **o}) for n, o in others.items())]
        plan.branches += group
        plan.blocks.append(search_block(group, problem.images(label)))


def _narrowed(plan: Plan, mode: Swept, side: Side, bond_dimension: int) -> StateId:
    """A side of the mode, at no larger χ than that.

    The samples hold no more of it than that, and its elements with them would cost more than their evolution.
    """
    if mode.info.bond_dimension <= bond_dimension:
        return mode.state(side)
    copy = Branch(
        name=f"{mode.series.name}.{mode.index}.{side}.{bond_dimension}",
        reason="narrowed",
        side=side,
        sector=mode.series.sector,
        start=Start(kind="combination", terms=(Term(state=mode.state(side), coefficient=(1, 0)),)),
        samples=1,
        interval=0,
        time_step=None,
        bond_dimension=bond_dimension,
        cutoff=mode.series.cutoff,
        gauge=mode.series.gauge,
    )
    plan.branches.append(copy)
    return copy.states[0]


def _accurate_step(search: Search) -> float:
    """The error for each decay time grows as the step's fifth power. No stretch more than halves the step."""
    steps = [math.inf]
    for each in search.sector.stretches:
        if each.step_error:
            rate = max(-search.edge, *(abs(ritz.value.real) for ritz in each.values[:1]), 0)
            allowed = search.table.tuning.step_error * each.time_step * rate
            steps.append(each.time_step * max((allowed / each.step_error) ** (1 / 5), 1 / 2))
    return min(steps)


def _duration(search: Search, step: float) -> float:
    """A long search has a crowded spectrum, which longer stretches resolve. The last lasts only as needed."""
    lead, tuning = search.lead, search.table.tuning
    assert lead
    usual = tuning.decay_times[0] / max(abs(search.edge), search.rate / 2, 1e-300)
    needed = search.remaining if search.missing or search.lacking(lead) else 0
    natural = min(max(usual, 0.4 * lead.age), max(2 * needed, usual / 2))
    longer = 1 if search.distorted and len(lead.lineage) > 1 else 3  # else χ and the time would rise at once
    return max(min(natural, longer * lead.duration, tuning.most_steps * step), tuning.first_steps * step)


def _cutoff(search: Search, condition: float) -> float:
    """Truncation and rounding must stay below what a skewed mode, the tolerance and a tiny rate need."""
    table, lead = search.table, search.lead
    needs = (
        1e-2 / condition,
        table.solver.tolerance / 10,
        abs(search.edge or math.inf) / search.sector.scale / 100,
    )
    cutoff = max(min(_CUTOFFS[0], *needs), _CUTOFFS[1])
    return (
        max(cutoff, _CUTOFF_SHARE * math.sqrt(lead.last.discarded_weight))
        if lead and lead.last.saturated
        else cutoff
    )


def _bond_dimension(search: Search, wider: bool) -> int:
    table, lead, tuning = search.table, search.lead, search.table.tuning
    least = max(first_rung(table.problem, table.solver, tuning).bond_dimension, tuning.least_bond_dimension)
    # A skewed mode amplifies truncation's noise by κ, into Ritz values that would be swept in vain.
    skewed = search.condition > tuning.most_condition[0]
    chi = max(least if skewed else least / tuning.rise, search.rough_bond_dimension / tuning.narrower)
    if lead:
        chi = max(chi, lead.branch.bond_dimension * tuning.rise**wider)
    return min(round(chi), ceiling(table.solver))
