"""Evolution towards the steady state, for the chains damped at their ends in which sweeps cannot find it."""

import numpy as np

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Start, Term
from clik_hpc.questions.common.ladder import LAST_CUTOFF, Rung, ceiling, ceiling_note, first_rung, time_limit
from clik_hpc.questions.common.scales import safe_step
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.steady_state.estimate import Estimate

_DECAY_TIMES = 1.5  # of a stretch, after which a fifth of the distance is left
_CUTOFF_SHARE = 0.01  # of √w. A fixed cutoff would leave a bias that no change of χ shows
_STEPS_A_SAMPLE = 25  # so that a kill loses little


def next_rung(
    problem: Problem, estimate: Estimate | None, allowed: float, solver: Solver, tuning: Tuning
) -> Rung | str:
    """χ rises once time is no longer the largest term of the error; or a note, at a limit."""
    if estimate is None:
        return first_rung(problem, solver, tuning, tuning.rise * tuning.least_bond_dimension)
    ladder, last, error = estimate.ladder, estimate.last, estimate.terms
    if note := time_limit(solver, last.info.time):
        return note
    if len(ladder.steps) >= tuning.most_stretches:
        return f"The steady state was not reached by T = {last.info.time:.3g}: the gap is too small."
    amplitude, chi, cutoff = (
        np.sqrt(last.info.discarded_weight),
        last.series.bond_dimension,
        last.series.cutoff,
    )
    cutoff = max(
        float(np.clip(_CUTOFF_SHARE * amplitude * last.info.saturated, cutoff / 5, cutoff)), LAST_CUTOFF
    )
    relaxed = error.iteration <= 3 * allowed or last.distance(ladder.before) <= amplitude
    binds = last.info.saturated and (error.truncation > allowed / 2 or ladder.short_of_fixed)
    if not (ladder.repeats > 1 and binds and relaxed):
        return Rung(min(chi, ceiling(solver)), cutoff, "iteration")
    if chi >= ceiling(solver):
        return ceiling_note(solver, tuning)
    return Rung(min(round(tuning.rise * chi), ceiling(solver)), cutoff, "truncation")


def stretch(
    problem: Problem,
    name: str,
    estimate: Estimate | None,
    rung: Rung,
    gap: float,
    gauge: Gauge,
    solver: Solver,
    tuning: Tuning,
) -> Branch:
    start, origin, label = Start(kind="identity"), 0.0, problem.generator.sectors[0].label
    if estimate:
        start = Start(kind="combination", terms=(Term(state=estimate.last.state, coefficient=(1, 0)),))
        origin = estimate.last.info.time
    step = solver.time_step or safe_step(problem.in_gauge(gauge), label)
    duration = min(_DECAY_TIMES / gap, tuning.most_steps * step, (solver.max_time or np.inf) - origin)
    intervals = max(round(duration / step / _STEPS_A_SAMPLE), 1)
    return Branch(
        name=name,
        reason=rung.reason,
        side="right",
        sector=label,
        start=start,
        samples=intervals + 1,
        interval=duration / intervals,
        time_step=solver.time_step or 2 * step,
        first_step=step,
        adaptive=solver.time_step is None,
        bond_dimension=rung.bond_dimension,
        cutoff=rung.cutoff,
        origin=origin,
        seed=solver.seed,
        gauge=gauge,
        steady=True,
    )
