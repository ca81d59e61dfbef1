"""How `run`, `exact` and `submit --wait` end: the closing table, the JSON object and the exit status."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.cli.output import Exit, Output, table
from clik_hpc.cli.tables import result_tables, with_error
from clik_hpc.cluster import campaign, tickets
from clik_hpc.job.load import Point
from clik_hpc.models.slips.diagnostics import merged_warnings
from clik_hpc.report.subject import wants_fits

if TYPE_CHECKING:
    from clik_hpc.analysis.scaling import GapFit

_Earlier = tuple[campaign.CampaignPoint, Result | None]
_WORST_FIRST = (Exit.STOPPED, Exit.FAILED, Exit.BAD_INPUT, Exit.UNCONVERGED, Exit.CONVERGED)
_WORDS = ("stopped", "failed", "refused", "not converged", "converged")


@dataclass(frozen=True)
class PointOutcome:
    """Of one point: its result, or else why it has none."""

    point: Point
    status: Exit
    result: Result | None = None
    message: str = ""

    @classmethod
    def of(cls, point: Point, result: Result) -> Self:
        result = point.described(result)
        return cls(point, Exit.CONVERGED if result.converged else Exit.UNCONVERGED, result)

    @property
    def word(self) -> str:
        return _WORDS[_WORST_FIRST.index(self.status)]

    def as_json(self) -> dict[str, Any]:
        if self.result:
            return self.result.model_dump(mode="json")
        nothing: dict[str, Any] = {"converged": False, "gap": None, "modes": [], "observables": {}}
        return {**nothing, "parameters": self.point.parameters, "error": self.message}


def warn_of(output: Output, points: Sequence[Point]) -> None:
    """Before anything is solved. In a campaign, a warning that is not every point's names its points."""
    output.warn(merged_warnings({point.label: point.warnings for point in points}))


def conclude(
    output: Output, outcomes: Sequence[PointOutcome], *, is_campaign: bool, directory: Path | None = None
) -> Exit:
    """The status is that of this job's points. Those that earlier scans left in `directory` enter the fit."""
    if is_campaign:
        _conclude_campaign(output, outcomes, _earlier(output, outcomes, directory) if directory else [])
    else:
        _conclude_run(output, outcomes[0])
    return min((outcome.status for outcome in outcomes), key=_WORST_FIRST.index)


def _conclude_run(output: Output, outcome: PointOutcome) -> None:
    output.answer(outcome.as_json())
    if outcome.result:
        output.show(*result_tables(outcome.result))
    elif outcome.status == Exit.STOPPED:
        output.say(outcome.message)
    else:
        output.fail(outcome.message)


def _earlier(output: Output, outcomes: Sequence[PointOutcome], directory: Path) -> list[_Earlier]:
    own, found = {outcome.point.label for outcome in outcomes}, []
    stored = campaign.read_campaign(directory)
    for entry in stored.points:
        if entry.label not in own:
            try:
                found.append((entry, stored.judged(tickets.result_if_any(directory / entry.label))))
            except InputError as error:
                output.say(f"{entry.label} is left out of the fit: {error}")
    return found


def _conclude_campaign(output: Output, outcomes: Sequence[PointOutcome], earlier: list[_Earlier]) -> None:
    first = outcomes[0].point
    points = [(each.point.parameters, each.result) for each in outcomes]
    points += [(entry.parameters, result) for entry, result in earlier]
    fits = _fits(output, first, points)
    output.answer(
        {
            "converged": all(outcome.status == Exit.CONVERGED for outcome in outcomes),
            "runs": [outcome.as_json() for outcome in outcomes],
            "gap_scaling": [fit.model_dump(mode="json") for fit in fits],
        }
    )
    rows = [
        (each.point.label, with_error(each.result.gap if each.result else None), each.word)
        for each in outcomes
    ]
    for entry, result in earlier:
        word = "no result" if result is None else "converged" if result.converged else "not converged"
        rows.append((entry.label, with_error(result.gap if result else None), f"{word} (an earlier scan)"))
    output.show(table(["point", "gap", ""], rows))
    size, sizes = first.analysis.size_parameter, first.analysis.fit_sizes
    if wants_fits([parameters for parameters, _ in points], list(first.scanned), size, sizes):
        output.show(*_fit_lines(fits, size))
    for entry, result in earlier:
        if result and not result.converged:
            output.show(*(f"{entry.label}: {note}" for note in result.notes))
    for outcome in outcomes:
        if outcome.result:
            output.show(*(f"{outcome.point.label}: {note}" for note in outcome.result.notes))
        elif outcome.message:
            output.say(f"{outcome.point.label}: {outcome.message}")


def _fits(
    output: Output, first: Point, points: Sequence[tuple[dict[str, Any], Result | None]]
) -> list["GapFit"]:
    from clik_hpc.analysis.scaling import gap_scaling

    try:
        return gap_scaling(
            [result for _, result in points if result],
            missing=[parameters for parameters, result in points if result is None],
            scanned=list(first.scanned),
            size=first.analysis.size_parameter,
            sizes=first.analysis.fit_sizes,
        )
    except InputError as error:  # as after --set 'scan.L=[4, 6]', when fit_sizes names others
        output.say(f"no fit of the gap: {error}")
        return []


def _fit_lines(fits: Sequence["GapFit"], size: str) -> Iterator[str]:
    for fit in fits:
        if fit.exponent:
            where = "".join(f"{name} = {value}: " for name, value in fit.parameters.items())
            law = f"gap = a / {size}^α with α = {with_error(fit.exponent)}, a = {with_error(fit.prefactor)}"
            if fit.power_law is False:
                yield f"{where}no single power of {size} fits the gap; the local exponents are {fit.trend}:"
                for local in fit.local_exponents:
                    small, large = local.sizes
                    yield f"  {size} = {small:g} to {large:g}: {with_error(local.exponent)}"
                yield f"  on average, {law}"
            else:
                yield where + law
            if fit.note:
                yield f"  {fit.note}"
