"""A campaign as a person reads it: its points or their averages, and its fits."""

from collections.abc import Iterator, Sequence

from rich.console import RenderableType

from clik_hpc._result import Value
from clik_hpc.analysis.records import Fit, GapFit
from clik_hpc.analysis.scaling import arrays
from clik_hpc.analysis.scan import Scan
from clik_hpc.cli.output import table
from clik_hpc.cli.tables import with_error
from clik_hpc.report.text import AVERAGE_ERRORS, assignments

_COLUMNS = 2
"""Numbers with their errors that fit beside a point's label and state, on 120 characters."""


def point_tables(scan: Scan, labels: Sequence[str], states: Sequence[str]) -> Iterator[RenderableType]:
    """The gap and the single numbers of each of `scan.points`, in as many tables as they need."""
    gaps: list[Value | None] = [found.gap if found else None for _, found in scan.points]
    columns = [("gap", gaps)] * (any(gaps) or not scan.columns) + scan.columns
    for first in range(0, len(columns), _COLUMNS):
        headings, values = zip(*columns[first : first + _COLUMNS], strict=True)
        rows = zip(labels, *(map(with_error, column) for column in values), states, strict=True)
        yield from [""] * bool(first)
        yield table(["point", *(" " * heading.startswith(">") + heading for heading in headings), ""], rows)


def average_tables(scan: Scan) -> Iterator[RenderableType]:
    labels = [assignments(mean.parameters) or "all" for mean in scan.averages]
    states = [
        f"mean of {mean.samples}{', not converged' * (not mean.converged)}" if mean.samples else "no result"
        for mean in scan.averages
    ]
    yield from point_tables(scan, labels, states)
    yield AVERAGE_ERRORS
    names = dict.fromkeys(name for mean in scan.averages for name in (*arrays(mean), *mean.curves))
    if others := [name for name in names if name not in scan.single_numbers]:
        yield f"in --json and in the report: {', '.join(others)}"
    for label, mean in zip(labels, scan.averages, strict=True):
        yield from (f"{label}: {note}" for note in mean.notes)


def fit_lines(fits: Sequence[Fit]) -> Iterator[str]:
    for fit in fits:
        name, size = "gap" if isinstance(fit, GapFit) else fit.fitted, fit.size
        where = "".join(f"{key} = {value}: " for key, value in fit.parameters.items())
        if not fit.exponent:
            yield from [f"{where}no fit of {name}. {fit.note}"] * (not isinstance(fit, GapFit))
            continue
        law = f"{name} = a / {size}^α with α = {with_error(fit.exponent)}, a = {with_error(fit.prefactor)}"
        if fit.power_law is False:
            what = "the gap" if isinstance(fit, GapFit) else name
            yield f"{where}no single power of {size} fits {what}; the local exponents are {fit.trend}:"
            for local in fit.local_exponents:
                small, large = local.sizes
                yield f"  {size} = {small:g} to {large:g}: {with_error(local.exponent)}"
            yield f"  on average, {law}"
        else:
            yield where + law
        if fit.note:
            yield f"  {fit.note}"
