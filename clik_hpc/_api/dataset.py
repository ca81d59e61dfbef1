"""A scan as an xarray dataset."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray

from clik_hpc._result import Curve, Observable
from clik_hpc.analysis.records import Average
from clik_hpc.analysis.scaling import Point, arrays

_OF_A_RUN = ("gap", "gap_error", "converged")


def as_dataset(points: Sequence[Point], scanned: Sequence[str], *, averaged: bool) -> xarray.Dataset:
    """NaN stands where a point has no value, and where a short chain lacks the entries of a long one."""
    coordinates, places = {}, np.zeros((len(points), len(scanned)), int)
    for k, name in enumerate(scanned):
        coordinates[name], places[:, k] = _axis([parameters.get(name) for parameters, _ in points])
    shape = tuple(map(len, coordinates.values()))
    known = [(tuple(place), found) for place, (_, found) in zip(places, points, strict=True) if found]

    own: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in _OF_A_RUN}
    own |= {"converged": np.zeros(shape, bool)} | ({"samples": np.zeros(shape, int)} if averaged else {})
    for place, found in known:
        own["converged"][place] = found.converged
        if found.gap:
            own["gap"][place], own["gap_error"][place] = found.gap.value, found.gap.error
        if isinstance(found, Average):
            own["samples"][place] = found.samples
    variables = {_free(name, scanned, "run_"): (tuple(scanned), values) for name, values in own.items()}

    tables = [
        (place, arrays(found) | {_curve_name(key): curve for key, curve in found.curves.items()})
        for place, found in known
    ]
    names = dict.fromkeys(name for _, table in tables for name in table)
    for name in names:
        measured = [(place, table[name]) for place, table in tables if name in table]
        indices, values, errors = _entries(measured, shape)
        dimensions = list(scanned)
        for axis, own_values in zip(_axes(measured[0][1]), indices, strict=False):
            # Observables share an index where it takes the same values, so that they combine entry by entry.
            others = [each for each, taken in coordinates.items() if not np.array_equal(taken, own_values)]
            dimensions.append(_free(axis, [*dimensions, *others, *variables, *names], f"{name}_"))
            coordinates[dimensions[-1]] = own_values
        taken = [*coordinates, *variables]
        label = _free(name, [*taken, *(each.removesuffix("_error") for each in taken)], "observable_")
        variables |= {label: (tuple(dimensions), values), f"{label}_error": (tuple(dimensions), errors)}
    return xarray.Dataset(variables, coordinates)


def _axis(values: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The coordinate, and each value's place in it. Numbers rise; lists and complex numbers become text."""
    if all(isinstance(value, int | float) for value in values):
        return np.unique(values, return_inverse=True)
    texts = {text: k for k, text in enumerate(dict.fromkeys(map(str, values)))}
    return np.array(list(texts)), np.array([texts[str(value)] for value in values])


def _curve_name(place: str) -> str:
    """evolution_density for "evolution.observables.density"."""
    return place.replace(".observables.", ".", 1).replace(".", "_")


def _listed(array: Observable) -> list[np.ndarray]:
    """For each axis, the value that it takes in each entry."""
    if isinstance(array, Curve):
        row = array.at(0)
        return [np.repeat(array.points, np.size(row.re)), *(np.tile(own, len(array)) for own in _listed(row))]
    return list(np.array(array.indices or [list(index) for index in np.ndindex(array.shape)], int).T)


def _axes(array: Observable) -> list[str]:
    return ([array.along] if isinstance(array, Curve) else []) + (array.axes or ["i", "j"])


def _entries(
    measured: Sequence[tuple[tuple[int, ...], Observable]], shape: tuple[int, ...]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The values of each index of one observable, and its values and errors over the whole scan."""
    listed = [_listed(each) for _, each in measured]
    indices = [np.unique(np.concatenate(column)) for column in zip(*listed, strict=True)]
    errors = np.full((*shape, *map(len, indices)), np.nan)
    values = errors.astype(float if all(each.hermitian for _, each in measured) else complex)
    for (place, each), own in zip(measured, listed, strict=True):
        at: Any = (*place, *map(np.searchsorted, indices, own))
        entries = (-1,) * bool(indices)
        values[at], errors[at] = np.reshape(np.array(each), entries), np.reshape(each.error, entries)
    return indices, values, errors


def _free(name: str, taken: Collection[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name
