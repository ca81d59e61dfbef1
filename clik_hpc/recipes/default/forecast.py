"""The time that a run still needs, from its own sweeps and searches so far."""

import math

import numpy as np

from clik_hpc.questions.common.ladder import Step, ceiling
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.search import Search
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.questions.steady_state.question import SteadyState

_FALL = 5.0  # of the error with each rise of χ, as on the paper's model
_OVERHEAD, _LARGE = 30, 300  # below the first χ the time is constant, then linear, and above the second χ^2.5
_DECAY_TIMES = 7  # of the search that excludes a slower mode
ELEMENTS = 1.35
"""A search with its elements, over its steps alone."""


def seconds_left(spectrum: Spectrum, steady: SteadyState | None) -> float:
    """`steady` is given if the job asks for it."""
    table = spectrum.table
    unfinished: list[tuple[Step, float]] = [
        (each.latest, each.error / (table.allowed(each) + 1e-300))
        for each in table.candidates
        if not table.settled(each)
    ]
    if steady and steady.estimate and not steady.finished:
        unfinished.append((steady.estimate.last, steady.error.total / steady.allowed))
    return sum(_refining(table, *each) for each in unfinished) + sum(
        map(_searching, spectrum.sectors.unsearched)
    )


def _work(bond_dimension: float) -> float:
    """The time of a step or a sweep, up to a factor."""
    return float(_OVERHEAD + bond_dimension + _LARGE * (bond_dimension / _LARGE) ** 2.5)


def _refining(table: Table, last: Step, excess: float) -> float:
    """The sweeps that divide the error by `excess`, and one more at the last χ."""
    rises = round(math.log(np.clip(excess, 1, 1e6), _FALL))
    rise = table.tuning.rise if last.info.saturated else 1
    widths = [
        min(last.info.bond_dimension * rise**k, ceiling(table.solver)) for k in (*range(1, rises + 1), rises)
    ]
    return last.info.seconds * sum(map(_work, widths)) / _work(last.info.bond_dimension)


def _searching(search: Search) -> float:
    """At the pace of its last stretch."""
    if (lead := search.lead) is None:
        return 0.0
    time = lead.duration
    if rate := -search.edge or search.rate:
        # The first stretches see only transients, and say little of how fast the rest decays.
        usual, searched = _DECAY_TIMES / rate, lead.age if search.fresh else 0
        time = max(min(search.remaining, usual / 2) if searched > usual / 2 else usual - searched, time)
    return ELEMENTS * lead.seconds * time / lead.duration
