"""Every sector is searched, or excluded by a bound. The least damped are searched first."""

from functools import cached_property
from math import inf

from clik_hpc.questions.common.gauge import first_gauge
from clik_hpc.questions.spectrum.bounds import sector_bounds
from clik_hpc.questions.spectrum.foretold import Foretold
from clik_hpc.questions.spectrum.look import Look
from clik_hpc.questions.spectrum.search import Search, unswept
from clik_hpc.questions.spectrum.selection import Selection
from clik_hpc.questions.spectrum.table import ORDERING, Eigenvalue, Table
from clik_hpc.tasks.no_jump import no_jump
from clik_hpc.tasks.seeds import least_damping

LIKELIEST = 2  # sectors that are searched beside the steady state's, since the gap lies in one of few
_AT_ONCE = 12  # of the rest, which fill the ranks. A slower mode among them shortens the later searches


class Sectors:
    """The state of the search in all of them."""

    def __init__(self, table: Table) -> None:
        self._table, self._generator, self._solver = table, table.problem.generator, table.solver
        self.first = self._selection(self._generator.sectors[0].label)
        """That of the steady state's sector."""

    @cached_property
    def opened(self) -> list[Selection]:
        """Of the sectors that have been opened, or are opened now."""
        table, first = self._table, self.first.search.sector.label
        begun = {label for label, each in table.evidence.sectors.items() if each.stretches or each.modes}
        others = [label for label in table.listed if label != first]
        found = [self.first, *(self._selection(label) for label in others if label in begun)]
        closed = [label for label in others if label not in begun]
        if table.full and self._solver.target is None:  # a bound says nothing of the distance from a target
            closed = [label for label in closed if self._solver.search and not self.is_bounded(label)]
        if not closed or not self.first.search.lead:
            return found
        gauged = table.problem.in_gauge(first_gauge(table.problem))
        closed.sort(key=lambda label: least_damping(gauged, label))
        if all(map(self.is_done, found)):
            chosen = closed[: _AT_ONCE if table.full else 1]
        else:
            likeliest = closed[: max(LIKELIEST + 1 - len(found), 0)]
            chosen = [
                label for label in likeliest if table.full or self._bounds[label] > self._provisional_edge
            ]
        return [*found, *map(self._selection, chosen)]

    @cached_property
    def unsearched(self) -> list[Search]:
        return [each.search for each in self.opened if not self.is_done(each)]

    def is_done(self, selection: Selection) -> bool:
        label, is_first = selection.search.sector.label, selection is self.first
        if label not in self._table.listed or not self._solver.modes:
            return selection.done or not is_first or (self._several and not self._table.listed)
        # The steady state's own search also has to count the steady states.
        counted = self._several or bool(self.foretold and self.foretold.complete)
        return selection.done or (self.is_bounded(label) and (counted or not is_first))

    def is_bounded(self, label: int) -> bool:
        """Whether no mode of a listed sector can be slower than the last one wanted, beyond its error."""
        table = self._table
        if not table.slowest or not table.full:
            return table.full
        last = table.slowest[-1]
        if last.best in table.undamped and not self._generator.may_grow:
            return True
        return self._bounds[label] <= last.value.real + min(
            last.error, self._solver.tolerance * last.best.rate
        )

    def has_counted(self, eigenvalue: Eigenvalue) -> bool:
        """Whether every sector has shown that it holds no further mode of one of the slowest eigenvalues."""
        many = eigenvalue.exceptional or len(eigenvalue.members) >= self._table.tuning.most_copies
        if many or not self._solver.search or len(self._table.listed) < len(self._generator.sectors):
            return False
        faded = {each.search.sector.label for each in self.opened if each.search.faded}
        beyond = eigenvalue.value.real - ORDERING * eigenvalue.error
        return all(label in faded or self._bounds[label] < beyond for label in self._table.listed)

    @property
    def unique(self) -> bool | None:
        """Whether there is one steady state; None if that is not known."""
        if self._several or self._generator.unique_steady_state:
            return not self._several
        if self.foretold and self.foretold.complete and not self.foretold.several:
            return True
        search = self.first.search
        damped = all(each.rough and each.rate > ORDERING * each.error for each in search.known)
        excluded = self.first.done and search.proving and (search.faded or search.edge < 0)
        return True if damped and excluded else None

    @property
    def _several(self) -> bool:
        """An undamped mode implies a second steady state, since a unique one attracts every state."""
        generator = self._generator
        return generator.unique_steady_state is False or bool(self._table.undamped or generator.conserved)

    @cached_property
    def foretold(self) -> Foretold | None:
        """Only for a cascade, or where no bound says that a particle must decay, since it takes seconds."""
        sectors = self._generator.sectors
        known = no_jump(self._table.problem) if len(sectors) > 2 and self._solver.modes else None
        if not known or not (self._gershgorin[sectors[1].label] >= 0 or known.has_cascade):
            return None
        foretold = Foretold(known, self._table)
        # A process too weak for the list to show may be all that makes the steady state unique.
        return None if foretold.several and self._generator.unique_steady_state else foretold

    @property
    def _bounds(self) -> dict[int, float]:
        """The largest Re λ that an unknown mode can have, in each listed sector."""
        return self.foretold.bounds if self.foretold and self.foretold.complete else self._gershgorin

    @cached_property
    def _gershgorin(self) -> dict[int, float]:
        """With one or two sectors, a search costs no more than a bound."""
        sectors, problem = self._generator.sectors, self._table.problem
        if len(sectors) <= 2 or set(self._table.listed) <= {sectors[0].label}:
            return {sector.label: inf for sector in sectors}
        return sector_bounds(problem, first_gauge(problem))

    @cached_property
    def _provisional_edge(self) -> float:
        """While modes are missing, Ritz values fill up the list."""
        table = self._table
        listed = (sector for label, sector in table.evidence.sectors.items() if label in table.listed)
        parts = [ritz.value.real for sector in listed for ritz in unswept(table, sector)]
        parts += [each.value.real for each in table.slowest]
        return min(sorted(parts, reverse=True)[: self._solver.modes], default=0.0)

    def _selection(self, label: int) -> Selection:
        table = self._table
        edge = self._provisional_edge if label in table.listed and not table.full else table.edge(label)
        search = Search(table, table.evidence.sector(label), edge)
        return Look(search) if edge and not search.proving else Selection(search)
