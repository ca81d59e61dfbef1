"""Eigenvalues that are known beforehand. They guide the sweeps, and bound what is not yet swept."""

import numpy as np

from clik_hpc.contract.work import Guess
from clik_hpc.questions.common.ladder import first_rung
from clik_hpc.questions.common.scales import ROUNDING
from clik_hpc.questions.spectrum.candidate import ZERO
from clik_hpc.questions.spectrum.refine import Request
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import ORDERING, Table
from clik_hpc.tasks.no_jump import NoJump


class Foretold:
    """The table's candidates, beside a list of eigenvalues."""

    def __init__(self, known: NoJump, table: Table) -> None:
        self._known = known
        spectrum = {
            sector.label: known.slowest(sector.charge[0]) for sector in table.problem.generator.sectors
        }
        self._table, first = table, table.evidence.sector(table.problem.generator.sectors[0].label)
        self._zero = zero = ZERO * ROUNDING * first.size
        self.complete = known.beyond < -zero
        """Whether every mode is either in the list, or known to decay."""
        self.several = bool(np.count_nonzero(spectrum[first.label].real > -zero) > 1)
        """Whether a second mode of the steady state's sector does not decay."""
        self.pending = any(not each.rough for each in table.candidates)
        """Whether sweeps are still on their way to a mode."""
        self._left: dict[int, list[complex]] = {}
        """Those that no swept mode accounts for."""
        for label in table.listed:
            values, self_adjoint = spectrum[label], table.problem.sector(label).self_adjoint
            values = np.where(values.real > -zero, 1j * values.imag, values)
            left = values[(np.abs(values) > zero) & ((values.imag > -zero) | (not self_adjoint))].tolist()
            for each in table.of_sector(label):
                reach = ORDERING * each.error + table.solver.tolerance * each.rate + zero
                near = [value for value in left if each.rough and abs(folded(value) - each.value) <= reach]
                copies = len(table.wanted[each].members) if each in table.wanted else 1
                many = each.guess.defective or copies >= table.tuning.most_copies
                for value in sorted(near, key=lambda value: abs(folded(value) - each.value))[
                    : None if many else 1
                ]:
                    left.remove(value)
            self._left[label] = left
        self.bounds = {
            label: max([known.beyond, *(z.real for z in left)]) for label, left in self._left.items()
        }

    def due(self) -> tuple[int, Request] | None:
        """The slowest that is left, with its sector, if it is wanted and has not been tried."""
        table, tuning = self._table, self._table.tuning
        left = [(label, value) for label, values in self._left.items() for value in values]
        if self.pending or not left:
            return None
        label, value = min(left, key=lambda each: (round(-each[1].real / self._zero), abs(each[1].imag)))
        sector = table.evidence.sector(label)
        tried = any(complex(*sweeps[0].guess.eigenvalue) == value for sweeps in sector.modes.values())
        if tried or (table.full and value.real <= table.edge(label) + self._zero):
            return None
        rung = first_rung(table.problem, table.solver, tuning)._replace(reason="foretold")
        defective = self._known.is_defective(table.problem.sector(label).charge[0], value)
        shift = value.real, value.imag
        guess = Guess(mode=len(sector.modes), eigenvalue=shift, exact=True, defective=defective)
        return label, Request(guess, rung, 2 * tuning.depths[1], tuning.damping[1], follow=False)
