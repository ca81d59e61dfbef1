"""The bond dimension, cutoff, time step and duration of a sector's next round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger
from clik_hpc.models.generator import Generator
from clik_hpc.mps.frame import has_frame
from clik_hpc.mps.norms import local_scale
from clik_hpc.mps.sector import full_rank, rooms
from clik_hpc.recipes.auto.errors import lower_rung, saturated
from clik_hpc.recipes.auto.snapshot import Snapshot
from clik_hpc.recipes.auto.verdict import Verdict

RISE = 1.5
_MOST_ROUNDS, _MOST_ON_A_RUNG = 80, 20
MOST_STEPS = 120  # in a round: a restart sheds modes, and the entanglement of their mixture
_EXACT_CUTOFF = 1e-10
_E_FOLDINGS = {True: 4.0, False: 1.5}  # of the last wanted mode in a round, by whether evolution is exact


@dataclass(frozen=True)
class Rung:
    bond_dimension: int
    cutoff: float
    time_step: float | None
    """None: complete bond bases, and exact evolution."""
    origin: float
    duration: float


@dataclass(frozen=True)
class Progress:
    """Errors are in units of the tolerance, and named as in `errors.Changes`."""

    accurate: bool
    """Whether only the search for unseen modes is left."""
    motion: float
    earlier_motion: float
    bias: float
    unrest: float
    """What the last round shows by itself: its drift and its bias."""


def ceiling(solver: Solver) -> int:
    return solver.bond_dimension or solver.max_bond_dimension


def is_exact(problem: Problem, solver: Solver, label: int) -> bool:
    mpo, charge = problem.generator.mpo, problem.sector(label).charge
    return solver.time_step is None and has_frame(mpo, charge) and full_rank(mpo, charge) <= ceiling(solver)


def longest_step(generator: Generator) -> float:
    """Modes are fixed points of TDVP at any step, which need only keep their order; decay forgives more."""
    scale = max(local_scale(generator.mpo, generator.sectors[0].charge), generator.rate / 10)
    return min(0.7 + 1.6 * generator.rate / scale, 1.5) / scale


def first_rung(problem: Problem, solver: Solver, label: int) -> Rung:
    generator, top = problem.generator, ceiling(solver)
    duration = min(8 / generator.rate, (solver.max_time or math.inf) / 4)
    if is_exact(problem, solver, label):
        return Rung(top, _EXACT_CUTOFF, None, 0.0, duration)
    # Even the identity needs a state for each count of particles to the left of a bond.
    sectors = max(len(room.keys) for room in rooms(generator.mpo, generator.sectors[0].charge))
    least = max(
        24,
        (6 + min(generator.mpo.bond_dimension, 24) / 4)
        * math.sqrt(sectors)
        * (generator.mpo.moduli.count(0) > 1),
    )
    rungs = max(math.floor(math.log(top / least, RISE)), 2)
    step = solver.time_step or longest_step(generator)
    cutoff = min(max(solver.tolerance / 100, 1e-10), 1e-5)
    return Rung(
        max(round(top / RISE**rungs), 2),
        cutoff,
        step,
        0.0,
        min(duration, MOST_STEPS * longest_step(generator)),
    )


def next_rung(
    problem: Problem, solver: Solver, verdict: Verdict, label: int, ledger: Ledger, progress: Progress
) -> Rung | str:
    """Or, at a limit, what the user may raise."""
    history, top = verdict.histories[label], ceiling(solver)
    latest, last = history[-1], history[-1].widest
    bound = saturated(latest, ledger)
    duration, scale_known, cut_short = _duration(problem, solver, verdict, label, bound)
    if progress.accurate and not cut_short:  # one longer round saves the elements of two
        duration = min(max(1.15 * verdict.unexplored_time(label), duration), 2 * duration)
    if solver.max_time is not None:
        if solver.max_time - latest.time < 0.2 * duration:
            return f"The evolution reached max_time = {solver.max_time:g}: raise solver.max_time."
        duration = min(duration, solver.max_time - latest.time)
    if _rounds_on_rung(history) >= _MOST_ON_A_RUNG or len(history) >= _MOST_ROUNDS:
        return (
            f"{len(history)} rounds did not settle sector {label}: the spectrum is dense there, or the "
            "tolerance is below what rounding allows. Raise solver.tolerance, or ask for fewer modes."
        )
    if is_exact(problem, solver, label):
        return Rung(top, _EXACT_CUTOFF, None, latest.time, duration)
    step = first_rung(problem, solver, label).time_step
    rung = Rung(min(last.bond_dimension, top), last.cutoff, step, latest.time, duration)
    if progress.accurate or not scale_known:
        return rung
    finest = max(solver.tolerance * 1e-5, 1e-12)
    if not bound:
        return replace(rung, cutoff=max(rung.cutoff * 0.3, min(finest, rung.cutoff)))
    below = lower_rung(history, ledger)
    at_top, fixed = last.bond_dimension >= top, solver.bond_dimension is not None
    if below and progress.unrest < 1 and (at_top or not fixed):
        # The rung below may only have been short of time. To repeat it costs far less than the rung above.
        first = history[-_rounds_on_rung(history)].widest
        if below.widest.origin < first.origin:
            return replace(rung, bond_dimension=below.widest.bond_dimension)
    gaining = 0.5 < progress.motion <= 0.7 * progress.earlier_motion
    if gaining and (progress.bias < 1.5 or cut_short or at_top):
        return rung
    if at_top:
        if _rounds_on_rung(history) < (2 if verdict.explored(label) else 5):
            return rung
        key, wider = "bond_dimension" if fixed else "max_bond_dimension", round(top * RISE)
        return f"Truncation at χ = {top} limits the accuracy: raise solver.{key}, to {wider} or more."
    wider = round(rung.bond_dimension * RISE)
    lost = min(ledger.info(branch.states[-1]).discarded_weight for branch in latest.evolved)
    cutoff = min(rung.cutoff, max(math.sqrt(lost) / 100, 0.3 * rung.cutoff, finest))
    return replace(rung, bond_dimension=top if wider * 1.2 > top else wider, cutoff=cutoff)


def file_under(history: list[Snapshot], snapshot: Snapshot) -> None:
    """Add a round to a sector's history. A repeat of a lower rung goes before those of the highest."""
    exact = [each.widest.time_step is None for each in (*history, snapshot)]
    higher = sum(each.widest.bond_dimension > snapshot.widest.bond_dimension for each in history)
    history.insert(len(history) - (0 if any(exact) else higher), snapshot)


