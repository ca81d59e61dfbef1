"""What the reader of a result must be told."""

from clik_hpc._notes import gap_below, special_cases
from clik_hpc._result import Result
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.paper.outcome import Outcome
from clik_hpc.recipes.paper.spectrum import folded


def notes(outcome: Outcome, result: Result, solver: Solver, coarser: Outcome | None) -> list[str]:
    spectrum = outcome.spectrum
    bound = outcome.gap_bound or (spectrum.hidden if spectrum.further_steady else None)
    sharp = [
        m for m, own in zip(result.modes[1:], spectrum.listed, strict=True) if spectrum.is_converged(own)
    ]
    said = special_cases(sharp, result.unique_steady_state, symmetry=outcome.symmetry, bound=bound)
    if outcome.gap_bound:
        said.append(f'{gap_below(outcome.gap_bound)} recipe = "auto" resolves far slower rates.')
    if outcome.growing:
        said.append(
            f"{folded(outcome.growing[0]):.6g} seems to grow, and the paper's recipe lists no such mode. "
            'Use recipe = "auto".'
        )
    if outcome.truncated:
        said.append(_truncation(outcome, coarser))
    if result.unique_steady_state is None:
        said.append('The paper\'s recipe does not search for a second steady state. recipe = "auto" does.')
    if outcome.unsearched:
        listed = ", ".join(map(str, outcome.unsearched[:8])) + ", …" * (len(outcome.unsearched) > 8)
        said.append(
            f"The paper's recipe searches only sector 0, and slower modes may lie in the others ({listed}). "
            'Use recipe = "auto", or accept this with solver.sectors = [0].'
        )
    if not outcome.enough_modes:
        said.append(f"Only {len(spectrum.modes)} of {solver.modes} modes showed in the Krylov space.")
    if not outcome.converged:
        if not outcome.exhausted:
            advice = "raise solver.max_time" + (" by setting it" if solver.max_time is None else "")
        elif outcome.truncated:
            advice = "a longer time will not help, so raise solver.bond_dimension"
        else:
            advice = "a longer time will not help, so try other solver.angles or a shorter sample_interval"
        said.append(f"The tolerance was not met by T = {result.time:g}: {advice}.")
    return said


def _truncation(outcome: Outcome, coarser: Outcome | None) -> str:
    limit = outcome.work.branches[0].bond_dimension
    if coarser:
        smaller = coarser.work.branches[0].bond_dimension
        return f"χ = {limit} limited the evolution. The errors include the change since χ = {smaller}."
    return (
        f"χ = {limit} limited the evolution, and one χ does not show the truncation error. Run again in the "
        f'same directory with solver.bond_dimension = {2 * limit}, or use recipe = "auto".'
    )
