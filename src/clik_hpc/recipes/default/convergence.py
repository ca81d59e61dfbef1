"""Judge: which modes are the slowest, and which of them still need sweeps."""

from collections.abc import Sequence

from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.default import errors
from clik_hpc.recipes.default.estimates import DistinctValue, Estimate, distinct
from clik_hpc.recipes.default.history import History, SectorHistory, folded


class Convergence:
    """The state of the modes after some rounds. Those of the sectors `listed` may be reported."""

    def __init__(self, history: History, solver: Solver, listed: Sequence[int]) -> None:
        self.history, self.solver, self.listed_sectors = history, solver, listed
        swept = [
            Estimate(number, sector, list(sweeps))
            for sector in history.sectors.values()
            for number, sweeps in sector.modes.items()
        ]
        self.estimates, self.lost = [e for e in swept if not e.lost], [e for e in swept if e.lost]
        self.stationary = [e for e in self.estimates if e.stationary]
        moving = [e for e in self.estimates if e.sector.label in listed and not e.stationary]
        eigenvalues = distinct(moving, solver.tolerance)
        self.slowest, self.further = eigenvalues[: solver.modes], eigenvalues[solver.modes :]
        self.enough = len(self.slowest) == solver.modes
        self.targeted: list[DistinctValue] = []
        if solver.target is not None:
            point = folded(complex(*solver.target))
            near = sorted(eigenvalues, key=lambda e: abs(e.value - point))[: solver.target_modes]
            self.targeted = [e for e in eigenvalues if e in near and e not in self.slowest]
        self.wanted = [member for e in self.slowest + self.targeted for member in e.members]

    def of_sector(self, sector: SectorHistory) -> list[Estimate]:
        return [e for e in self.estimates if e.sector is sector]

    def rough_bond_dimension(self, sector: SectorHistory) -> int:
        """The χ at which sweeps first had the sector's wanted modes roughly; 0 if χ did not bind."""
        rough = (e.first_rough for e in self.wanted if e.sector is sector)
        return max((each.series.bond_dimension for each in rough if each.info.saturated), default=0)

    def allowed(self, value: complex) -> float:
        return self.solver.tolerance * abs(value.real)

    def edge(self, label: int) -> float:
        """Re λ of the last mode wanted, which no unknown one may exceed. Ritz values fill up the list."""
        if not (self.solver.modes and label in self.listed_sectors):
            return 0.0
        parts = [e.value.real for e in self.slowest]
        if not self.enough:
            sectors = (s for s in self.history.sectors.values() if s.label in self.listed_sectors)
            parts += [ritz.value.real for sector in sectors for ritz in sector.unswept]
        return min(sorted(parts, reverse=True)[: self.solver.modes], default=0.0)

    def settled(self, estimate: Estimate) -> bool:
        """Whether a mode needs no more sweeps: it is accurate, or surely faster than those wanted."""
        if estimate.undamped:
            return len(errors.truncations(estimate.sweeps)) >= 3
        own = next((e for e in self.slowest + self.targeted if estimate in e.members), None)
        if own and (own.error > self.allowed(own.value) or self._may_hold_slower(estimate)):
            return False
        faster = estimate.faster_than(self.edge(estimate.sector.label))
        if not own and faster and len(errors.truncations(estimate.sweeps)) > 1:
            return True
        return errors.accurate(estimate.sweeps, estimate.error, self.allowed(estimate.value))

    def _may_hold_slower(self, estimate: Estimate) -> bool:
        """Whether its last sweep had no penalty on a slower mode. That grows in it, too slowly to show."""
        series = estimate.latest.series
        held_off = {guess.mode for guess in (*series.guesses, *series.deflated)}
        return any(
            estimate.faster_than(e.value.real - e.margin)
            for e in self.of_sector(estimate.sector)
            if e.number not in held_off and e.deflatable(series.gauge)
        )
