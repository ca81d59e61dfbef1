"""The states B ρ C of a long chain, and the error that a response has from the steady state ρ."""

from dataclasses import replace

import numpy as np

from clik_hpc.contract.question import Inquiry
from clik_hpc.exact.observables import operator_norms
from clik_hpc.krylov.observables import steady_errors
from clik_hpc.models.correlator import Correlator
from clik_hpc.questions.common.findings import name_for, planned, steady_state
from clik_hpc.questions.common.ladder import LAST_CUTOFF, ceiling
from clik_hpc.tasks.source import Source
from clik_hpc.tasks.valued import values_in

SHARE = 0.3
"""Of the allowed error: the most for the steady state's part. It is asked for two thirds of that."""
_WORST = 2  # times the steady state's local error: about that of its worst observable of size 1
_BELOW = 0.01  # of that error: the Schmidt values that B ρ C may lose


class Sources:
    """One for each part of the correlator, from the steady state as it now stands."""

    def __init__(self, inquiry: Inquiry, *, centred: bool) -> None:
        self.correlator: Correlator = inquiry.problem.asked[inquiry.key]["correlator"]
        (steady, gauge), ledger = steady_state(inquiry), inquiry.ledger
        self.error = steady.local_error or inquiry.solver.tolerance
        self.every = {series.state: series for series in planned(inquiry, Source)}
        latest = {series.part: series for series in self.every.values() if series.steady == steady.right}
        widest = max(ledger.info(term.state).bond_dimension for term in steady.right)
        self.work = [
            Source(
                name=name_for(inquiry, f"source{part}"),
                key=inquiry.key,
                bond_dimension=min(2 * widest, ceiling(inquiry.solver)),
                part=part,
                steady=steady.right,
                steady_error=self.error,
                centred=centred,
                cutoff=float(np.clip(_BELOW * self.error, LAST_CUTOFF, 1e-7)),
                gauge=gauge,
            )
            for part in range(len(self.correlator.parts))
            if part not in latest
        ]
        """Those that are still to be made."""
        self.latest = {
            part: series for part, series in latest.items() if values_in(ledger.info(series.state))[0]
        }
        """Those that are made and do not vanish."""
        self.vanishing = latest.keys() - self.latest.keys()
        even = tuple((1 / np.sqrt(len(t)),) * len(t) for t in inquiry.problem.generator.trace)
        unit = replace(steady, local_error=1.0, populations=steady.populations or even, site_errors=())
        a, factors = (
            steady_errors(np.zeros((1, len(entries))), entries, unit)
            for entries in (self.correlator.measured.entries, self.correlator.factors)
        )
        self.scale = float(factors.prod()) or 1.0
        """The size of B times that of C."""
        # Rare excitations come together, as in n n = n, so only A may count as small for being rare.
        self.sizes = _WORST * a * (operator_norms(self.correlator.factors).prod() or 1.0)
        """For each A, the error of Tr[A B ρ C] over the steady state's local error."""
