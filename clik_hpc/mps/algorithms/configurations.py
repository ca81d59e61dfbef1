"""The product states on which a sum of local scores is largest, in every sector at once.

A score is a weighted automaton, as the diagonal of an MPO is. Dynamic programming from the right end finds

    V_j(m, q) = max_s [ score_j(m, s) + V_j+1(m′(m, s), q − q_s) ],

where q is the charge of the sites from j on, and the memory m is all that later scores depend on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO

_MOST_NUMBERS = 4e6  # memories × levels × charges on a site, which keeps a chain below a second
_MOST_MEMORIES = 256
_RESOLUTION = 1e-10  # relative: memories whose effects differ by less are equal but for rounding


class Steps(NamedTuple):
    """One site of an automaton: the weight of going from the channel `left` to `right` on a level.

    Channel 0 begins a path, and the channel −1 ends it. A configuration's score is the real part of the sum
    over its paths of the products of their weights.
    """

    left: np.ndarray
    level: np.ndarray
    right: np.ndarray
    weight: np.ndarray


def steps_of(mpo: MPO, site: int, level: np.ndarray, weight: np.ndarray) -> Steps:
    """An MPO's paths, with a level and a weight in place of each of one tensor's entries."""
    w, (before, after) = mpo.tensors[site], (len(q) - 1 for q in mpo.channel_charges[site : site + 2])
    kept = (w.right != 0) & (w.left != before) & (weight != 0)
    return Steps(w.left[kept], level[kept], np.where(w.right == after, -1, w.right)[kept], weight[kept] + 0j)


def summed(parts: Sequence[tuple[float, Sequence[Steps]]]) -> list[Steps]:
    """The automaton of Σ factor · score."""

    def own(channel: np.ndarray, number: int) -> np.ndarray:
        return np.where(channel > 0, channel * len(parts) + number, channel)

    def renumbered(steps: Steps, number: int, factor: float) -> Steps:
        weight = np.where(steps.right < 0, factor, 1) * steps.weight
        return Steps(own(steps.left, number), steps.level, own(steps.right, number), weight)

    each = [[renumbered(steps, k, factor) for steps in sites] for k, (factor, sites) in enumerate(parts)]
    return [Steps(*map(np.concatenate, zip(*site, strict=True))) for site in zip(*each, strict=True)]


class _Site(NamedTuple):
    score: np.ndarray
    following: np.ndarray
    """Both for each memory and level: its score, and the memory after it."""
    rest: np.ndarray
    """For each level and charge from this site on, the charge's number from the next site on, or −1."""


