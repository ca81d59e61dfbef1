"""From every sector's estimates to the list of modes, and to what still needs work."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger
from clik_hpc.recipes.auto import errors
from clik_hpc.recipes.auto.errors import Doubt, Estimate
from clik_hpc.recipes.auto.snapshot import CLOSE, EXPLORER, MOST_CLOSE, SIDES, Snapshot

_EXPLORED = 9.0  # decay times of the first guard; or e-foldings by which an unseen mode would have grown
_WILD = 0.05
_DECAYED = 3.0
_ROUGH = 0.5  # with no mode wanted, the slowest only has to be told from a second steady state


@dataclass(frozen=True, eq=False)
class Cluster:
    """Estimates of what is one eigenvalue within their errors; the best comes first."""

    members: tuple[Estimate, ...]

    @cached_property
    def value(self) -> complex:
        best = self.members[0]
        values = [m.value for m in self.members] if self.exceptional else [best.value]
        mean = complex(np.mean(values))  # the mean of a split defective eigenvalue is well conditioned
        return complex(mean.real) if mean.imag <= min(best.error, 0.01 * abs(mean.real)) else mean

    @cached_property
    def error(self) -> float:
        return max(member.error + abs(member.value - self.value) for member in self.members)

    @cached_property
    def exceptional(self) -> bool:
        """Whether two of the modes, or one and its adjoint, are all but parallel."""
        for member in self.members:
            gram, right = member.channel.spaces["right"].gram, member.pair.right
            others = [m.pair.right for m in self.members if m is not member and m.channel is member.channel]
            if np.isrealobj(gram) and 0 < member.value.imag <= min(
                member.error, 0.01 * abs(member.value.real)
            ):
                others.append(right.conj())
            if any(abs(np.vdot(other, gram @ right)) > 0.999 for other in others):
                return True
        return False


class Verdict:
    """The state of a run, given each searched sector's rounds."""

    def __init__(
        self,
        histories: dict[int, list[Snapshot]],
        listed: Iterable[int],
        solver: Solver,
        floor: float,
        ledger: Ledger,
    ) -> None:
        self.histories, self._floor, self._listed = histories, floor, set(listed)
        self.listing = solver.modes > 0 or solver.target is not None
        """Whether any mode is wanted for its own sake."""
        self._ledger = ledger
        self._tolerance = solver.tolerance if self.listing else _ROUGH
        self.estimates = [e for history in histories.values() for e in errors.estimates(history, ledger)]
        self.estimates.sort(key=lambda estimate: -estimate.value.real)
        self.stationary = [e for e in self.estimates if abs(e.value) <= floor]
        """Further steady states."""
        candidates = [e for e in self.estimates if e.sector in self._listed and e not in self.stationary]
        clusters = self._in_order(self._clusters(candidates))
        self.slowest = clusters[: max(solver.modes, 1)]
        self.targeted: list[Cluster] = []
        if solver.target is not None:
            point = complex(solver.target[0], abs(solver.target[1]))
            near = sorted(clusters, key=lambda cluster: abs(cluster.value - point))[: solver.target_modes]
            self.targeted = [
                cluster for cluster in clusters if cluster in near and cluster not in self.slowest
            ]
        self.wanted = [*self.stationary, *(m for c in self.slowest + self.targeted for m in c.members)]
        self.edge = min((cluster.value.real for cluster in self.slowest), default=0.0)
        """The real part of the fastest of the slow modes wanted."""
        self.doubts: list[Doubt] = [
            doubt
            for label, history in histories.items()
            if label in self._listed and self.listing
            for doubt in errors.doubts(history, ledger, self.edge, self.allowed(self.edge))
        ]

    def allowed(self, value: complex) -> float:
        rate = abs(value.real if self.listing else value)
        return self._tolerance * rate if rate > self._floor else self._floor

    def tight(self, cluster: Cluster) -> bool:
        # A second steady state would by now have drawn the slowest value far below 1 / T.
        decayed = -cluster.value.real * cluster.members[0].snapshot.time >= _DECAYED and not self.listing
        return decayed or cluster.error <= self.allowed(cluster.value)

    def guards(self, label: int) -> list[Estimate]:
        """A sector's estimates beyond those wanted, slowest first."""
        return [e for e in self.estimates if e.sector == label and e not in self.wanted]

    def close(self, label: int) -> list[Estimate]:
        """The guards that crowd the wanted modes, once those are roughly known."""
        if not self.listing or any(
            e.changes.drift + e.changes.bias > 0.3 * abs(e.value) for e in self.wanted
        ):
            return []
        return [e for e in self.guards(label) if e.value.real > CLOSE * self.edge][:MOST_CLOSE]

    def threats(self, edge: float) -> list[Estimate]:
        """Unsettled estimates that may yet turn out slower than `edge`."""
        first_guards = {e.channel: e for e in self.estimates[::-1] if e not in self.wanted}
        # In a crowded spectrum each round has new, wild mixtures. Where exact evolution would long since
        # have brought out a slower mode, they hide none.
        cleared = {
            label
            for label, history in self.histories.items()
            if history[-1].widest.time_step is None and self._amplification(history) >= 2 * _EXPLORED
        }
        return [
            e
            for e in self.estimates
            if e.sector in self._listed
            and not (e.sector in cleared and e not in self.wanted and e.error > _WILD * abs(e.value.real))
            and self.listing
            and e.error > self.allowed(e.value)
            and (e in self.wanted or e is first_guards[e.channel] or e.value.real > CLOSE * edge)
            and e.value.real + min(self._reach(e), abs(e.value.real) / 2) > edge + self.allowed(edge)
        ]

    def guard_rate(self, label: int) -> float:
        """The decay rate of what lies just beyond the wanted modes and their ties; 0 if nothing does."""
        rates = (abs(e.value.real) for e in self.guards(label))
        return next((rate for rate in rates if rate > max(100 * self._floor, -1.1 * self.edge)), 0.0)

    def explored(self, label: int) -> bool:
        history = self.histories[label]
        long_enough = self.unexplored_time(label) <= 0 or not self.guards(label)
        long_enough = long_enough or self._amplification(history) >= _EXPLORED
        least = 2 + (label == min(self.histories) or any(e.sector == label for e in self.wanted))
        return history[-1].whole or (len(history) >= least and long_enough)

    def settled(self, label: int) -> bool:
        """Whether all that has been seen of a sector needs no more work."""
        loose = [m for c in self.slowest + self.targeted if not self.tight(c) for m in c.members]
        loose += [e for e in self.stationary if e.error > 10 * self._floor]
        open_points: list[Estimate | Doubt] = [*loose, *self.threats(self.edge), *self.doubts]
        return all(point.sector != label for point in open_points)

    def certain(self, cluster: Cluster) -> bool:
        """Whether a mode is within the tolerance, and no unknown one can come before it."""
        if cluster in self.targeted:
            return self.tight(cluster)
        edge = cluster.value.real
        doubted = any(doubt.value.real > edge for doubt in self.doubts)
        explored = all(self.explored(label) for label in self.histories)
        return self.tight(cluster) and explored and not doubted and not self.threats(edge)

    def unexplored_time(self, label: int) -> float:
        """How much longer the explorers must run, by their time alone."""
        rate = max(self.guard_rate(label), abs(self.edge), self._floor)
        return _EXPLORED / (2 - self.listing) / rate - self.histories[label][-1].time

    def _reach(self, estimate: Estimate) -> float:
        """A guard is evolved only now and then, so its changes are no series to be continued."""
        changes = estimate.changes
        seen = max(changes.unrest, changes.rise, changes.step)
        return estimate.error if estimate in self.wanted else min(estimate.error, seen)

    def _amplification(self, history: list[Snapshot]) -> float:
        """The log of the factor by which a mode as slow as those wanted has grown within an explorer."""
        gains = dict.fromkeys(SIDES, 0.0)
        for snapshot in history:
            for branch in snapshot.evolved:
                if branch.name.endswith(f"{EXPLORER}0") and snapshot.time <= history[-1].time:
                    decay = self.edge * branch.interval * (branch.samples - 1)
                    gains[branch.side] += decay - self._ledger.info(branch.states[-1]).log_norm
        return min(gains.values())

    def _clusters(self, estimates: Sequence[Estimate]) -> list[Cluster]:
        groups: list[list[Estimate]] = []
        for estimate in sorted(estimates, key=lambda estimate: estimate.error):
            for group in groups:
                reach = min(1.5 * (estimate.error + group[0].error), 2 * self.allowed(group[0].value))
                if abs(estimate.value - group[0].value) <= reach:
                    group.append(estimate)
                    break
            else:
                groups.append([estimate])
        return [Cluster(tuple(group)) for group in groups]

    def _in_order(self, clusters: list[Cluster]) -> list[Cluster]:
        """Slowest first, and by rising frequency where rates tie."""
        runs: list[list[Cluster]] = []
        for cluster in sorted(clusters, key=lambda cluster: -cluster.value.real):
            first = runs[-1][0] if runs else None
            tie = min((cluster.error + first.error) / 4, self.allowed(first.value) / 10) if first else 0
            if first and first.value.real - cluster.value.real <= tie:
                runs[-1].append(cluster)
            else:
                runs.append([cluster])
        return [cluster for run in runs for cluster in sorted(run, key=lambda cluster: cluster.value.imag)]
