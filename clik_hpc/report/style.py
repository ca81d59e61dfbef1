"""The look of every figure, and the plate that carries a figure with its numbers."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from clik_hpc._result import Value
from clik_hpc.report.text import assignments

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
MARKERS = "osD^v<>p"
GREY = "#8a8a8a"
COLUMN_INCHES = 3.4
PANEL_INCHES = 2.8
LEGEND_CHARACTERS = 50
LEGEND_ROWS, ROW_INCHES = 2, 0.155
"""A panel has room for so many rows of a legend, and grows by this much for each further one."""
NEAREST_TICKS = 0.08
"""Of an axis's length: labels of three digits that are nearer than this run together."""
MOST_SERIES = 6
"""How many modes or entries a panel shows; the CSV holds them all."""

_GREEK = (  # noqa: SIM905
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega "
    "Gamma Delta Theta Lambda Sigma Phi Psi Omega"
).split()

_RC = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 0.9,
    "legend.handletextpad": 0.4,
    "legend.borderaxespad": 0.1,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.2,
    "lines.markeredgewidth": 0.9,
    "errorbar.capsize": 2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.hashsalt": "clik",
}


@dataclass(frozen=True)
class Plate:
    """A figure, and the numbers in it."""

    name: str
    title: str
    caption: str
    figure: Figure
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


def style() -> AbstractContextManager[None]:
    """Figures are drawn and saved inside this context, whatever the user's own settings."""
    return matplotlib.style.context(["default", _RC])


def panels(count: int = 1) -> tuple[Figure, list[Axes]]:
    """A row of panels, each a journal column wide."""
    figure = Figure(figsize=(COLUMN_INCHES * count, PANEL_INCHES), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def look(number: int, *, filled: bool = True) -> dict[str, Any]:
    """The colour and marker of a series. Open markers mean: not converged, or left out."""
    colour = COLOURS[number % len(COLOURS)]
    face = colour if filled else "white"
    return {"color": colour, "marker": MARKERS[number % len(MARKERS)], "markerfacecolor": face}


def verbatim(text: str) -> str:
    """A user's text as a label: never read as a formula, nor hidden from a legend by its underscore."""
    text = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    text = text if len(text) <= 40 else text[:39].rstrip("\\") + "…"
    return " " + text if text.startswith("_") else text


def symbol(name: str) -> str:
    """A parameter's name as a journal sets it: L in italics, and gamma as γ. Any other stays as it is."""
    if name in _GREEK:
        return f"$\\{name}$"
    return f"${name}$" if re.fullmatch("[A-Za-z]", name) else verbatim(name)


def series_label(parameters: Mapping[str, Any]) -> str:
    """U = 0.16, γ = 2"""
    return ", ".join(symbol(name) + verbatim(assignments({"": value})) for name, value in parameters.items())


def mode_label(number: int) -> str:
    """Modes count from 1, as in the paper: λ₁ is the steady state's."""
    return rf"$\lambda_{{{number + 1}}}$"


def integer_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def size_ticks(axes: Axes, values: Sequence[float]) -> None:
    """A logarithmic x axis, labelled at the values themselves."""
    axes.set_xscale("log")
    shown: list[float] = []
    for value in sorted(set(values), reverse=True):
        if not shown or shown[-1] / value > (max(values) / min(values)) ** NEAREST_TICKS:
            shown.append(value)
    axes.set_xticks(shown, [f"{value:g}" for value in shown])
    axes.set_xticks([], minor=True)


def course(axes: Axes, times: Sequence[float]) -> Sequence[float]:
    """Label the x axis for the stages of a run, and give their places. Sweeps have no T, so are counted."""
    if all(times):
        axes.set_xlabel("time $T$")
        return times
    axes.set_xlabel("stage of the run")
    integer_ticks(axes)
    return range(1, len(times) + 1)


def log_y(axes: Axes) -> None:
    """A logarithmic y axis, once the data are drawn, unless none of them is positive."""
    values = np.array([y for line in axes.lines for y in np.ravel(line.get_ydata())], float)
    values = values[values > 0]
    if not len(values):
        return
    axes.set_yscale("log")
    if 1e-3 < values.min() < values.max() < min(50 * values.min(), 1e4):
        dense = values.max() < 4 * values.min()
        axes.yaxis.set_major_locator(MaxNLocator(5) if dense else LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def pair(value: Value | None) -> tuple[float | None, float | None]:
    """The cells of a value and its error."""
    return (value.value, value.error) if value else (None, None)


def positive(values: Any) -> np.ndarray:
    """NaN for what a logarithmic axis cannot show, None among it."""
    array = np.array(values, dtype=float)
    return np.where(array > 0, array, np.nan)


def legend(axes: Axes) -> None:
    """Above the panel, where it covers no data. It names every series that has a look of its own."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    looks = len(COLOURS) * len(MARKERS)
    if len(labels) > looks:
        handles = [*handles[:looks], Line2D([], [], linestyle="")]
        labels = [*labels[:looks], f"and {len(labels) - looks} more"]
    widest = max(len(re.sub(r"\\[a-z]+", "x", re.sub(r"[${}_]", "", label))) for label in labels)
    columns = max(LEGEND_CHARACTERS // (widest + 6), 1)
    axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns)
    if isinstance(figure := axes.figure, Figure):
        needed = PANEL_INCHES + ROW_INCHES * (math.ceil(len(labels) / columns) - LEGEND_ROWS)
        figure.set_figheight(max(figure.get_figheight(), needed))
