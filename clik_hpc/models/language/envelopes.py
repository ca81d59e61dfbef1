"""Functions of the time t, as the coefficients of a model hold them, and where they need care.

An envelope is a tree of tuples, such as ("cos", ("*", ("number", 2.0), ("t",))). No sampling alone can find a
pulse of unknown width, so `resolve` works up from the leaves of the tree. Where a function's argument is
resolved, the function can hide a peak only at an extremum of that argument. So each of those becomes an edge
of the mesh, as does each kink of abs, min and max, and each jump of // and %.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from clik_hpc._errors import InputError

Envelope = tuple[Any, ...]
TIME: Envelope = ("t",)
MOST_CELLS = 200_000

_POINTS = np.cos(np.linspace(np.pi, 0, 21))
_TAIL = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))[-4:].T
"""From values at the `_POINTS` to their last Chebyshev coefficients."""
_GAUSS = legendre.leggauss(16)
_RESOLVED = 1e-10
"""Of a function's size on a cell: what a polynomial may miss of it."""
_INSTANT = 1e-13
"""Of the last time. Samples keep this far from an edge, so that a jump there counts for neither side."""
_POLE = 1e-3
"""An area that a finite coefficient does not have within a few instants."""
_LINEAR = ("t", "number", "+", "*", "conj", "real", "imag")


def _root(x: np.ndarray) -> np.ndarray:
    return np.sqrt(x if np.iscomplexobj(x) else np.where((x < 0) & (x > -1e-14), 0, x))  # a zero, rounded


_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "+": lambda *parts: reduce(np.add, parts),
    "*": lambda *parts: reduce(np.multiply, parts),
    "**": np.power,
    "//": np.floor_divide,
    "%": np.mod,
    "min": np.minimum,
    "max": np.maximum,
    "sqrt": _root,
}


def evaluate(envelope: Envelope, times: np.ndarray) -> np.ndarray:
    name, *parts = envelope
    if name in ("t", "number"):
        return np.full(np.shape(times), parts[0]) if parts else times
    with np.errstate(all="ignore"):
        return (_FUNCTIONS.get(name) or getattr(np, name))(*(evaluate(part, times) for part in parts))


def is_real(envelope: Envelope) -> bool:
    name, *parts = envelope
    if name == "number":
        return not isinstance(parts[0], complex)
    return name in ("abs", "real", "imag") or all(map(is_real, parts))


def written(envelope: Envelope, bracketed: bool = False) -> str:
    name, *parts = envelope
    if name in ("t", "number"):
        return f"{parts[0]:.6g}" if parts and is_real(envelope) else f"({parts[0]:.6g})" if parts else name
    if name.isalpha():
        return f"{name}({', '.join(map(written, parts))})"
    text = f" {name} ".join(written(part, name != "+") for part in parts).replace("+ -", "- ")
    return f"({text})" if bracketed else text


class Mesh(NamedTuple):
    edges: np.ndarray
    """Between two of these, each function is a polynomial of low degree, up to rounding."""
    kinks: np.ndarray
    """Those edges at which a function or its slope may jump."""


def resolve(envelope: Envelope, start: float, end: float) -> Mesh:
    """Raises InputError where it has no value."""
    name, *parts = envelope
    meshes = [resolve(part, start, end) for part in parts if isinstance(part, tuple)]
    edges = _joined([start, end], *(mesh.edges for mesh in meshes))
    kinks = np.concatenate([[], *(mesh.kinks for mesh in meshes)])
    if name in _LINEAR:
        return Mesh(edges, kinks)
    if name in ("min", "max"):
        parts = [("+", parts[0], ("*", ("number", -1.0), parts[1]))]
    elif name in ("//", "%"):
        parts = [("*", parts[0], ("**", parts[1], ("number", -1.0)))]
    for part in parts:
        for side in ("real",) if is_real(part) else ("real", "imag"):
            edges = _joined(edges, _extrema(partial(evaluate, (side, part)), edges))
    if name in ("cosh", "sinh", "**"):  # these may overflow everywhere but near a zero
        edges = _joined(edges, _changes(partial(evaluate, ("signbit", ("real", parts[0]))), edges))
    if name in ("abs", "min", "max", "//", "%") and is_real(parts[0]):
        branch = ("floor" if name in ("//", "%") else "signbit", parts[0])
        while len(found := _changes(partial(evaluate, branch), edges)):
            before, edges = len(edges), _joined(edges, found)
            if len(edges) == before:
                break
        sides = evaluate(branch, _samples(edges)[:, [0, -1]])
        kinks = np.concatenate([kinks, edges[1:-1][sides[:-1, 1] != sides[1:, 0]]])
    return Mesh(_refined(envelope, edges), kinks)


def _joined(edges: Any, *more: np.ndarray) -> np.ndarray:
    """Without cells too short to be sampled."""
    start, end, least = edges[0], edges[-1], 3 * _INSTANT * edges[-1]
    inner = np.unique(np.concatenate([edges, *more]))
    inner = inner[(np.diff(inner, prepend=start) > least) & (inner < end - least)]
    if len(inner) > MOST_CELLS:
        raise InputError(f"it changes more than {MOST_CELLS:,} times before t = {end:g}")
    return np.concatenate([[start], inner, [end]])


