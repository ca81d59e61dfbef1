"""From the state of a run to its result."""

import math
from collections.abc import Iterable, Sequence

from clik_hpc._notes import gap_below, special_cases
from clik_hpc._result import Checkpoint, Fidelity, Mode, Result, SweepRecord, Value
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Ledger, ModeVectors, Round
from clik_hpc.krylov.fidelity import fidelity
from clik_hpc.krylov.history import trajectories
from clik_hpc.mps.canonical import Truncation, truncate
from clik_hpc.mps.contract import element
from clik_hpc.mps.state import MPS
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.estimates import DistinctValue
from clik_hpc.recipes.default.history import SectorHistory
from clik_hpc.recipes.default.steady import SteadyEstimate
from clik_hpc.recipes.default.vectors import mode_vectors
from clik_hpc.tasks.gauges import physical


def brief(state: Convergence, steady: SteadyEstimate, unsearched: Sequence[SectorHistory]) -> Result:
    """From the elements alone, with nothing called converged."""
    slow, unswept = _covering_ties(state, map(_mode, state.slowest)), _ritz_modes(state, unsearched)
    slow += unswept[: state.solver.modes - len(slow)]
    searches = [step for sector in state.history.sectors.values() for step in sector.searches]
    return Result(
        converged=False,
        unique_steady_state=steady.unique,
        gap=gap(slow, unswept) if slow else None,
        modes=[Mode(re=0, im=0, error=0, converged=False), *slow, *map(_mode, state.targeted)],
        sectors=[label for label in state.listed_sectors or [0] if label in state.history.sectors],
        time=max([0, *(step.last.time for step in searches), *(step.info.time for step in steady.steps)]),
        bond_dimension=max(_bond_dimensions(state, steady), default=0),
    )


def whole(
    problem: Problem,
    state: Convergence,
    steady: SteadyEstimate,
    unsearched: Sequence[SectorHistory],
    done: bool,
    limits: Sequence[str],
    rounds: Sequence[Round],
    ledger: Ledger,
) -> Result:
    result, vectors = brief(state, steady, unsearched), mode_vectors(problem, state, steady, ledger)
    density = physical(ledger, steady.steps[-1].state("right"), "right")
    norm, product = element(density, problem.generator.mpo, density)
    first = Mode(
        re=0,
        im=0,
        error=abs(product / norm),
        converged=done or steady.accurate,
        mirror=1 if problem.generator.mirror else None,
        condition_number=_condition(vectors[0]),
    )
    ordered = not unsearched and all(state.settled(e) for e in state.estimates if e not in state.wanted)
    modes = [
        _mode(each, all(map(state.settled, each.members)) and (ordered or each in state.targeted), pair)
        for each, pair in zip(state.slowest + state.targeted, vectors[1:], strict=True)
    ]
    slow, targeted = _covering_ties(state, modes[: len(state.slowest)]), modes[len(state.slowest) :]
    unswept = _ritz_modes(state, unsearched)
    slow += unswept[: state.solver.modes - len(slow)]
    further = [_mode(each, all(map(state.settled, each.members))) for each in state.further]
    measures = problem.observables and steady.unique
    return result.model_copy(
        update={
            "converged": done,
            "gap": gap([*slow, *further], unswept) if slow else None,
            "modes": [first, *slow, *targeted],
            "observables": steady.observables if measures else {},
            "notes": list(dict.fromkeys([*_notes(problem, state, steady, modes, done), *limits])),
            "effective_bond_dimension": sum(_bond_dimensions(state, steady)),
            "fidelity": _fidelity(problem, density, steady, vectors) if steady.unique else None,
            "convergence": _checkpoints(state),
            "branches": trajectories(rounds, ledger),
            "sweeps": _sweep_records(state),
        }
    )


def gap(slow: Sequence[Mode], unswept: Sequence[Mode]) -> Value:
    """Of the first mode. Its error also covers a close second that may prove to be the slower."""
    first = slow[0]
    reaches = [mode.error - max(first.re - mode.re, 0) for mode in slow if mode.converged]
    reaches += [mode.re - first.re for mode in (*slow, *unswept[:1])]
    return Value(value=-first.re + 0.0, error=max([first.error, *reaches]))


