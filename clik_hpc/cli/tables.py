"""Results as a person reads them."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.console import RenderableType

from clik_hpc import _digits
from clik_hpc._digits import rounded
from clik_hpc._result import Curve, Mode, Observable, Result, Terms, Value
from clik_hpc.cli.output import plain, table
from clik_hpc.models.language.messages import runs
from clik_hpc.report import text

_MOST_POINTS = 11
"""Of a curve, in a table."""


def with_error(value: Value | None) -> str:
    return "-" if value is None else _digits.with_error(value.value, value.error)


def term_lines(entries: Sequence[Terms]) -> Iterator[RenderableType]:
    for terms in entries:
        yield plain(f"{terms.place} = {terms.written}", "bold")
        yield f"    {terms.extent}{':' * bool(terms.expanded)}"
        yield from (f"      {line}" for line in terms.expanded)


def result_tables(result: Result) -> Iterator[RenderableType]:
    rows = [
        (
            text.subscript("λ", number),
            rounded(mode.re, mode.error),
            _imaginary(mode),
            f"{mode.error:.1e}",
            _remarks(mode, text.sector_name(result, mode.sector), is_steady=number == 1),
        )
        for number, mode in enumerate(result.modes, start=1)
    ]
    if rows or not result.curves:
        yield table(["mode", ">Re λ", ">Im λ", ">error", ""], rows)
    measured = [
        row for name, found in (result.observables | result.derived).items() for row in _rows(name, found)
    ]
    top = result.top_level_weight
    measured += [("weight in the top level", top)] if top is not None else []
    if measured:
        yield ""
        rows_of_values = [
            (name, text.coverage(found), _values(found), _error(found)) for name, found in measured
        ]
        yield table(["observable", "at", "steady-state value", "error"], rows_of_values)
    for place, curve in result.curves.items():
        yield from _curve_table(place, curve)
    yield ""
    if result.gap:
        yield plain(f"gap = {with_error(result.gap)}", "bold")
    if not result.unique_steady_state and (result.modes or not result.curves):
        yield f"steady state: {text.uniqueness(result)}"
    if len(result.sectors) > 1 and result.searched:
        yield f"sectors searched or bounded: {runs(result.sectors)}"
    if result.followed:
        yield "started from the point before"
    yield from (f"{place} = {cut}" for place, cut in result.cuts.items())
    if result.analysis:
        yield f"analysis (in --json and in the report): {', '.join(result.analysis)}"
    yield from (f"note: {note}" for note in result.notes)
    reach = f" at T = {result.time:.3g}, χ = {result.bond_dimension}" if result.time else ""
    yield (
        plain(f"converged{reach}", "green")
        if result.converged
        else plain(f"NOT CONVERGED{reach}", "bold red")
    )


def _curve_table(place: str, curve: Curve) -> Iterator[RenderableType]:
    count, where = len(curve.points), text.coverage(curve.at(0))
    shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
    rows = [(f"{curve.points[k]:g}", _values(curve.at(k)), _largest_error(curve.at(k))) for k in shown]
    yield ""
    yield plain(place + f" at {where}" * bool(where) + ", not converged" * (not curve.converged), "bold")
    yield table([f">{curve.along}", "value", "error"], rows)
    if len(shown) < count:
        yield f"({len(shown)} of {count} rows; all are in --json and in the report)"


def _rows(name: str, found: Observable) -> Iterator[tuple[str, Observable]]:
    """A list of expressions gets a line for each, since each may have sites of its own."""
    if found.axes[:1] != ["row"]:
        yield name, found
        return
    width = found.shape[1]
    for k in range(len(found)):
        entries = slice(k * width, (k + 1) * width)
        own = {key: getattr(found, key)[k] for key in ("re", "im", "error")}
        own["indices"] = [index[1:] for index in found.indices[entries]]
        own["sites"] = found.sites and found.sites[entries]
        yield f"{name}[{k}]", found.model_copy(update=own | {"axes": found.axes[1:]})


def _imaginary(mode: Mode) -> str:
    return f"±{rounded(mode.im, mode.error)}" if mode.im else "0"


def _remarks(mode: Mode, sector: str, *, is_steady: bool) -> str:
    remarks = {
        "steady state": is_steady,
        "not converged": not mode.converged,
        f"multiplicity {mode.multiplicity}": (mode.multiplicity or 1) > 1,
        "exceptional point": mode.exceptional,
        f"sector {sector}": mode.sector,
        "mirror even": mode.mirror == 1,
        "mirror odd": mode.mirror == -1,
    }
    return ", ".join(remark for remark, holds in remarks.items() if holds)


def _values(found: Observable) -> str:
    if np.ndim(found.re) == 2:
        return "{} × {} matrix (in --json and in the report)".format(*np.shape(found.re))
    error = max(float(np.max(found.error)), 1e-5 if np.ndim(found.re) else 0)
    return "  ".join(map(lambda re, im: _complex(re, im, error), np.ravel(found.re), np.ravel(found.im)))


def _complex(re: float, im: float, error: float) -> str:
    if abs(im) <= max(error, 1e-12):
        return rounded(re, error)
    return f"{rounded(re, error)}{'+' if im > 0 else '-'}{rounded(abs(im), error)}i"


def _largest_error(found: Observable) -> str:
    return f"{'≤ ' if np.ndim(found.error) else ''}{np.max(found.error):.1e}"


def _error(found: Observable) -> str:
    return _largest_error(found) + ", not converged" * (not found.converged)
