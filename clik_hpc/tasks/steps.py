"""The coarsest steps of an evolution. Each run halves all of them alike, so that a comparison sees each."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from clik_hpc.models.language.envelopes import Course

REACH = 1.2
"""A step times the spread of the generator on a site. At half of this, TDVP errs by 10⁻⁵ to 10⁻⁴."""
_DRIVEN = 1.6
"""How much further a driven step reaches, since it is made of two."""
_BENT, _MISSED = 0.1, 0.02
"""What a straight line may miss of an envelope on a step: of its area, and times the spread of its term."""
_RIPPLED = 0.05
"""Of what a line misses: if a quartic misses more, then a ripple is not resolved."""
_SLIGHT_BEND, _SLIGHT_RIPPLE = 1e-4, 1e-6
"""An envelope's area is always exact, so its shape matters only in second order: as the angle that a line
misses, times the angle of the whole step. Below these, neither is resolved."""


def coarse_steps(course: Course, scales: Sequence[float], stops: Sequence[float], length: int) -> np.ndarray:
    """Edges from the first of `stops` to the last, with each of those and each kink among them.

    `scales` are the spreads of 𝓛₀ and of each 𝓛_m, as means over the `length` sites.
    """
    kinks = course.kinks[(course.kinks > stops[0]) & (course.kinks < stops[-1])]
    kinks = kinks[~np.isin(np.round(kinks / stops[-1], 11), np.round(np.divide(stops, stops[-1] or 1), 11))]
    edges, needed = [stops[0]], partial(_needed, course, np.array(scales), length)
    for first, last in pairwise(np.union1d(stops, kinks)):
        if not course.envelopes:
            edges += np.linspace(first, last, needed(first, last) + 1)[1:].tolist()
            continue
        pending = [(first, last)]
        while pending:
            start, end = pending.pop()
            if (count := needed(start, end)) > 1:
                pending += list(pairwise(np.linspace(start, end, count + 1)))[::-1]
            elif start > first and needed(edges[-2], end) == 1:  # halving towards a pulse leaves short steps
                edges[-1] = end
            else:
                edges.append(end)
    return np.array(edges)


def _needed(course: Course, scales: np.ndarray, length: int, start: float, end: float) -> int:
    """Into how many parts this step must be cut, at least."""
    turn, driven, is_straight = scales[0] * (end - start), scales[1:], True
    if course.envelopes and end - start > 1e-11 * end:
        (_, bends, areas), ripples = course.fit(start, end, 1), course.fit(start, end, 4)[1]
        turn = math.hypot(turn, *(driven * areas)) / _DRIVEN
        effects = bends * driven * math.sqrt(length) * turn  # a drive may act on one site alone
        is_bent = (bends > _BENT * areas) & (effects > _SLIGHT_BEND)
        is_rippled = (ripples > _RIPPLED * bends) & (effects > _SLIGHT_RIPPLE)
        is_straight = not (is_bent | is_rippled).any() and math.hypot(*bends * driven) <= _MISSED
    return max(math.ceil(turn / REACH - 1e-6), 1 if is_straight else 2)
