"""From the state of a run to its result."""

from collections.abc import Sequence

from clik_hpc._converged import judged
from clik_hpc._notes import special_cases
from clik_hpc._result import Checkpoint, Fidelity, Mode, Result, SweepRecord
from clik_hpc.contract.work import ModeVectors, Round
from clik_hpc.krylov.fidelity import fidelity
from clik_hpc.krylov.history import trajectories
from clik_hpc.measures.derived import with_derived
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.products import Products
from clik_hpc.questions.spectrum.followed import has_followed
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.result import condition, listed_modes, notes
from clik_hpc.questions.spectrum.swept import Swept
from clik_hpc.questions.steady_state.estimate import Step
from clik_hpc.questions.steady_state.question import SteadyState


def brief(spectrum: Spectrum, steady: SteadyState) -> Result:
    """From the elements alone, with nothing called converged."""
    table, (modes, gap) = spectrum.table, listed_modes(spectrum)
    stretches = [each for sector in table.evidence.sectors.values() for each in sector.stretches]
    searched = {each.search.sector.label for each in spectrum.sectors.opened if each.search.lead}
    covered = [label for label in table.listed if label in searched or spectrum.sectors.is_bounded(label)]
    return Result(
        converged=False,
        unique_steady_state=spectrum.sectors.unique,
        searched=table.solver.search,
        followed=has_followed(table),
        gap=gap,
        modes=[Mode(re=0, im=0, error=0, converged=False), *modes],
        sectors=covered or [spectrum.first.sector.label],
        time=max(
            [0, *(each.last.time for each in stretches), *(s.info.time for s in steady.history.stretches)]
        ),
        bond_dimension=max(_bond_dimensions(spectrum, steady), default=0),
    )


def whole(
    spectrum: Spectrum,
    steady: SteadyState,
    vectors: Sequence[ModeVectors],
    plan: Plan,
    rounds: Sequence[Round],
    products: Products,
) -> Result:
    assert steady.estimate
    table, unique, last = spectrum.table, spectrum.sectors.unique, steady.estimate.last
    generator, density = table.problem.generator, products.unit(last.state, "right")
    gap_known = not spectrum.first.lead or spectrum.first not in spectrum.sectors.unsearched  # or not needed
    done = not (plan.as_round() or plan.limits) and (spectrum.ordered or not table.listed)
    first = Mode(
        re=0,
        im=0,
        error=abs(element(density, generator.mpo, density)[1]),
        # Its error rests on the gap, which the search of its sector gives.
        converged=unique is False or (steady.accurate and gap_known),
        mirror=1 if generator.mirror else None,
        condition_number=condition(vectors[0]),
    )
    modes, gap = listed_modes(spectrum, vectors[1:])
    bound = max((abs(each.value) + each.error for each in table.stationary), default=None)
    special = special_cases(modes, unique, symmetry=generator.unique_steady_state is False, bound=bound)
    result = brief(spectrum, steady).model_copy(
        update={
            "converged": done,
            "gap": gap,
            "modes": [first, *modes],
            "observables": steady.observables if table.problem.observables and unique is not False else {},
            "notes": list(dict.fromkeys([*special, *notes(spectrum, modes, done), *plan.limits])),
            "effective_bond_dimension": sum(_bond_dimensions(spectrum, steady)),
            "fidelity": None if unique is False else _fidelity(steady, density, vectors),
            "convergence": _checkpoints(spectrum, steady),
            "branches": trajectories(rounds, last.ledger),
            "sweeps": _sweep_records(spectrum, steady),
        }
    )
    result = with_derived(result, table.problem.derived, steady.found.parts if result.observables else {})
    return judged(result, table.solver, steady_wanted=not table.listed, searched=table.solver.search)


def _fidelity(steady: SteadyState, density: MPS, vectors: Sequence[ModeVectors]) -> Fidelity | None:
    """The second singular value of 𝓛 is about |λ| / κ of its slowest modes."""
    own = [(abs(v.eigenvalue), condition(v)) for v in vectors[1:] if v.sector == vectors[0].sector]
    known = [
        size / kappa
        for size, kappa in own or [(steady.gap, condition(vectors[0]))]
        if kappa and kappa < 1e100
    ]
    return fidelity(steady.history.problem, density, min(known, default=None))


def _bond_dimensions(spectrum: Spectrum, steady: SteadyState) -> list[int]:
    widths = [each.latest.info.bond_dimension for each in spectrum.table.wanted]
    return [*widths, steady.estimate.last.info.bond_dimension] if steady.estimate else widths


def _point(step: Swept | Step) -> tuple[float, float]:
    return (step.value.real, abs(step.value.imag)) if isinstance(step, Swept) else (0, 0)


def _checkpoints(spectrum: Spectrum, steady: SteadyState) -> list[Checkpoint]:
    """After each round, from the first that has swept every listed mode."""
    table = spectrum.table
    series: list[Sequence[Swept | Step]] = [
        [s for s in steady.history.sweeps if not getattr(s.series, "check", 0)]
    ]
    series += [each.best.ladder.climbed for each in table.slowest + table.targeted]
    stretches = [each for sector in table.evidence.sectors.values() for each in sector.stretches]
    found = []
    for number in range(max(steps[0].round for steps in series), table.evidence.rounds):
        latest = [[step for step in steps if step.round <= number][-1] for steps in series]
        found.append(
            Checkpoint(
                time=max((each.last.time for each in stretches if each.round <= number), default=0),
                bond_dimension=max(step.info.bond_dimension for step in latest),
                states=2 * len(latest) - 1,
                eigenvalues=[*map(_point, latest)],
            )
        )
    return found


def _sweep_records(spectrum: Spectrum, steady: SteadyState) -> list[SweepRecord]:
    table = spectrum.table
    listed = {each.best: k for k, each in enumerate(table.slowest + table.targeted, start=1)}
    series: list[tuple[int | None, Sequence[Swept | Step]]] = [(0, steady.history.sweeps)]
    series += [(listed.get(each), each.ladder.steps) for each in table.candidates]
    return [
        SweepRecord(
            mode=number,
            sector=steps[0].series.sector,
            eigenvalues=[*map(_point, steps)],
            bond_dimension=[step.info.bond_dimension for step in steps],
            discarded_weight=[step.info.discarded_weight for step in steps],
            residual=[max(step.info.modes[getattr(step, "index", 0)].residuals) for step in steps],
        )
        for number, steps in series
    ]
