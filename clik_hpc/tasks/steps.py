"""The coarsest steps of an evolution. Each run halves all of them alike, so that a comparison sees each."""

import math
from collections.abc import Sequence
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
_NEGLIGIBLE = 1e-6
"""An angle that a term turns a site by."""


def coarse_steps(course: Course, scales: Sequence[float], stops: Sequence[float], length: int) -> np.ndarray:
    """Edges from the first of `stops` to the last, with each of those and each kink among them.

    `scales` are the spreads of 𝓛₀ and of each 𝓛_m, as means over the `length` sites.
    """
    kinks = course.kinks[(course.kinks > stops[0]) & (course.kinks < stops[-1])]
    kinks = kinks[~np.isin(np.round(kinks / stops[-1], 11), np.round(np.divide(stops, stops[-1] or 1), 11))]
    edges, driven = [stops[0]], np.array(scales[1:])
    pending = list(pairwise(np.union1d(stops, kinks)))[::-1]
    while pending:
        start, end = pending.pop()
        turn, is_straight = scales[0] * (end - start), True
        if len(driven) and end - start > 1e-11 * end:
            (_, bends, areas), ripples = course.fit(start, end, 1), course.fit(start, end, 4)[1]
            turn = math.hypot(turn, *(driven * areas)) / _DRIVEN
            matters = bends * driven * math.sqrt(length) > _NEGLIGIBLE
            is_bent = (bends > _BENT * areas) | (ripples > _RIPPLED * bends)
            is_straight = not (matters & is_bent).any() and math.hypot(*bends * driven) <= _MISSED
        parts = np.linspace(start, end, max(math.ceil(turn / REACH - 1e-6), 1 if is_straight else 2) + 1)
        if len(parts) == 2 or not len(driven):
            edges += parts[1:].tolist()
        else:
            pending += list(pairwise(parts))[::-1]
    return np.array(edges)