def _duration(
    problem: Problem, solver: Solver, verdict: Verdict, label: int, bound: bool
) -> tuple[float, bool, bool]:
    """Of the next round; whether rounds have grown to the modes' time scale; whether it is cut short."""
    history, exact = verdict.histories[label], is_exact(problem, solver, label)
    lasted = history[-1].time - history[-1].widest.origin
    rate = max(abs(verdict.edge), verdict.guard_rate(label) / 2.5)
    natural = _E_FOLDINGS[exact] / rate if rate > 1e-5 * problem.generator.rate else lasted
    if exact:  # slow progress means a dense spectrum
        natural *= min(1.3 ** max(len(history) - 3, 0), 3)
    else:  # more modes lie closer together, and their elements cost more than their steps
        natural *= min(math.sqrt(max(solver.modes, 1)), 2)
    longest = math.inf if exact else MOST_STEPS * longest_step(problem.generator)
    # Too small a χ makes up slow modes, which are not worth waiting for.
    slowest = [e.pair for e in verdict.estimates if e.sector == label][:1]
    dubious = bound and any(pair.correction > 0.2 * abs(pair.value.real) for pair in slowest)
    growth = 1.1 if dubious and len(history) > 1 else 3
    duration = min(max(natural, lasted / 2), growth * lasted, longest)
    return duration, duration < 3 * lasted or len(history) >= 4 or dubious, natural > longest


def _rounds_on_rung(history: Sequence[Snapshot]) -> int:
    settings = [(s.widest.bond_dimension, s.widest.cutoff) for s in history]
    return int(np.argmin([*(setting == settings[-1] for setting in settings[::-1]), False]))
