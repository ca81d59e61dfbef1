"""The figure of a `Curve`: values against time, frequency or a field, whichever question they answer."""

import numpy as np
from matplotlib.axes import Axes

from clik_hpc._result import Curve
from clik_hpc.report.entries import ENTRY_COLUMNS, EntryNames
from clik_hpc.report.style import MOST_SERIES, Plate, legend, look, panels, verbatim

_MOST_MARKED = 25
"""Points. With more, a curve is a plain line."""


def curve_plate(place: str, curve: Curve) -> Plate:
    """Lines in their bands of error; and, where the entries are many, a map of them all beside those."""
    values = np.add(curve.re, 1j * np.array(curve.im)).reshape(len(curve.points), -1)
    errors, label = np.reshape(curve.error, values.shape), verbatim(place.rpartition(".")[2])
    names, shape = EntryNames(curve.at(0)), curve.shape[1:]
    is_complex = (np.abs(values.imag) > errors + 1e-12).any()
    parts = {f"Re {label}": values.real, f"Im {label}": values.imag} if is_complex else {label: values.real}
    is_mapped = len(shape) == 1 and shape[0] > MOST_SERIES and len(curve.points) > 1
    figure, every = panels(len(parts) + is_mapped)
    shown = np.unique(np.linspace(0, values.shape[1] - 1, MOST_SERIES).round().astype(int))
    for axes, (part, lines) in zip(every, parts.items(), strict=False):
        for number, k in enumerate(shown):
            style = look(number)
            if len(curve.points) > _MOST_MARKED:
                style["marker"] = ""
            entry = names.entry(tuple(map(int, np.unravel_index(k, shape)))) if shape else None
            axes.plot(curve.points, lines[:, k], label=entry, **style)
            band = lines[:, k] - errors[:, k], lines[:, k] + errors[:, k]
            axes.fill_between(curve.points, *band, color=style["color"], alpha=0.25, linewidth=0)
        axes.set(xlabel=curve.along, ylabel=part)
    legend(every[0])
    if is_mapped:
        _map(
            every[-1], curve, names, *((np.abs(values), f"|{label}|") if is_complex else (values.real, label))
        )
    return Plate(
        place,
        place,
        "The bands are the errors." + " Not all values meet the tolerance." * (not curve.converged),
        figure,
        (curve.along, *ENTRY_COLUMNS),
        [
            (point, *names.cells(index, values[row, k], errors[row, k]))
            for row, point in enumerate(curve.points)
            for k, index in enumerate(np.ndindex(shape))
        ],
    )


def _map(axes: Axes, curve: Curve, names: EntryNames, values: np.ndarray, label: str) -> None:
    along, order = names.along(), np.argsort(curve.points)
    columns, rows = np.arange(len(along.places)), np.array(curve.points)[order]
    mesh = axes.pcolormesh(columns, rows, values[order], shading="nearest", rasterized=True)
    along.mark(axes.xaxis, counted=True)
    axes.set_ylabel(curve.along)
    axes.figure.colorbar(mesh, ax=axes, label=label)
