"""The time that a run still needs, from its own sweeps and searches so far."""

import math
from collections.abc import Sequence

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger
from clik_hpc.recipes.default import schedule
from clik_hpc.recipes.default.history import Relaxed, SectorHistory, Swept
from clik_hpc.recipes.default.slower import SlowerModes

_FALL = 5.0  # of the error with each rise of χ, as on the paper's model
_OVERHEAD, _LARGE = 30, 300  # below the first χ the time is constant, then linear, and above the second χ^2.5
_DECAY_TIMES = 7  # of the search that excludes a slower mode
NARROWER = 6.5
"""The last sweep's χ over the last search's."""
ELEMENTS = 1.35
"""A search with its elements, over its steps alone."""


def _work(bond_dimension: float) -> float:
    """The time of a step or a sweep, up to a factor."""
    return float(_OVERHEAD + bond_dimension + _LARGE * (bond_dimension / _LARGE) ** 2.5)


def coming_widths(last: Swept | Relaxed, excess: float, solver: Solver) -> list[int]:
    """χ of each sweep that is needed to divide the error by `excess`."""
    widths = [last.series.bond_dimension if last.info.saturated else last.info.bond_dimension]
    for _ in range(max(round(math.log(np.clip(excess, 1, 1e6), _FALL)), 1)):
        widths.append(schedule.wider(widths[-1], solver) if last.info.saturated else widths[-1])
    return widths[1:]


def refining_seconds(last: Swept | Relaxed, widths: Sequence[int]) -> float:
    return last.info.seconds * sum(map(_work, widths)) / _work(last.info.bond_dimension)


def searching_seconds(sector: SectorHistory, slower: SlowerModes, swept: int, ledger: Ledger) -> float:
    """At the mean pace of its rounds so far. `swept` is the χ at which the sweeps will end."""
    if (step := sector.lead) is None:
        return 0.0
    rounds = [each for each in sector.searches if each.side == step.side]
    seconds = sum(
        ledger.info(state).seconds / _work(each.last.bond_dimension)
        for each in rounds
        for state in each.branch.states
    )
    pace = seconds / sum(each.last.time - each.branch.origin for each in rounds)
    width = max(step.last.bond_dimension, step.last.saturated * swept / NARROWER)
    time = step.last.time - step.branch.origin
    if rate := -slower.edge or slower.rate:
        # The first rounds see only transients, and say little of how fast the rest decays.
        usual, searched = _DECAY_TIMES / rate, step.age if slower.valid_step else 0
        time = max(min(slower.remaining, usual / 2) if searched > usual / 2 else usual - searched, time)
    return ELEMENTS * pace * _work(width) * time
