"""The time that a run still needs, from its own sweeps and searches so far."""

import math
from collections.abc import Sequence

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger
from clik_hpc.recipes.default import schedule
from clik_hpc.recipes.default.history import Relaxed, Swept
from clik_hpc.recipes.default.search import SearchStep
from clik_hpc.recipes.default.slower import SlowerModes

_FALL = 3.5  # of the error with each rise of χ, as on the paper's model
_GROWTH = (1.3, 3.0)  # the range of a sweep's time over that of the sweep before
_DECAY_TIMES = 7  # of the search that excludes a slower mode
ELEMENTS = 1.35
"""A search with its elements, over its steps alone."""


def refining_seconds(steps: Sequence[Swept | Relaxed], excess: float, solver: Solver) -> float:
    """For the sweeps that divide the error by `excess`: a geometric series from the last one's time."""
    last = steps[-1]
    count = max(math.ceil(math.log(np.clip(excess, 1, 1e6), _FALL)), 1)
    if not last.info.saturated:
        return count * last.info.seconds
    rises = math.log(schedule.ceiling(solver) / last.series.bond_dimension, schedule.RISE)
    growth = np.clip(last.info.seconds / (steps[-2:][0].info.seconds + 1e-9), *_GROWTH)
    return float(last.info.seconds * sum(growth ** min(k + 1, max(rises, 0)) for k in range(count)))


def searching_seconds(step: SearchStep, slower: SlowerModes, ledger: Ledger) -> float:
    """At the pace of `step`."""
    rate, searched = max(slower.rate, -slower.edge), step.age if slower.valid_step else 0
    seconds = ELEMENTS * sum(ledger.info(state).seconds for state in step.branch.states)
    if not rate:
        return seconds
    # The first rounds see only transients, and their pace says little.
    usual = _DECAY_TIMES / rate
    time = min(slower.remaining, usual) if searched > usual / 2 else usual - searched
    return seconds * max(time / (step.last.time - step.branch.origin), 1)