def _covering_ties(state: Convergence, slow: Iterable[Mode]) -> list[Mode]:
    """Modes that tie are listed by their frequency. One that is left out for that may be the slower."""
    rival = max((each.value.real for each in state.further), default=-math.inf)
    return [mode.model_copy(update={"error": max(mode.error, rival - mode.re)}) for mode in slow]


def _notes(
    problem: Problem, state: Convergence, steady: SteadyEstimate, modes: list[Mode], done: bool
) -> list[str]:
    bound = max((abs(e.value) + e.error for e in state.stationary), default=None)
    notes = special_cases(modes, steady.unique, symmetry=bool(problem.generator.conserved), bound=bound)
    if state.slowest and 0 < abs(modes[0].re) <= modes[0].error and state.slowest[0].best.rough:
        notes.append(gap_below(abs(modes[0].re) + modes[0].error))
    if state.targeted:
        notes.append("Modes between the slowest and those near the target are not listed.")
    if done and not state.enough:
        notes.append(f"The model has only {len(state.slowest)} distinct modes.")
    return notes


def _fidelity(
    problem: Problem, density: MPS, steady: SteadyEstimate, vectors: list[ModeVectors]
) -> Fidelity | None:
    """The second singular value of 𝓛 is about |λ| / κ of its slowest modes."""
    own = [abs(v.eigenvalue) / _condition(v) for v in vectors[1:] if v.sector == vectors[0].sector and v.left]
    second = min(own, default=steady.gap / _condition(vectors[0]))
    return fidelity(problem, truncate(density, Truncation(density.bond_dimension))[0], second)


def _condition(vectors: ModeVectors) -> float:
    return vectors.right_norm * vectors.left_norm


def _mode(each: DistinctValue, converged: bool = False, vectors: ModeVectors | None = None) -> Mode:
    return Mode(
        re=0.0 if each.best.undamped else each.value.real,
        im=each.value.imag,
        error=each.error + each.best.undamped * abs(each.value.real),
        converged=converged,
        sector=each.best.sector.label,
        mirror=each.best.latest.parity,
        condition_number=_condition(vectors) if vectors and not each.exceptional else None,
        exceptional=each.exceptional,
    )


def _ritz_modes(state: Convergence, unsearched: Sequence[SectorHistory]) -> list[Mode]:
    """What the unfinished searches see, slowest first."""
    modes = [
        Mode(
            re=ritz.value.real,
            im=abs(ritz.value.imag),
            error=abs(ritz.value),
            converged=False,
            sector=sector.label,
            mirror=ritz.parity,
        )
        for sector in unsearched
        if sector.label in state.listed_sectors
        for ritz in sector.unswept
    ]
    return sorted(modes, key=lambda mode: (mode.re > 0, -mode.re))  # a growing one is most likely a transient


def _bond_dimensions(state: Convergence, steady: SteadyEstimate) -> list[int]:
    return [step.info.bond_dimension for step in (*steady.steps[-1:], *(e.latest for e in state.wanted))]


def _checkpoints(state: Convergence) -> list[Checkpoint]:
    """After each round, from the first that has swept every listed mode."""
    series = [state.history.steady, *(each.best.sweeps for each in state.slowest + state.targeted)]
    steps = [step for sector in state.history.sectors.values() for step in sector.searches]
    found = []
    for number in range(max(sweeps[0].round for sweeps in series), state.history.rounds):
        latest = [[swept for swept in sweeps if swept.round <= number][-1] for sweeps in series]
        found.append(
            Checkpoint(
                time=max((step.last.time for step in steps if step.round <= number), default=0),
                bond_dimension=max(swept.info.bond_dimension for swept in latest),
                states=2 * len(latest) - 1,
                eigenvalues=[(swept.value.real, abs(swept.value.imag)) for swept in latest],
            )
        )
    return found


def _sweep_records(state: Convergence) -> list[SweepRecord]:
    listed = {each.best: k for k, each in enumerate(state.slowest + state.targeted, start=1)}
    series = [(0, state.history.steady), *((listed.get(e), e.sweeps) for e in state.estimates)]
    return [
        SweepRecord(
            mode=number,
            sector=sweeps[0].series.sector,
            eigenvalues=[(swept.value.real, abs(swept.value.imag)) for swept in sweeps],
            bond_dimension=[swept.info.bond_dimension for swept in sweeps],
            discarded_weight=[swept.info.discarded_weight for swept in sweeps],
            residual=[max(swept.seen.residuals) for swept in sweeps],
        )
        for number, sweeps in series
    ]
