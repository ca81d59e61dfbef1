"""What `search = false` does in place of the exclusion: a short look for a slower mode.

The first Ritz value to settle is often not the slowest, and two modes can cross between the points of a scan.
"""

from functools import cached_property

from clik_hpc.questions.spectrum.selection import Selection
from clik_hpc.questions.spectrum.stretch import RitzValue

_LOOK = 0.75  # decay times of the last mode wanted, for which a look lasts at least
_NEAR = 0.2  # of that mode's rate: a Ritz value so near it may yet drift past it, or be hastened past it


class Look(Selection):
    """Whether a short evolution without the known modes shows a slower one. It proves nothing."""

    @property
    def done(self) -> bool:
        search, lead = self.search, self.search.lead
        if lead is None or not search.fresh or self.suspect:
            return False
        if lead.exhausted or (search.limit and len(lead.lineage) > 1):
            return True
        undecided = self._slowest and self._slowest.value.real > (1 + _NEAR) * search.edge
        if undecided and self._slowest and not self._is_ripe(self._slowest, lead):
            return False
        return len(lead.lineage) > 1 and -search.edge * lead.age >= _LOOK

    @cached_property
    def suspect(self) -> RitzValue | None:
        """Truncation makes a Ritz value too fast, so one is swept in each sector that only nears the edge."""
        search, ritz, lead = self.search, self._slowest, self.search.lead
        if ritz is None or lead is None:
            return None
        doubt = 0 if self._rivals or search.lost else min(search.hastened, _NEAR)
        slower = ritz.value.real > (1 + doubt - self._table.solver.tolerance) * search.edge
        return ritz if slower and (lead.exhausted or search.limit or self._is_ripe(ritz, lead)) else None

    @cached_property
    def _slowest(self) -> RitzValue | None:
        return next(filter(self._may_be_a_mode, self.search.unswept), None)