class BestConfigurations:
    """Of the sectors with these charges, among the `levels` of each site."""

    def __init__(
        self,
        mpo: MPO,
        automaton: Sequence[Steps],
        charges: Sequence[tuple[int, ...]],
        levels: Sequence[np.ndarray] | None = None,
    ) -> None:
        self._group = group_of(mpo.moduli)
        self._levels = levels or [np.arange(len(q)) for q in mpo.site_charges]
        self._keys, rests = self._charges(mpo, np.array(charges, np.int64).reshape(len(charges), -1))
        self.exact = True
        """Whether no two different memories were merged, as long-range terms need."""
        self._sites = self._tabulated(automaton, [len(q) for q in mpo.site_charges], rests)
        self._values = self._solved()

    def score(self, charge: tuple[int, ...]) -> float:
        """The largest in a sector; −∞ if it has no state on these levels."""
        return float(self._values[0][0, self._number(charge)])

    def distinct(self, charge: tuple[int, ...], most: int) -> list[np.ndarray]:
        """The best configuration, and then each time the best with a local pattern that none before has."""
        new = [np.ones(site.score.shape, bool) for site in self._sites]
        found: list[np.ndarray] = []
        while len(found) < most:
            values = self._solved(new) if found else self._values
            memory, number, levels, has_new = 0, self._number(charge), [], False
            if values[0][0, number] == -np.inf:
                break
            for j, site in enumerate(self._sites):
                onward, fresh = (site.following[memory], site.rest[:, number]), has_new | new[j][memory]
                later = np.where(fresh, self._values[j + 1][onward], values[j + 1][onward])
                level = int(np.argmax(site.score[memory] + later))
                has_new, new[j][memory, level] = fresh[level], False
                memory, number = onward[0][level], onward[1][level]
                levels.append(self._levels[j][level])
            found.append(np.array(levels))
        return found

    def _number(self, charge: tuple[int, ...]) -> int:
        return int(next(iter(np.flatnonzero(self._keys == self._group.pack(charge))), -1))

    def _solved(self, new: Sequence[np.ndarray] | None = None) -> list[np.ndarray]:
        """V_j, with a last column of −∞. Given `new`, over configurations with at least one such step."""
        values = [np.array([[-np.inf if new else 0.0, -np.inf]])]
        for j, site in reversed(list(enumerate(self._sites))):
            onward = site.following[:, :, None], site.rest
            later = values[-1][onward]
            if new:
                later = np.where(new[j][:, :, None], self._values[j + 1][onward], later)
            values.append((site.score[:, :, None] + later).max(axis=1))
        return values[::-1]

    def _charges(self, mpo: MPO, wanted: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The keys of the whole chain, and `rest` for each site."""
        group, cyclic = self._group, np.array(mpo.moduli, np.int64) > 0
        sites = [q[levels] for q, levels in zip(mpo.site_charges, self._levels, strict=True)]
        least, most = (sum(bound(q, axis=0) for q in sites) for bound in (np.min, np.max))
        keys, rests = np.zeros(1, np.int64), []
        for charges in sites[::-1]:
            least, most = least - charges.min(axis=0), most - charges.max(axis=0)
            reached = charges[:, None] + group.unpack(keys)
            fits = (reached + least <= wanted.max(axis=0)) & (reached + most >= wanted.min(axis=0))
            level, number = np.nonzero((cyclic | fits).all(axis=-1))
            keys, place = np.unique(group.pack(reached[level, number]), return_inverse=True)
            rests.append(np.full((len(charges), len(keys) + 1), -1))
            rests[-1][level, place] = number
        return keys, rests[::-1]

    def _tabulated(
        self, automaton: Sequence[Steps], sizes: list[int], rests: list[np.ndarray]
    ) -> list[_Site]:
        """A memory is the weight that has reached each channel. Only its effect on later scores counts."""
        widths = [2 + max(a.right.max(initial=0), b.left.max(initial=0)) for a, b in _pairs_of(automaton)]
        effects = _effects(automaton, sizes, widths)
        memories, sites = np.eye(1, widths[0], dtype=np.complex128), []
        for j, (steps, size, levels) in enumerate(zip(automaton, sizes, self._levels, strict=True)):

            def seen(covector: np.ndarray) -> np.ndarray:
                weights = steps.weight * covector[steps.right], (steps.left, steps.level)  # noqa: B023
                return (memories @ csr_array(weights, (widths[j], size)))[:, levels].real  # noqa: B023

            width, later = widths[j + 1], rests[j + 1].size if j + 1 < len(rests) else 1
            most = int(np.clip(_MOST_NUMBERS / later, 1, _MOST_MEMORIES))
            first, following = self._merged(seen(effects[j + 1]), most)
            sites.append(_Site(seen(np.eye(width)[-1]), following, rests[j]))
            memory, level = np.divmod(first, len(levels))
            weights = memories[memory][:, steps.left] * steps.weight * (levels[level, None] == steps.level)
            places = np.arange(len(steps.right)), steps.right % width
            memories = weights @ csr_array((np.ones(len(steps.right)), places), (len(steps.right), width))
            memories[:, 0], memories[:, -1] = 1, 0
        return sites

    def _merged(self, effects: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """One pair of a memory and a level for each effect, and each pair's number among those."""
        resolution = _RESOLUTION * np.abs(effects).max() + 1e-300
        while True:
            bins = np.floor((effects - effects.min()) / resolution + 0.5)
            _, first, number = np.unique(bins.ravel(), return_index=True, return_inverse=True)
            if len(first) <= most:
                return first, number.reshape(effects.shape)
            self.exact, resolution = False, max(2 * resolution, np.ptp(effects) / most**2)


def _pairs_of(automaton: Sequence[Steps]) -> list[tuple[Steps, Steps]]:
    """The sites before and after each bond, the outer two included."""
    nothing = Steps(*np.zeros((4, 0), np.int64))
    return list(zip([nothing, *automaton], [*automaton, nothing], strict=True))


def _effects(automaton: Sequence[Steps], sizes: list[int], widths: list[int]) -> list[np.ndarray]:
    """For each bond, what a unit of weight in each open channel adds to the score of a generic mixture."""
    random, effects = np.random.default_rng(0), [np.zeros(widths[-1], np.complex128)]
    for steps, size, width in zip(automaton[::-1], sizes[::-1], widths[-2::-1], strict=True):
        mixture, effect = random.dirichlet(np.ones(size)), np.zeros(width, np.complex128)
        onward = np.where(steps.right < 0, 1, effects[-1][steps.right])
        np.add.at(effect, steps.left, steps.weight * mixture[steps.level] * onward)
        effect[0] = 0
        effects.append(effect)
    return effects[::-1]
