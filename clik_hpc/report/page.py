"""The report: one page, with each figure's PDF and CSV in a folder beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from clik_hpc._result import Result
from clik_hpc.analysis.records import GapFit
from clik_hpc.analysis.scaling import gap_scaling
from clik_hpc.models.language.messages import shortened
from clik_hpc.models.slips.diagnostics import merged_warnings
from clik_hpc.pipeline.paths import require_usable
from clik_hpc.report.campaign import scaling_plate, trend_plates
from clik_hpc.report.export import Exporter, Picture
from clik_hpc.report.figures import result_plates
from clik_hpc.report.folder import PAGE, write_files
from clik_hpc.report.style import style
from clik_hpc.report.subject import wants_fits
from clik_hpc.report.tables import (
    Summary,
    fits_table,
    local_exponents_table,
    point_label,
    points_table,
    summarise,
)
from clik_hpc.report.templating import render
from clik_hpc.report.text import assignments


@dataclass(frozen=True)
class Section:
    """One run, or the overview of a campaign."""

    label: str
    summary: Summary
    pictures: list[Picture]


def write_report(
    results: Sequence[Result],
    directory: Path,
    title: str,
    *,
    scanned: Sequence[str] = (),
    missing: Sequence[Mapping[str, Any]] = (),
    size: str = "L",
    sizes: Sequence[float] | None = None,
) -> Path:
    """Write `directory`/index.html, and return that path. No file is replaced that is not a report's own.

    For a campaign, `scanned` names its parameters and `missing` holds those of the points with no result
    yet; the gap is fitted against the parameter `size`, at `sizes`.
    """
    require_usable(directory)
    fits = gap_scaling(results, scanned=scanned, size=size, sizes=sizes, missing=missing)
    is_campaign = bool(scanned) or len(results) > 1
    exporter = Exporter("figures")
    points = [*(result.parameters for result in results), *missing]
    overview, runs = None, []
    with style():
        if is_campaign:
            fitted = wants_fits(points, scanned, size, sizes)
            plates = list(trend_plates(results, missing, scanned, size))
            if any(point.gap for fit in fits for point in fit.points):
                plates.insert(0 if fitted else len(plates), scaling_plate(fits, fitted=fitted))
            summary = _campaign_summary(results, missing, scanned, fits if fitted else [])
            overview = Section("", summary, [exporter.export(plate) for plate in plates])
        for result in results:
            label = point_label(result.parameters, scanned)
            pictures = [exporter.export(plate, label * is_campaign) for plate in result_plates(result)]
            runs.append(Section(label, summarise(result), pictures))
    page = render(
        "page.html",
        title=title,
        parameters=_shared_parameters(points),
        overview=overview,
        runs=runs,
        version=version("clik-hpc"),
    )
    write_files(directory, exporter.files | {PAGE: page.encode(errors="replace")})
    return directory / PAGE


def _shared_parameters(points: Sequence[Mapping[str, Any]]) -> str:
    """With long lists cut short: a matrix of rates would fill the first screen."""
    first = points[0] if points else {}
    shared = {
        name: value for name, value in first.items() if all(p.get(name, value) == value for p in points)
    }
    return ", ".join(shortened(assignments({name: value})) for name, value in shared.items())


def _campaign_summary(
    results: Sequence[Result],
    missing: Sequence[Mapping[str, Any]],
    scanned: Sequence[str],
    fits: Sequence[GapFit],
) -> Summary:
    converged = sum(result.converged for result in results)
    counts = {"Converged": converged, "Not converged": len(results) - converged, "No result": len(missing)}
    facts = {"Points": len(results) + len(missing)} | {name: n for name, n in counts.items() if n}
    notes = []
    for note in dict.fromkeys(fit.note for fit in fits if fit.note):
        where = "; ".join(assignments(fit.parameters) for fit in fits if fit.note == note)
        notes.append(f"{where}: {note}" if where else note)
    tables = [local_exponents_table(fits), fits_table(fits), points_table(results, missing, scanned)]
    return Summary(
        converged == facts["Points"],
        {name: str(count) for name, count in facts.items()},
        notes,
        [table for table in tables if table.rows],
        merged_warnings(
            {point_label(r.parameters, scanned) or str(k): r.warnings for k, r in enumerate(results)}
        ),
    )
