"""The report: one page, with each figure's PDF and CSV in a folder beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.records import Fit
from clik_hpc.analysis.scan import Scan
from clik_hpc.models.language.messages import shortened
from clik_hpc.pipeline.paths import require_usable
from clik_hpc.report.campaign import scaling_plate
from clik_hpc.report.export import Exporter, Picture
from clik_hpc.report.figures import result_plates
from clik_hpc.report.folder import PAGE, write_files
from clik_hpc.report.overview import campaign_summary, ensemble_summary, point_label
from clik_hpc.report.samples import ensemble_plates
from clik_hpc.report.style import Plate, style
from clik_hpc.report.subject import wants_fits
from clik_hpc.report.tables import Summary, summarise
from clik_hpc.report.templating import render
from clik_hpc.report.text import assignments
from clik_hpc.report.trends import trend_plates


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
    fit: Sequence[str] = (),
) -> Path:
    """Write `directory`/index.html, and return that path. No file is replaced that is not a report's own.

    For a campaign, `scanned` names its parameters and `missing` holds those of the points with no result
    yet. The gap, and the observables named in `fit`, are fitted against the parameter `size`, at `sizes`.
    """
    require_usable(directory)
    points = [*(result.parameters for result in results), *missing]
    scan = Scan(list(zip_longest(points, results)), scanned, size, sizes)
    is_campaign = bool(scanned) or len(results) > 1
    exporter = Exporter("figures")
    with style():
        overview = _overview(scan, fit, exporter) if is_campaign else None
        runs = [
            Section(label, summary, [exporter.export(plate, label * is_campaign) for plate in plates])
            for label, summary, plates in _parts(scan)
        ]
    page = render(
        "page.html",
        title=title,
        parameters=_shared_parameters(points, scanned),
        overview=overview,
        runs=runs,
        is_ensemble=scan.is_ensemble,
        version=version("clik-hpc"),
    )
    write_files(directory, exporter.files | {PAGE: page.encode(errors="replace")})
    return directory / PAGE


def _overview(scan: Scan, fit: Sequence[str], exporter: Exporter) -> Section:
    """The fits that were asked for lead, and then the plots against what was scanned."""
    if fit and scan.size not in scan.axes:
        raise InputError(f"a fit of {fit[0]} is asked for, but the parameter {scan.size!r} is not scanned")
    shown: list[Sequence[Fit]] = [scan.fits_of(name) for name in fit]
    gaps = scan.gap_fits()
    has_gaps, fitted = _has_values(gaps), wants_fits(scan)
    shown += [gaps] * (has_gaps and fitted)
    plates = [scaling_plate(fits) for fits in shown if _has_values(fits)]
    plates += trend_plates(scan)
    if has_gaps and not fitted:
        plates.append(scaling_plate(gaps, fitted=False))
    return Section("", campaign_summary(scan, shown), [exporter.export(plate) for plate in plates])


def _has_values(fits: Sequence[Fit]) -> bool:
    return any(point.value and point.status != "zero" for fit in fits for point in fit.points)


def _parts(scan: Scan) -> Iterator[tuple[str, Summary, Iterator[Plate]]]:
    """One for each run, or for each mean over samples: a thousand of those would make no page to read."""
    if scan.is_ensemble:
        for mean, samples in scan.ensembles:
            if mean.samples:
                label = assignments(mean.parameters) or "All samples"
                yield label, ensemble_summary(mean, samples), ensemble_plates(mean, samples)
    else:
        for parameters, result in scan.runs:
            if result:
                yield point_label(parameters, scan.scanned), summarise(result), result_plates(result)


def _shared_parameters(points: Sequence[Mapping[str, Any]], scanned: Sequence[str]) -> str:
    """With long lists cut short: a matrix of rates would fill the first screen."""
    first = points[0] if points else {}
    shared = {
        name: value
        for name, value in first.items()
        if name not in scanned and all(p.get(name, value) == value for p in points)
    }
    return ", ".join(shortened(assignments({name: value})) for name, value in shared.items())
