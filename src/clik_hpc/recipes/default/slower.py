"""Judge: whether a sector may hold an unknown mode that is slower than those wanted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clik_hpc.recipes.default import errors, refine, schedule
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.estimates import SINGLE, Estimate
from clik_hpc.recipes.default.history import SectorHistory, folded
from clik_hpc.recipes.default.search import MOST_DISCARDED, KnownMode, RitzValue, SearchStep


@dataclass(frozen=True)
class Excluding:
    decay_times: float = 12.0
    """Modes that tie with the last one wanted never fade beside it. A search that sees only such modes ends
    after this many of their decay times, in which a mode half as fast would gain a factor of 400."""
    tie: float = 0.01
    """Of the edge's rate: what is left ties with it if it fades more slowly than this beside it,"""
    faithful: float = 1e-4
    """in a search that discards less than this."""
    steady_decay_times: float = 3.0
    """The same for a second steady state, in decay times of the slowest Ritz value."""
    most_outgrown: float = 1.5
    """ln of how far a slow mode may outgrow the edge before it is projected out. Beyond that, a mode at the
    edge could sink below the truncation."""
    truncated: float = 1e-5
    """The discarded weight from which the search alone cannot order the modes."""
    hastened: float = 25.0
    """Times the root of that weight: how much truncation may have raised a Ritz value's rate."""
    drift: float = 0.15
    """A Ritz value is worth sweeps when a round moves it by this share of its rate,"""
    age: float = 1.5
    """or, if it is urgent, after this many of its decay times."""
    transient: float = 4.0
    """Decay times for each factor e in the known modes' κ: so long can a skewed 𝓛 mimic a slower mode."""
    distortion: float = 0.1
    """The discarded weight for each decay time, beyond which a search may damp a slow mode away. It then
    excludes nothing, and its χ rises."""
    steady_distortion: float = 0.3
    """The same where only a second steady state is sought: truncation then makes a small part of a rate."""
    starved_rounds: int = 6
    buffer_steps: int = 100
    """A faster mode is swept, to be projected out, if that saves the search this many time steps;"""
    buffer_width: float = 2.0
    """or more, as χ², where sweeps have needed over this many times the search's χ."""
    far: float = 1.5
    """A sector whose slowest Ritz value decays this much faster than the edge is searched last."""


SETTINGS = Excluding()