def _samples(edges: np.ndarray) -> np.ndarray:
    """A row of rising times for each cell."""
    return _within(edges[:-1], edges[1:], edges[-1])


def _within(lower: np.ndarray, upper: np.ndarray, end: float) -> np.ndarray:
    return (lower + upper)[:, None] / 2 + ((upper - lower) / 2 - _INSTANT * end)[:, None] * _POINTS


def _extrema(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    times = _samples(edges)
    values, found = function(times), []
    for sign in (1, -1):
        # A sample that is no lower than its neighbours, and above one of them by more than rounding.
        own = np.pad(sign * values, ((0, 0), (1, 1)), "edge")
        here, neighbours = own[:, 1:-1], np.array([own[:, :-2], own[:, 2:]])
        with np.errstate(invalid="ignore"):
            is_peak = (here >= neighbours.max(axis=0)) & (
                here > neighbours.min(axis=0) + 1e-13 * np.abs(here)
            )
        cell, point = np.nonzero(is_peak)
        ends = [times[cell, np.clip(point + step, 0, len(_POINTS) - 1)] for step in (-1, 1)]
        lower, upper = ends
        for _ in range(55 * bool(len(cell))):
            a, b = 0.55 * lower + 0.45 * upper, 0.45 * lower + 0.55 * upper
            rises = sign * function(a) < sign * function(b)
            lower, upper = np.where(rises, a, lower), np.where(rises, upper, b)
        beside = np.maximum(sign * function(ends[0]), sign * function(ends[1]))
        found.append(lower[sign * function(lower) > beside + 1e-13 * np.abs(np.nan_to_num(beside))])
    return np.concatenate(found)


def _changes(branch: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Between any two samples of a cell that are on different branches, one time at which that changes."""
    times = _samples(edges)
    values = np.nan_to_num(branch(times).astype(float))
    differs = values[:, :-1] != values[:, 1:]
    lower, upper, first = times[:, :-1][differs], times[:, 1:][differs], values[:, :-1][differs]
    for _ in range(55 * bool(len(lower))):
        middle = (lower + upper) / 2
        stays = branch(middle) == first
        lower, upper = np.where(stays, middle, lower), np.where(stays, upper, middle)
    return upper


def _refined(envelope: Envelope, edges: np.ndarray) -> np.ndarray:
    """Cells are halved until a polynomial fits, or misses a negligible area. A part may overflow, as cosh."""
    lower, upper, end, size = edges[:-1], edges[1:], edges[-1], 0.0
    while len(lower):
        times = _within(lower, upper, end)
        values = evaluate(envelope, times)
        if np.isnan(values).any():
            raise InputError(f"{written(envelope)} has no value at t = {times[np.isnan(values)].min():.6g}")
        with np.errstate(all="ignore"):
            missed, own = np.abs(values @ _TAIL).max(axis=1), np.abs(values).max(axis=1)
            size = max(size, min(own.max(), 1))
            is_fine = (missed <= _RESOLVED * own) | (missed * (upper - lower) <= 0.1 * _INSTANT * end * size)
        is_fine = np.where(np.isinf(own), np.isinf(values).all(axis=1), is_fine)
        halved = ~is_fine & (upper - lower > 8 * _INSTANT * end)
        middle = (lower + upper)[halved] / 2
        edges = _joined(edges, middle)
        lower, upper = np.concatenate([lower[halved], middle]), np.concatenate([middle, upper[halved]])
    return edges


class Course:
    """Some envelopes from one time to another. Their integrals over any step are exact up to rounding."""

    def __init__(self, envelopes: Sequence[Envelope], start: float, end: float) -> None:
        self.envelopes = envelopes
        meshes = [resolve(envelope, start, end) for envelope in envelopes] if end > start else []
        self._edges = _joined([start, end], *(mesh.edges for mesh in meshes))
        self.kinks = _joined([start, end], *(mesh.kinks for mesh in meshes))[1:-1]

    def at(self, times: np.ndarray) -> np.ndarray:
        """A row for each envelope."""
        return np.array([evaluate(each, times) for each in self.envelopes]).reshape(-1, len(times))

    def quadrature(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and weights."""
        inner = self._edges[slice(*np.searchsorted(self._edges, [start, end]))]
        edges = np.concatenate([[start], inner[inner > start], [end]])
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()

    def fit(self, start: float, end: float, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each envelope g: its Legendre coefficients, ∫ |g − that polynomial| dt, and ∫ |g| dt."""
        times, weights = self.quadrature(start, end)
        values, basis = self.at(times), legendre.legvander(2 * (times - start) / (end - start) - 1, degree)
        # Least squares, since far from t = 0 rounding moves the points off those of the quadrature.
        weighted = basis.T * weights
        coefficients = np.linalg.solve(weighted @ basis, weighted @ values.T).T
        return coefficients, np.abs(values - coefficients @ basis.T) @ weights, np.abs(values) @ weights

    def require_finite(self) -> None:
        times, weights = self.quadrature(self._edges[0], self._edges[-1])
        for envelope, values in zip(self.envelopes, self.at(times), strict=True):
            is_pole = (weights < 10 * _INSTANT * self._edges[-1]) & (np.abs(values) * weights > _POLE)
            if (faulty := is_pole | ~np.isfinite(values)).any():
                raise InputError(f"{written(envelope)} is not finite at t = {round(times[faulty][0], 9):.6g}")
