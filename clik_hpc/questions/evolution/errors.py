"""The error of an evolution by TDVP, from four runs.

Three have the same steps, and the bond dimensions χ / 2, χ / √2 and χ, with falling cutoffs. The values are
those of the widest. The narrowest is also run with steps twice as long. Then

    error = max(2 |x_χ − x_χ/√2|, 0.7 |x_χ − x_χ/2|)  +  0.6 |x_χ/2 − x_χ/2, long steps|  +  unseen.

Two truncations are compared, since the error often rests on a plateau from one χ to the next. A difference
can vanish by chance, so each term is the largest over an observable's entries, and over all earlier times.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from clik_hpc.exact.observables import operator_norms
from clik_hpc.measures.in_time import places
from clik_hpc.models.generator import Measured
from clik_hpc.questions.evolution.runs import Track

_NEAR, _FAR = 2.0, 0.7
"""They cover an error that falls by a third from χ / √2 to χ, or by 60% from χ / 2."""
_STEP = 0.6
"""An error of second order is a third of its change from steps twice as long. The rest is a margin."""
UNSEEN = 0.5
"""Of the cutoff, in each step. A coupling that builds less than the cutoff in a step is dropped by all runs
alike, so no comparison shows it."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Terms:
    """Each has a row for each time and a column for each observable, and is infinite after a blow-up."""

    truncation: np.ndarray
    steps: np.ndarray
    unseen: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.truncation + self.steps + self.unseen


def error_terms(
    observables: Mapping[str, Measured], times: Sequence[float], tracks: Sequence[Track], cutoff: float
) -> Terms:
    """`tracks` are the run with long steps, and then the others by rising χ."""
    long, narrow, middle, wide = (track.values for track in tracks)

    def largest(differences: np.ndarray) -> np.ndarray:
        sizes = np.nan_to_num(np.abs(differences), nan=np.inf, posinf=np.inf)
        return np.maximum.accumulate([sizes[:, own].max(axis=1) for own in places(observables).values()], 1).T

    steps = np.array([info.found.get("steps", 0) for info in tracks[-1].infos]) * (np.array(times) > 0)
    # A boson's operators are as large as its cut, and the state sees only as much of them as it fills.
    sizes = np.minimum(norms(observables), np.maximum(largest(wide), [*map(_weight, observables.values())]))
    is_sound = np.isfinite(largest(narrow + middle + wide))
    return Terms(
        np.where(is_sound, np.maximum(_NEAR * largest(wide - middle), _FAR * largest(wide - narrow)), 0),
        np.where(is_sound, _STEP * largest(narrow - long), np.inf),
        sizes * (UNSEEN * cutoff * steps + _ROUNDING)[:, None],
    )


def norms(observables: Mapping[str, Measured]) -> np.ndarray:
    """For each, about the largest value that an entry can have."""
    return np.array(
        [
            max(
                [*operator_norms(each.entries), *(max(np.log(float(own.levels)), 1) for own in each.measures)]
            )
            for each in observables.values()
        ]
    )


def _weight(measured: Measured) -> float:
    return max((sum(abs(value) for value, _ in entry) for entry in measured.entries), default=1.0)
