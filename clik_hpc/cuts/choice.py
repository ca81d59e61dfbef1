"""The lowest cuts that meet the tolerance, and the cuts that are to blame where it is missed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from clik_hpc.cuts.effect import Effect, Entry, allowance
from clik_hpc.cuts.pieces import Study, raising_only, study_of
from clik_hpc.cuts.system import Group, Levels
from clik_hpc.models.algebra.measures import Measure
from clik_hpc.models.algebra.operators import OperatorArray, Unexpanded
from clik_hpc.models.algebra.sites import Word
from clik_hpc.models.generator import Derived
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import Cuts

AIM = 0.25
"""The share of the tolerance that chosen cuts may take. In quadrature that leaves the solver 97% of it."""
_BLAMED = 0.2
"""Of the largest effect of any one group of cuts: those with more are raised together."""
_LOWEST = 2
"""A boson that is cut at 1 would be taken for a hard-core one."""

Shortfall = Callable[[Effect], float]
"""The largest ratio of a value's error from the cuts to the error that it may have."""


@dataclass(frozen=True)
class Wanted:
    """What the cuts must be high enough for."""

    modes: int
    tolerance: float
    observables: Mapping[str, OperatorArray]
    relative_tolerance: float | None = None
    """It counts once a run has shown how large each array is."""
    derived: Mapping[str, Derived] = field(default_factory=dict)
    """So do these."""


def fused_entries(model: Model, array: OperatorArray) -> list[Entry]:
    """Each entry of an observable, with its sites named by their positions among the fused ones."""
    if array.measures:
        return list(model.measured(array).measures)
    positions = model.layout.positions
    return [
        model.observer.networks(entry)
        if isinstance(entry, Unexpanded)
        else {
            tuple((positions[k], word) for k, word in string): c
            for string, c in model.chain.strings(entry).items()
        }
        for entry in array.entries
    ]


def choose(model: Model, wanted: Wanted, floor: Cuts, aim: float = AIM) -> Cuts:
    """The model's cuts with each open one chosen, none of those below its `floor`.

    If no cuts within the limits meet the aim, these are the lowest that come near to the best.
    """
    study = study_of(model)
    system = study.system
    entries = [entry for array in wanted.observables.values() for entry in fused_entries(model, array)]
    shortfall = expected_shortfall(wanted, entries)
    levels = system.levels(model.cuts)
    lowest = system.levels(model.cuts | floor)
    for group in (group for group in system.groups if group.is_open):
        start = max(_start(study, position, entries) for position in group.positions)
        levels |= dict.fromkeys(
            group.positions, max(start, lowest[group.positions[0]] * (group.place in floor))
        )
    tried: list[tuple[float, Levels]] = []
    while True:
        effect = Effect(study, levels, enough=aim)
        tried.append((shortfall(effect), levels))
        if tried[-1][0] <= aim:
            # A cut leaves a second steady state a tiny rate. One more rise takes that below any rounding.
            is_marginal = effect.has_several_steady_states and not floor
            return system.cuts(risen(effect, system.groups) if is_marginal else levels)
        if (levels := risen(effect, blamed(effect, shortfall))) == effect.levels or not effect.is_known:
            best = min(missed for missed, _ in tried)
            return system.cuts(next(own for missed, own in tried if missed <= 2 * best))


def expected_shortfall(wanted: Wanted, entries: list[Entry]) -> Shortfall:
    """Before the run. The steady state always counts, since anything may be measured on it afterwards."""

    def shortfall(effect: Effect) -> float:
        if not effect.is_known:
            return math.inf
        values = effect.slowest(max(wanted.modes, 1))
        ratios = [0.0]
        if wanted.modes and len(values):
            ratios += list(
                effect.modes(values, len(values), wanted.tolerance) / allowance(values, wanted.tolerance)
            )
        if not effect.has_several_steady_states:
            errors = [effect.state(wanted.tolerance), *effect.observable(entries, wanted.tolerance)]
            ratios.append(max(errors) / wanted.tolerance)
        return float(np.max(ratios))

    return shortfall


def blamed(effect: Effect, shortfall: Shortfall) -> list[Group]:
    """The groups of cuts with the largest effects, each raised alone."""
    groups = effect.study.system.groups
    if len(groups) == 1 or not effect.is_known:
        return [group for group in groups if set(group.positions) & set(effect.out_of_reach)] or groups
    own = [shortfall(effect.of_pieces(raising_only(effect.pieces, group.positions))) for group in groups]
    return [group for group, missed in zip(groups, own, strict=True) if missed >= _BLAMED * max(own)]


def risen(effect: Effect, groups: list[Group]) -> Levels:
    """The cuts with each open one of `groups` raised, as far as trials can still go beyond it.

    A model with one cut takes the step of the trials, which are then used again. Any other takes small steps,
    since each level may cost its run dearly.
    """
    levels, study = dict(effect.levels), effect.study
    for group in groups:
        level, highest = levels[group.positions[0]], study.system.highest(group.positions[0]) - 2
        higher = (
            study.higher(levels, levels)[group.positions[0]]
            if len(levels) == 1
            else level + max(level // 6, 1)
        )
        if group.is_open and level < highest:
            levels |= dict.fromkeys(group.positions, min(higher, highest))
    return levels


def _start(study: Study, position: int, entries: list[Entry]) -> int:
    """A cut at which no term or observable vanishes, and which holds most of the brightest state."""
    if study.system.is_hierarchy(position):
        return _LOWEST
    if study.system.is_weighted:  # a lower one might not hold the total
        return study.system.sites[position].ket.dimension - 1
    words = [word for product in study.system.touching[position] for word in dict(product)[position]]
    words += [word for entry in entries for word in _words_on(position, entry)]
    # Half the factors of a word, such as b†b†bb, lower and half raise.
    power = max((sum(symbol in ("b", "bdag") for symbol, _ in word) + 1) // 2 for word in [(), *words])
    reach = study.reach(position)
    bright = (reach + study.occupation.get(position, 0)) / 2 if reach <= study.system.highest(position) else 0
    return max(_LOWEST, power, round(bright))


def _words_on(position: int, entry: Entry) -> list[Word]:
    if isinstance(entry, Measure):
        return []
    if isinstance(entry, list):
        return [word for _, network in entry for _, _, word in network.get(position, ())]
    return [word for string in entry for k, word in string if k == position]
