"""What a finished point foretells of the next one on its line of a scan."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import isqrt, log
from typing import cast

import numpy as np

from clik_hpc.contract.gauge import Gauge, is_turned
from clik_hpc.contract.hint import Hint, Trend
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Ledger
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.algorithms.gauge import level_weights
from clik_hpc.questions.spectrum.candidate import Candidate
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.tasks.combine import fit
from clik_hpc.tasks.gauges import regauged

_FARTHEST = 2.5  # times the last step of the scan: beyond this, its trend says little
_WIDENING = 1.5  # the power of L with which χ grows in a gapless chain. An easy point's spare χ corrects it
_SPARE = 10  # a truncation error so far below the tolerance shows that a lower rung would have done

Weights = tuple[np.ndarray, np.ndarray]


def hints_of(
    spectrum: Spectrum, base: Gauge, ledger: Ledger, new: Problem, trend: Trend | None
) -> Iterator[Hint]:
    """For its modes in order, up to the first that needs special care. `base` is its steady state's gauge."""
    table, lead = spectrum.table, spectrum.first.lead
    old, ranks = table.problem, Counter[tuple[int, int | None]]()
    growth, labels = len(new.generator) / len(old.generator), new.generator.labels(None)
    for each in table.slowest:
        mode, last = each.best, each.best.latest
        special = each.exceptional or mode.guess.exact or mode in table.undamped or mode.value.real >= 0
        if special or not mode.rough or mode.sector not in labels:
            return
        kind = mode.sector, last.parity
        earlier = [z for *own, z in trend.modes if tuple(own) == kind][ranks[kind] :] if trend else []
        ranks[kind] += 1
        value = (
            _extrapolated(earlier[0], each.value, trend.values, growth != 1) if trend and earlier else None
        )
        extrapolated = value is not None
        # With no trend, half way between a gap that stays and one that closes as 1 / L².
        value = value or complex(each.value.real / growth, each.value.imag)
        gauge, fits = last.series.gauge, _fits(old, new, mode.sector)
        chi = _needed(table, mode) * growth**_WIDENING / table.tuning.rise ** (1 if fits else 3)
        truncation = Truncation(max(round(chi), table.tuning.least_bond_dimension), last.series.cutoff)
        sides = {s: fit(old.in_gauge(gauge), last.vectors[s], ledger, s, truncation)[0] for s in SIDES}
        weights = zip(*(level_weights(regauged(x, s, gauge, base)) for s, x in sides.items()), strict=True)
        hint = Hint(
            sector=mode.sector,
            parity=last.parity if new.generator.mirror else None,
            eigenvalue=value.conjugate() if last.value.imag < 0 else value,
            extrapolated=extrapolated and not fits,
            bond_dimension=chi,
            depth=_depth(table, mode, -value.real),
            condition=last.condition,
            weights=_stretched(list(weights), [len(trace) for trace in new.generator.trace]),
            turned=is_turned(base),
            search_side=lead.side if lead else "right",
        )
        if fits:
            kept = () if is_turned(gauge) else cast(tuple[tuple[float, ...], ...], gauge)
            hint = replace(
                hint, sides=tuple(regauged(x, s, gauge, kept) for s, x in sides.items()), gauge=kept
            )
        yield hint


def _extrapolated(
    first: complex, last: complex, values: tuple[float, float, float], resized: bool
) -> complex | None:
    """Against the length, each part of λ goes on as a power. Else Im λ and ln Re λ go on linearly."""
    a, b, c = map(log, values) if resized and min(values) > 0 else values
    if a == b or abs(step := (c - b) / (b - a)) > _FARTHEST or first.real >= 0:
        return None
    first, last = folded(first), folded(last)
    frequency = max(last.imag + step * (last.imag - first.imag), 0)
    if resized and first.imag and last.imag:
        frequency = last.imag * (last.imag / first.imag) ** step
    return complex(last.real * (last.real / first.real) ** step, frequency)


def _fits(old: Problem, new: Problem, label: int) -> bool:
    """Whether a state of one chain's sector is one of the other's."""
    a, b = old.generator.mpo, new.generator.mpo
    alike = (len(a), a.moduli, old.sector(label).charge) == (len(b), b.moduli, new.sector(label).charge)
    return alike and all(map(np.array_equal, a.site_charges, b.site_charges))


def _needed(table: Table, mode: Candidate) -> float:
    """The χ that met the tolerance. It can fall along a scan, as well as rise."""
    last, rise = mode.latest, table.tuning.rise
    if not last.info.saturated:  # the next may fill twice as much at no cost, if it does not need it
        return last.info.bond_dimension * rise**2
    spare = _SPARE * mode.terms.truncation < table.allowed(mode)
    return last.series.bond_dimension / rise**spare


def _depth(table: Table, mode: Candidate, rate: float) -> int:
    """Krylov vectors grow as 1 / rate. They start one rise lower, so that their number can fall too."""
    tuning, last = table.tuning, mode.latest
    grown = last.series.arnoldi_vectors * mode.rate / rate / tuning.rise
    return round(np.clip(max(grown, tuning.depth * mode.scale / rate), tuning.depths[0], tuning.depths[2]))


def _stretched(weights: list[Weights], sizes: list[int]) -> list[Weights]:
    """For a chain with sites of these sizes: each half keeps its end, and the middle two sites repeat."""
    half, added = len(weights) // 2, len(sizes) - len(weights)

    def source(j: int) -> int:
        if j < min(half, len(sizes) // 2):
            return j
        return j - added if j - added >= half or added < 0 else max(half - 2 + (j - half) % 2, 0)

    return [_resized(weights[source(j)], size) for j, size in enumerate(sizes)]


def _resized(weights: Weights, size: int) -> Weights:
    """A boson keeps the levels that both chains give it. Other sites that differ get equal sides."""
    if len(weights[0]) == size:
        return weights
    old, new = isqrt(len(weights[0])), isqrt(size)
    sides = np.zeros((2, size))
    if (old**2, new**2) == (len(weights[0]), size):
        both = min(old, new)
        sides.reshape(2, new, new)[:, :both, :both] = np.reshape(weights, (2, old, old))[:, :both, :both]
    return (sides[0], sides[1]) if sides.any(axis=1).all() else (np.full(size, 1 / size),) * 2