class SlowerModes:
    """What the search of one sector has shown, against the sector's `edge`."""

    def __init__(self, state: Convergence, sector: SectorHistory, may_grow: bool) -> None:
        self._state, self._sector, self._may_grow = state, sector, may_grow
        self.edge, self._listed = state.edge(sector.label), sector.label in state.listed_sectors
        self._missing = self._listed and not state.enough
        self._noise = SINGLE * sector.size
        """Below this a Ritz value's rate may be 0, which only sweeps can tell."""
        self._lost = sum(e.sector is sector for e in state.lost)
        """Each mode that the sweeps lost makes the search longer and finer."""

    @property
    def rate(self) -> float:
        """Of the slowest Ritz value."""
        return next((abs(ritz.value.real) for ritz in self._sector.unswept), 0.0)

    @property
    def distorted(self) -> bool:
        if (step := self._sector.lead) is None or not step.last.saturated:
            return False
        decay = step.time_step * max(self.rate, -self.edge)
        most = min(SETTINGS.distortion * decay, MOST_DISCARDED)
        most = most if self.edge else SETTINGS.steady_distortion * decay
        return step.discarded_weight > most / 10**self._lost

    @property
    def starved(self) -> bool:
        """Whether the search stays distorted at the largest χ."""
        rounds = {
            s.round
            for s in self._sector.searches
            if s.branch.bond_dimension == schedule.ceiling(self._state.solver)
        }
        return self.distorted and len(rounds) >= SETTINGS.starved_rounds

    @cached_property
    def valid_step(self) -> SearchStep | None:
        """The latest step, if its search knew the slowest modes in time, and none has slid away since."""
        if (step := self._sector.lead) is None:
            return None
        steps = [*step.earlier, step]
        for eigenvalue in self._state.slowest:
            numbers = {member.number for member in eigenvalue.members if member.sector is self._sector}
            knowing = (each for each in steps if numbers & {mode.number for mode in each.known})
            unknown_for = next((each.branch.origin - each.began for each in knowing), step.age)
            outgrown = (eigenvalue.value.real - self.edge) * unknown_for > SETTINGS.most_outgrown
            if numbers and (outgrown or not steps[0].known):  # the search that found them is not their test
                return None
        return step if all(self._stayed(mode) for each in steps for mode in each.known) else None

    def _stayed(self, mode: KnownMode) -> bool:
        now = next((e for e in self._state.of_sector(self._sector) if e.number == mode.number), None)
        if now is None:
            return False
        then = Estimate(now.number, now.sector, [swept for swept in now.sweeps if swept.round <= mode.round])
        reach = 3 * (then.error + now.error) + self._state.allowed(now.value)
        return abs(folded(mode.value) - now.value) <= reach

    @cached_property
    def excluded(self) -> bool:
        """Whether the sector holds no unknown mode slower than its edge."""
        state, sector = self._state, self._sector
        if self._missing:
            return (step := self.valid_step) is not None and step.exhausted and not step.earlier
        if self._listed and state.slowest and state.slowest[-1].best.undamped and not self._may_grow:
            # Nothing is slower than that, but a second steady state still matters.
            return bool(sector.searches) and (sector.label != 0 or bool(state.stationary) or self._decayed(0))
        return self._decayed(self.edge)

    def _decayed(self, edge: float) -> bool:
        if (step := self.valid_step) is None or (edge and self.distorted):
            return False
        needed = self._needed(step, edge)
        if step.exhausted or any(each.exclusion(edge) >= needed for each in (*step.earlier, step)[-2:]):
            return True
        slowest = step.values[0].value.real if step.values else -np.inf
        if edge == 0:
            return -slowest * step.age >= SETTINGS.steady_decay_times
        if -edge * step.age < SETTINGS.decay_times or step.discarded_weight > SETTINGS.faithful:
            return False
        halfway = next((each for each in step.earlier[::-1] if each.age <= step.age / 2), None)
        fading = (
            (step.exclusion(edge) - halfway.exclusion(edge)) / (step.age - halfway.age) if halfway else np.inf
        )
        return abs(fading) <= -SETTINGS.tie * edge and slowest <= edge + self._state.allowed(edge)

    @property
    def remaining(self) -> float:
        """The time that the search still needs at its last round's pace; infinite if that cannot tell."""
        step = self.valid_step
        if step is None or not step.earlier or not self.edge or self._missing or self.distorted:
            return np.inf
        before = step.earlier[-1]
        pace = (step.exclusion(self.edge) - before.exclusion(self.edge)) / (step.age - before.age)
        return self._lacking(step) / pace if pace > 0 else np.inf

    def _needed(self, step: SearchStep, edge: float) -> float:
        return errors.exclusion_needed(step.discarded_weight, -edge, self._sector.scale)

    def _lacking(self, step: SearchStep) -> float:
        """ln of the factor by which the bound on a slower mode's amplitude must still fall."""
        return max(self._needed(step, self.edge) - step.exclusion(self.edge), 0)

    @property
    def done(self) -> bool:
        return self.excluded and self.suspect() is None

    def suspect(self, *, at_limit: bool = False) -> RitzValue | None:
        """The Ritz value that sweeps must settle next: one that may be a wanted mode, or hide one."""
        step, state, edge = self._sector.lead, self._state, self.edge
        if step is None:
            return None
        hastened = 1 + min(SETTINGS.hastened * np.sqrt(step.discarded_weight), 1) + 3 * state.solver.tolerance
        # Where one mode has proved faster than those wanted, truncation no longer excuses the others.
        others = (e for e in state.of_sector(self._sector) if e not in state.wanted and not e.stationary)
        bounded = {e.latest.parity for e in others}
        # Nor in a search that a fresh one will follow, and whose Ritz vectors are poor guesses.
        as_seen = step is not self.valid_step or (
            self.excluded and step.discarded_weight < SETTINGS.truncated
        )
        for ritz in self._sector.unswept:
            rate = -ritz.value.real
            if self._missing:
                slow = -rate >= edge - self._noise
            elif ritz.parity in bounded or as_seen:
                slow = self._is_beyond_edge(ritz, as_seen or step.discarded_weight < SETTINGS.truncated)
            else:
                slow = -rate > hastened * edge or (edge == 0 and rate * step.age < SETTINGS.drift)
                bounded.add(ritz.parity)
            slow = slow or self._is_twin(ritz)
            if slow and (self._may_grow or rate > -max(SETTINGS.drift * ritz.next_rate, self._noise)):
                return ritz if at_limit or self.excluded or self._persists(ritz, step) else None
        return None if self.excluded or self._missing or at_limit else self._buffer_mode(step)

    def _is_beyond_edge(self, ritz: RitzValue, trusted: bool) -> bool:
        """Rates that differ by less than the tolerance must still be ordered, if their errors allow it.

        A value that is `trusted` must pass the edge by its drift. Any other need only come that near.
        """
        blur = max((m.margin for e in self._state.slowest[-1:] for m in e.members), default=0) + self._noise
        reach, most = blur + (ritz.drift if trusted else -ritz.drift), self._state.allowed(self.edge)
        return bool(ritz.value.real > self.edge + np.clip(reach, -most, most))

    def _is_twin(self, ritz: RitzValue) -> bool:
        """Whether a wanted mode lies so close that sweeps on it alone may have left the two mixed."""
        alone = (e.best for e in self._state.slowest if len(e.members) == 1 and e.best.sector is self._sector)
        return self.valid_step is not None and any(
            e.latest.parity == ritz.parity
            and abs(folded(ritz.value) - e.value) <= -SETTINGS.tie * e.value.real
            for e in alone
        )

    def _buffer_mode(self, step: SearchStep) -> RitzValue | None:
        """The slowest Ritz value, if it is faster than the edge but fades too slowly beside it."""
        if not self._sector.unswept or step is not self.valid_step:
            return None
        ritz, *others = self._sector.unswept
        leads = [max(self.edge - each.value.real, 1e-100) for each in (ritz, *others[:1])]
        times = [self._lacking(step) / lead for lead in (*leads, np.inf)]
        if self.edge == 0:
            times = [min(time, SETTINGS.steady_decay_times / leads[0] - step.age) for time in times]
        elif leads[0] <= -SETTINGS.tie * self.edge and step.discarded_weight <= SETTINGS.faithful:
            times = [min(time, -SETTINGS.decay_times / self.edge - step.age) for time in times]
        wider = self._state.rough_bond_dimension(self._sector) / step.branch.bond_dimension
        cost = SETTINGS.buffer_steps * max(wider / SETTINGS.buffer_width, 1) ** 2
        saves = times[0] - times[1] > cost * step.time_step
        return ritz if saves and ritz.drift <= SETTINGS.drift * abs(ritz.value.real) else None

    def _persists(self, ritz: RitzValue, step: SearchStep) -> bool:
        """A non-normal generator has slow transients, which must be given time to pass."""
        rate, edge = -ritz.value.real, self.edge
        # χ will rise, and give a better guess.
        if self.distorted and step.branch.bond_dimension < schedule.ceiling(self._state.solver):
            return False
        if self._lost and max(rate, -edge / 2) * step.age < SETTINGS.decay_times * self._lost:
            return False
        condition = max((e.latest.condition for e in self._state.of_sector(self._sector)), default=1)
        skew = np.log(condition / refine.SETTINGS.well_conditioned) if edge and not self._missing else 0
        if abs(edge) * step.age < SETTINGS.transient * skew:
            return False
        urgent = self._missing or step.discarded_weight >= SETTINGS.truncated
        steady = ritz.drift <= SETTINGS.drift * max(abs(rate), 2 * SETTINGS.drift * ritz.next_rate)
        steady &= urgent or edge == 0 or self._is_twin(ritz) or ritz.drift <= abs(rate + edge) / 2
        patience = max(SETTINGS.age if urgent else 3 * SETTINGS.age, 2 * SETTINGS.transient * skew)
        steady |= max(abs(rate), ritz.drift) <= self._noise
        return steady or max(rate, -edge / 2) * step.age >= patience

    @property
    def can_wait(self) -> bool:
        """Whether the modes that are still missing seem to lie in other sectors."""
        step = self._sector.lead
        if not (self._missing and step and step.values):
            return False
        far = step.values[0].value.real < SETTINGS.far * self.edge < 0
        return far and step.exclusion(self.edge) >= self._needed(step, self.edge) / 2
