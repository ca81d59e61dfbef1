"""Figures of expectation values: profiles, correlation matrices, and their course in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from clik_hpc._result import Observable
from clik_hpc.analysis.correlations import fitted_curve
from clik_hpc.analysis.records import Correlations, ModeExpectations, Relaxation
from clik_hpc.report.entries import ENTRY_COLUMNS, Axis, EntryNames
from clik_hpc.report.style import (
    COLOURS,
    MOST_SERIES,
    Plate,
    course,
    integer_ticks,
    legend,
    look,
    mode_label,
    panels,
    verbatim,
)
from clik_hpc.report.text import with_error

CROWDED = 24
"""Points across a journal column."""


def _arrays(observable: Observable) -> tuple[np.ndarray, np.ndarray]:
    return np.array(observable.re) + 1j * np.array(observable.im), np.array(observable.error)


def entry_rows(observable: Observable) -> Iterator[tuple[Any, ...]]:
    (values, errors), names = _arrays(observable), EntryNames(observable)
    for index in np.ndindex(values.shape):
        yield names.cells(index, values[index], errors[index])


def _is_complex(values: np.ndarray, errors: np.ndarray) -> bool:
    return bool(np.any(np.abs(values.imag) > errors + 1e-9 * np.abs(values).max()))


def marks(number: int, points: int) -> dict[str, Any]:
    """With smaller marks where there are many, so that they do not run together."""
    return look(number) | ({"markersize": 2.6, "capsize": 1} if points > CROWDED else {})


def _profile(axes: Axes, along: Axis, values: np.ndarray, errors: np.ndarray, label: str) -> None:
    parts = {"Re": values.real, "Im": values.imag} if _is_complex(values, errors) else {"": values.real}
    for k, (part, heights) in enumerate(parts.items()):
        axes.errorbar(along.places, heights, errors, label=part or None, **marks(k, len(values)))
    # A flat profile is drawn flat, not as its magnified rounding.
    low, high = axes.get_ylim()
    least = 1e-2 * max(abs(low), abs(high))
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    axes.set_ylabel(label)
    along.mark(axes.xaxis)
    legend(axes)


def _heat_map(axes: Axes, names: EntryNames, values: np.ndarray, errors: np.ndarray, label: str) -> None:
    modulus = _is_complex(values, errors)
    shown = np.abs(values) if modulus else values.real
    reach = np.abs(shown).max()
    signed = min(-shown.min(), shown.max()) > 1e-3 * reach
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "viridis"}
    image = axes.imshow(shown, interpolation="none", aspect="auto", **colours)
    axes.figure.colorbar(image, ax=axes, label=f"|{label}|" if modulus else label)
    axes.tick_params(direction="out", top=False, right=False)
    names.along(0).mark(axes.xaxis, counted=True)
    names.across().mark(axes.yaxis, counted=True)


def observable_plate(name: str, observable: Observable) -> Plate:
    """For one or two free indices, or for a list of expressions."""
    (values, errors), names = _arrays(observable), EntryNames(observable)
    caption = "In the steady state, with errors."
    if observable.axes[:1] == ["row"] and len(values) <= MOST_SERIES:  # each row may have sites of its own
        figure, (axes,) = panels()
        alike = len({names.along(k).label for k in range(len(values))}) == 1
        rows = [names.along(k) if alike else names.indexed(k) for k in range(len(values))]
        modulus = _is_complex(values, errors)
        for k, along in enumerate(rows):
            heights = np.abs(values[k]) if modulus else values[k].real
            axes.errorbar(along.places, heights, errors[k], label=names.row(k), **marks(k, len(heights)))
        Axis(rows[0].label, np.unique([along.places for along in rows])).mark(axes.xaxis)
        axes.set_ylabel(f"|{verbatim(name)}|" if modulus else verbatim(name))
        legend(axes)
    elif values.ndim == 2:
        figure, (matrix, axes) = panels(2)
        _heat_map(matrix, names, values, errors, verbatim(name))
        row = len(values) // 4
        _profile(axes, names.along(row), values[row], errors[row], f"{verbatim(name)} at {names.row(row)}")
        caption = "In the steady state: the whole matrix, and one row with its errors."
    else:
        figure, (axes,) = panels()
        _profile(axes, names.along(), values.ravel(), errors.ravel(), verbatim(name))
    caption += "" if observable.converged else " Not converged."
    return Plate(f"observable-{name}", name, caption, figure, ENTRY_COLUMNS, list(entry_rows(observable)))


def decay_plate(name: str, record: Correlations) -> Plate:
    values, errors = _arrays(record.matrix)
    fit, origin = record.fit, len(values) // 4
    tail, tail_errors = np.abs(values[origin, origin:]), errors[origin, origin:]
    figure, (axes,) = panels()
    axes.errorbar(range(len(tail)), tail, tail_errors, linestyle="", label="steady state", **look(0))
    caption = f"N₀ = {with_error(record.occupation.value, record.occupation.error)}. "
    fitted = {}
    if fit is None:
        caption += "The chain is too short, or the tail too faint beside its errors, to fit a length."
    else:
        smooth = np.linspace(fit.distances[0], fit.distances[-1])
        axes.plot(smooth, fitted_curve(fit, smooth), color=COLOURS[1], label="fit")
        fitted = dict(zip(fit.distances, fitted_curve(fit, np.array(fit.distances)), strict=True))
        length = f"ξ = {with_error(fit.length.value, fit.length.error)}" if fit.length else "no finite ξ"
        caption += f"The fit c₁ exp(−r/ξ) / r^c₂ + c₃ gives {length}."
        if fit.exceeds_chain:
            caption += " Since ξ > L, the chain is too short to show it: do not trust this length."
    names = EntryNames(record.matrix)
    first, columns = names.across().places[origin], names.indexed(origin).places
    if (np.diff(columns) == 1).all():
        axes.set(xlabel="distance $r$", ylabel=f"$|C({first}, {columns[origin]} + r)|$")
    else:
        axes.set(xlabel=f"distance $r$ from $j$ = {columns[origin]}, in entries", ylabel=f"$|C({first}, j)|$")
        caption += " Distances and ξ count the matrix's entries, not the sites between them."
    integer_ticks(axes)
    legend(axes)
    return Plate(
        f"decay-{name}",
        f"Decay of {name}",
        caption,
        figure,
        ("distance", "modulus", "error", "fit", "i", "j"),
        [(r, tail[r], tail_errors[r], fitted.get(r), first, columns[origin + r]) for r in range(len(tail))],
    )


def occupation_plate(name: str, record: Correlations) -> Plate:
    figure, (axes,) = panels()
    final = record.occupation
    axes.axhspan(final.value - final.error, final.value + final.error, color=COLOURS[0], alpha=0.15, lw=0)
    axes.axhline(final.value, color=COLOURS[0], linewidth=0.6, linestyle=":")
    series = {"Krylov space": record.krylov_history, "evolved state": record.evolved_history}
    places = (
        course(axes, [at.time for at in record.krylov_history]),
        [at.time for at in record.evolved_history],
    )
    for k, (label, history) in enumerate(series.items()):
        if history:
            times, values = zip(
                *sorted(zip(places[k], (at.value for at in history), strict=True)), strict=True
            )
            axes.plot(
                times,
                values,
                label=label,
                markersize=3,
                markevery=1 + len(times) // 25,
                zorder=3 - k,
                **look(k),
            )
    axes.set_ylabel("$N_0$")
    legend(axes)
    return Plate(
        f"occupation-{name}",
        f"N₀ of {name} during the run",
        "The largest eigenvalue of the matrix as the run went on. The band is the result with its error.",
        figure,
        ("source", "time", "bond_dimension", "occupation"),
        [
            (label, at.time, at.bond_dimension, at.value)
            for label, history in series.items()
            for at in history
        ],
    )


def mode_expectations_plate(name: str, record: ModeExpectations) -> Plate:
    known = {k: mode for k, mode in enumerate(record.modes) if mode is not None}
    shown = {k: _arrays(mode) for k, mode in known.items() if 0 < k <= MOST_SERIES or len(known) == 1}
    if all(values.size == 1 for values, _ in shown.values()):
        figure, (axes,) = panels()
        heights, errors = np.array([[np.abs(a).item() for a in _arrays(m)] for m in known.values()]).T
        axes.errorbar([k + 1 for k in known], heights, errors, linestyle="", **look(0))
        axes.set(xlabel="mode $j$", ylabel=f"|Tr({verbatim(name)} $r_j$)|")
        integer_ticks(axes)
    else:
        figure, both = panels(2)
        names = EntryNames(next(iter(known.values())))
        for axes, part, title in zip(both, (np.real, np.imag), ("Re", "Im"), strict=True):
            for k, (values, errors) in shown.items():
                row = (len(values) // 4,) if values.ndim == 2 else ()
                along, heights = names.along(*row), part(values[row])
                axes.errorbar(
                    along.places, heights, errors[row], label=mode_label(k), **marks(k, len(heights))
                )
            along.mark(axes.xaxis)
            axes.set_ylabel(f"{title} Tr({verbatim(name)} $r_j$)" + (f" at {names.row(*row)}" if row else ""))
        both[1].sharey(both[0])
        both[0].autoscale()
        legend(both[0])
    return Plate(
        f"modes-{name}",
        f"{name} in each mode",
        "The pattern that each right mode carries. A decaying mode has norm 1, and the phase that makes "
        "its largest entry positive.",
        figure,
        ("mode", *ENTRY_COLUMNS),
        [(k + 1, *entry) for k, mode in known.items() for entry in entry_rows(mode)],
    )


def relaxation_plate(record: Relaxation) -> Plate:
    # A time with no value holds None, which becomes NaN and leaves a gap.
    values, errors = (
        np.array(record.re, float) + 1j * np.array(record.im, float),
        np.array(record.error, float),
    )
    known = np.isfinite(values).all(axis=1)
    is_complex = known.any() and _is_complex(values[known], errors[known])
    parts = {"Re ": values.real, "Im ": values.imag} if is_complex else {"": values.real}
    figure, every = panels(len(parts))
    count, names = values.shape[1], EntryNames(record)
    shades = ScalarMappable(Normalize(0, max(count - 1, 1)), colormaps["viridis"])
    for axes, (part, curves) in zip(every, parts.items(), strict=True):
        for k in np.unique(np.linspace(0, count - 1, MOST_SERIES).round().astype(int)):
            colour = shades.to_rgba(0.9 * k) if count > MOST_SERIES else COLOURS[k]
            label = names.entry(tuple(map(int, np.unravel_index(k, record.shape)))) if count > 1 else None
            axes.plot(record.times, curves[:, k], color=colour, label=label)
            band = curves[:, k] - errors[:, k], curves[:, k] + errors[:, k]
            axes.fill_between(
                record.times, *band, color=colour, alpha=0.25 / min(count, MOST_SERIES) ** 0.7, linewidth=0
            )
        axes.set(xlabel="time $t$", ylabel=part + verbatim(record.observable or "expectation"))
        axes.update_datalim([(time, 0) for time in record.times], updatey=False)
        axes.margins(x=0)
        if known.any():  # The curves set the window: at early times the bands are far wider.
            margin = max(0.25 * np.ptp(curves[known]), 2 * errors[known][-1].max(), 1e-9)
            axes.set_ylim(curves[known].min() - margin, curves[known].max() + margin)
    legend(every[0])
    return Plate(
        f"relaxation-{record.observable}-{record.state}",
        f"Relaxation of {record.observable} from {record.state}",
        "At each time from evolution or from the slow modes, whichever errs less. The bands are the errors."
        + " Where neither gives a value, there is no curve." * (not known.all()),
        figure,
        ("time", *ENTRY_COLUMNS[:-1], "omitted", "site"),
        [
            (time, *cells, record.omitted[t], site)
            for t, time in enumerate(record.times)
            for k, index in enumerate(np.ndindex(record.shape))
            for *cells, site in [names.cells(index, values[t, k], errors[t, k])]
        ],
    )
