"""What a report says of a campaign as a whole, and of the mean over its samples."""

from collections.abc import Iterator, Sequence
from typing import Any

from clik_hpc._result import Result
from clik_hpc.analysis.records import Average, Fit, GapFit
from clik_hpc.analysis.scan import Scan
from clik_hpc.models.description import as_html
from clik_hpc.models.language.disorder import SAMPLE
from clik_hpc.models.language.messages import shortened
from clik_hpc.models.slips.diagnostics import merged_warnings
from clik_hpc.report.subject import main_parameter, values_of
from clik_hpc.report.tables import NOTHING, Summary, Table, shown, trimmed
from clik_hpc.report.text import AVERAGE_ERRORS, assignments, number, parameter, rounded

_MOST_LISTED = 6
"""Values of a scanned parameter in the headline."""


def campaign_summary(scan: Scan, fits: Sequence[Sequence[Fit]]) -> Summary:
    """`fits` holds those of each quantity whose fits are shown."""
    results = [result for _, result in scan.runs if result]
    converged = sum(result.converged for result in results)
    counts = {"Points": len(scan.runs), "Converged": converged, "Not converged": len(results) - converged}
    counts["No result"] = len(scan.runs) - len(results)
    main = main_parameter(scan)
    names = sorted(scan.scanned, key=lambda name: (name != main, name == SAMPLE))
    facts = {f"Scanned: {name}": _extent(values_of(scan, name)) for name in names}
    tables = [table for own in fits for table in (_local_exponents_table(own), _fits_table(own))]
    tables += [_points_table(scan), *([_unfinished_table(scan)] if scan.is_ensemble else [])]
    return Summary(
        converged == len(scan.runs),
        facts | {name: str(count) for name, count in counts.items() if count},
        [*_ensemble_notes(scan), *(note for own in fits for note in _fit_notes(own))],
        [table for table in tables if table.rows],
        merged_warnings(
            {point_label(r.parameters, scan.scanned) or str(k): r.warnings for k, r in enumerate(results)}
        ),
    )


def ensemble_summary(mean: Average, samples: Sequence[Result]) -> Summary:
    facts = {"Samples": str(mean.samples)} | ({"Mean gap": shown(mean.gap)} if mean.gap else {})
    first = samples[0]
    model = first.terms and as_html(first.terms, f"The model of sample {first.parameters.get(SAMPLE)}")
    return Summary(mean.converged, facts, mean.notes, [], model=model or "")


def point_label(parameters: Any, scanned: Sequence[str]) -> str:
    return assignments({name: parameters[name] for name in scanned or parameters if name in parameters})


def _extent(values: list[Any]) -> str:
    """4, 6, 8; or 0.5 to 2, 16 values."""
    if all(isinstance(value, int | float) for value in values):
        values = sorted(values)
        if len(values) > _MOST_LISTED:
            return f"{parameter(values[0])} to {parameter(values[-1])}, {len(values):,} values"
    return shortened(", ".join(map(parameter, values)), 60)


def _ensemble_notes(scan: Scan) -> list[str]:
    if not scan.is_ensemble:
        return []
    own = {assignments(mean.parameters): mean.notes for mean in scan.averages}
    return [AVERAGE_ERRORS, *merged_warnings(own)]


def _name(fit: Fit) -> str:
    return "Δ" if isinstance(fit, GapFit) else fit.fitted


def _fit_notes(fits: Sequence[Fit]) -> Iterator[str]:
    for note in dict.fromkeys(fit.note for fit in fits if fit.note):
        where = "; ".join(assignments(fit.parameters) for fit in fits if fit.note == note)
        yield f"Fit of {_name(fits[0])}{f' at {where}' * bool(where)}: {note}"


def _local_exponents_table(fits: Sequence[Fit]) -> Table:
    """Of the fits that no single power describes."""
    rows = [
        (
            assignments(fit.parameters),
            "{:g} to {:g}".format(*local.sizes),
            shown(local.exponent),
            "" if k else fit.trend,
        )
        for fit in fits
        if fit.power_law is False
        for k, local in enumerate(fit.local_exponents)
    ]
    title = f"Local exponents: no single power fits {_name(fits[0])}"
    return trimmed(title, ("Points", "Sizes", "Exponent", "Trend"), rows)


def _fits_table(fits: Sequence[Fit]) -> Table:
    rows = [
        (
            assignments(fit.parameters) or "all",
            shown(fit.exponent) + " (average)" * (fit.power_law is False),
            shown(fit.prefactor),
            ", ".join(f"{point.size:g}" for point in fit.points if point.status == "fitted") or NOTHING,
            NOTHING if fit.reduced_chi_squared is None else number(fit.reduced_chi_squared, 3),
            ", ".join(
                rounded(local.exponent.value, max(local.exponent.error, 0.01))
                for local in fit.local_exponents
            )
            or NOTHING,
        )
        for fit in fits
    ]
    title = f"Fits of {_name(fits[0])} = a / {fits[0].size}^α"
    return trimmed(title, ("Points", "α", "a", "Sizes", "Reduced χ²", "Local exponents"), rows)


def _status(found: Result | Average | None) -> str:
    return "no result" if found is None else "converged" if found.converged else "not converged"


def _points_table(scan: Scan) -> Table:
    rows = [
        (
            point_label(parameters, scan.axes) or "all",
            _status(found),
            str(found.samples) if isinstance(found, Average) else NOTHING,
            shown(found.gap if found else None),
            *(shown(values[k]) for _, values in scan.columns),
            number(found.time, 4) if isinstance(found, Result) and found.time else NOTHING,
            str((isinstance(found, Result) and found.bond_dimension) or NOTHING),
        )
        for k, (parameters, found) in enumerate(scan.points)
    ]
    columns = ("Point", "Status", "Samples", "Gap", *(heading for heading, _ in scan.columns), "T", "χ")
    return trimmed("Means over the samples" if scan.is_ensemble else "Points", columns, rows)


def _unfinished_table(scan: Scan) -> Table:
    """The samples that need attention, since no sample has a section of its own."""
    rows = [
        (
            point_label(result.parameters, scan.scanned),
            shown(result.gap),
            shortened(" ".join(result.notes), 300),
        )
        for _, result in scan.runs
        if result and not result.converged
    ]
    return trimmed("Samples that have not converged", ("Point", "Gap", "Notes"), rows)
