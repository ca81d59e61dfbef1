"""Which figures a result has."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from clik_hpc._errors import InputError
from clik_hpc._result import Curve, Observable, Record, Result
from clik_hpc.analysis import records
from clik_hpc.report import campaign, curves, modes, observables, spectrum, sweeps
from clik_hpc.report.style import Plate, style


def result_plates(result: Result) -> Iterator[Plate]:
    """Every figure that the result has the numbers for; the physics first."""
    if result.modes:
        yield spectrum.spectrum_plate(result)
    for name, observable in (result.observables | result.derived).items():
        if np.ndim(observable.re):
            yield observables.observable_plate(name, observable)
    for place, curve in result.curves.items():
        yield curves.curve_plate(place, curve)
    yield from _findings_plates(records.Findings.model_validate(result.analysis))
    # A small sector is solved in one step, which leaves no course to draw.
    if result.sweeps:
        yield sweeps.sweeps_plate(result)
    elif len(result.convergence) > 1:
        yield spectrum.convergence_plate(result)
    if result.branches and (len(result.convergence) > 1 or any(len(b.time) > 1 for b in result.branches)):
        yield spectrum.branches_plate(result)


def _findings_plates(findings: records.Findings) -> Iterator[Plate]:
    for name, correlations in findings.correlations.items():
        yield observables.decay_plate(name, correlations)
        if len(correlations.krylov_history) + len(correlations.evolved_history) > 1:
            yield observables.occupation_plate(name, correlations)
    if findings.mpemba:
        yield modes.ratios_plate(findings.mpemba)
    if findings.sampled_overlaps:
        yield modes.sampled_plate(findings.sampled_overlaps)
    for name, overlaps in findings.overlaps.items():
        yield modes.overlaps_plate(name, overlaps)
    for curve in findings.relaxation:
        yield observables.relaxation_plate(curve)
    for name, expectations in findings.mode_expectations.items():
        yield observables.mode_expectations_plate(name, expectations)
    if findings.exact_distance:
        yield modes.distance_plate(findings.exact_distance)


def plot(record: Record | Sequence[records.Fit]) -> Figure:
    """The figure that the report shows for a record.

    Args:
        record: a solution (for its spectrum), an observable, an analysis, or one or more power-law fits.

    Returns:
        A matplotlib figure, one or two journal columns wide.

    Example:
        >>> from clik_hpc import Model, solve_exact
        >>> solution = solve_exact(Model("spin-1/2", 2, jumps="Sm[i]"))
        >>> plot(solution.expect("Z[i]")).axes[0].get_xlabel()
        'site'
    """
    with style():
        figure = _plate(record).figure
        figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    return figure


def _plate(record: Record | Sequence[records.Fit]) -> Plate:
    match record:
        case Result() if record.modes:
            return spectrum.spectrum_plate(record)
        case Result() if record.curves:
            return curves.curve_plate(*next(iter(record.curves.items())))
        case Curve():
            return curves.curve_plate("expectation", record)
        case Observable():
            return observables.observable_plate("expectation", record)
        case records.Correlations():
            return observables.decay_plate("C", record)
        case records.Ratios():
            return modes.ratios_plate(record)
        case records.SampledOverlaps():
            return modes.sampled_plate(record)
        case records.Overlaps():
            return modes.overlaps_plate("the state", record)
        case records.Relaxation():
            return observables.relaxation_plate(record)
        case records.ModeExpectations():
            return observables.mode_expectations_plate("O", record)
        case records.ExactDistance():
            return modes.distance_plate(record)
        case records.GapFit() | records.ObservableFit():
            return campaign.scaling_plate([record])
        case [records.GapFit() | records.ObservableFit(), *_]:
            return campaign.scaling_plate(record)
    raise InputError(f"there is no figure of this {type(record).__name__}")
