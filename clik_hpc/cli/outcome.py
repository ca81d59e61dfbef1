"""How `run`, `exact` and `submit --wait` end: the closing table, the JSON object and the exit status."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.records import GapFit, ObservableFit
from clik_hpc.analysis.scaling import arrays
from clik_hpc.analysis.scan import Scan
from clik_hpc.cli.output import Exit, Output
from clik_hpc.cli.scan_tables import average_tables, fit_lines, point_tables
from clik_hpc.cli.tables import result_tables
from clik_hpc.cluster.campaign import read_campaign
from clik_hpc.cluster.gathering import StoredPoint, gather, remarks
from clik_hpc.job.load import Point
from clik_hpc.models.slips.diagnostics import merged_warnings
from clik_hpc.report.subject import wants_fits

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
    """The status is that of this job's points.

    Those that earlier scans left in `directory` enter the fits and the averages.
    """
    if is_campaign:
        _conclude_campaign(output, outcomes, directory)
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


def say_remarks(output: Output, points: Sequence[StoredPoint]) -> None:
    for text in remarks(points):
        output.say(text)


def _conclude_campaign(output: Output, outcomes: Sequence[PointOutcome], directory: Path | None) -> None:
    first, labels = outcomes[0].point, [each.point.label for each in outcomes]
    earlier = list(gather(read_campaign(directory), directory, without=set(labels))) if directory else []
    say_remarks(output, earlier)
    runs = [(each.point.parameters, each.result) for each in outcomes]
    runs += [(each.parameters, each.result) for each in earlier]
    scan = Scan(runs, list(first.scanned), first.analysis.size_parameter, first.analysis.fit_sizes)
    gaps, others = _fits(output, scan, first.analysis.fit)
    averages = {"averages": [mean.model_dump(mode="json") for mean in scan.averages]} if scan.averages else {}
    output.answer(
        {
            "converged": all(outcome.status == Exit.CONVERGED for outcome in outcomes),
            "runs": [outcome.as_json() for outcome in outcomes],
            **averages,
            "gap_scaling": [fit.model_dump(mode="json") for fit in gaps],
            "observable_scaling": {
                name: [fit.model_dump(mode="json") for fit in fits] for name, fits in others.items()
            },
        }
    )
    if scan.is_ensemble:
        output.show(*average_tables(scan))
    else:
        states = [each.word for each in outcomes] + [
            f"{_word(each.result)} (an earlier scan)" for each in earlier
        ]
        output.show(*point_tables(scan, labels + [each.entry.label for each in earlier], states))
    output.show(*fit_lines(gaps if wants_fits(scan) else []))
    output.show(*fit_lines([fit for name in first.analysis.fit for fit in others.get(name, [])]))
    notes = {
        each.entry.label: each.result.notes for each in earlier if each.result and not each.result.converged
    }
    notes |= {each.point.label: each.result.notes for each in outcomes if each.result}
    output.show(*_by_point(notes, merged=scan.is_ensemble))
    messages = {each.point.label: [each.message] for each in outcomes if each.message and not each.result}
    for line in _by_point(messages, merged=scan.is_ensemble):
        output.say(line)


def _word(result: Result | None) -> str:
    return "no result" if result is None else "converged" if result.converged else "not converged"


def _by_point(texts: dict[str, list[str]], *, merged: bool) -> list[str]:
    """If `merged`, a text that many samples share is given once."""
    if merged:
        return merged_warnings(texts, of_all=False)
    return [f"{label}: {text}" for label, own in texts.items() for text in own]


def _fits(
    output: Output, scan: Scan, named: Sequence[str]
) -> tuple[list[GapFit], dict[str, list[ObservableFit]]]:
    """Of the gap; and of each single number, and of the arrays that are `named`."""
    known = {name for _, found in scan.points if found for name in arrays(found)}
    names = [name for name in dict.fromkeys([*scan.single_numbers, *named]) if name in known]
    try:
        return scan.gap_fits(), {name: scan.fits_of(name) for name in names if scan.size in scan.axes}
    except InputError as error:  # as after --set 'scan.L=[4, 6]', when fit_sizes names others
        output.say(f"no fit against {scan.size}: {error}")
        return [], {}
