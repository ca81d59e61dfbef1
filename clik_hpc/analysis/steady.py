"""What is measured on the steady state after a run: observables, and the state of a few sites."""

from collections.abc import Sequence
from math import prod
from numbers import Integral
from typing import Any

import numpy as np

from clik_hpc._converged import is_converged, judged_array
from clik_hpc._errors import InputError
from clik_hpc._result import Observable
from clik_hpc.analysis.modes import Modes
from clik_hpc.exact.observables import as_observable
from clik_hpc.measures.derived import Part
from clik_hpc.models.compile.observables import Observer
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.language.messages import brief
from clik_hpc.models.language.terms import in_order

MOST_LEVELS = 64
"""Of a reduced density matrix, each of whose entries is measured by itself."""


def steady_part(modes: Modes, measured: Measured) -> Part:
    if modes.result.unique_steady_state is False:
        raise InputError("the model has several steady states")
    if not modes.result.modes or np.isnan((part := modes.steady_part(measured)).estimates[0]).any():
        raise InputError("the run has no steady state yet")
    return part


def expectation(modes: Modes, measured: Measured) -> Observable:
    """Tr(O ρ) in the steady state, with the error and the flag that it would have had as the run's own."""
    (values, *_), errors, _ = steady_part(modes, measured)
    return judged_array(as_observable(values, errors, measured, True), modes.solver, modes.result.modes[0])


def top_level_weight(modes: Modes) -> Observable | None:
    """For each boson that is cut. None where there is no such boson, or no one steady state."""
    if not (projectors := modes.model.top_levels):
        return None
    try:
        found = expectation(modes, modes.model.measured(projectors))
    except InputError:
        return None
    # These weights are meant to vanish, so no relative tolerance applies.
    converged = is_converged(found.error, modes.solver.tolerance, modes.result.modes[0])
    return found.model_copy(update={"converged": converged})


def read_sites(written: Any, length: int) -> list[int]:
    sites = [written] if isinstance(written, Integral) else in_order(written, "sites")
    if not sites or not all(isinstance(site, Integral) and site in range(length) for site in sites):
        raise InputError(f"expected sites from 0 to {length - 1}, not {brief(written)}")
    if sites != sorted(set(sites)):
        raise InputError(f"name each site once, in rising order, as {sorted(set(sites))}")
    return [int(site) for site in sites]


def reduced_entries(observer: Observer, sites: Sequence[int]) -> Measured:
    """The forms ρ_sites[a, b] = Tr(|b⟩⟨a| ρ).

    A fermion between two of the sites carries the Jordan-Wigner string, so that the result is the state of
    those fermion modes, and gives their correlations right.
    """
    chain = observer.chain
    kinds = [chain.sites[site] for site in sites]
    levels = [kind.dimension for kind in kinds]
    if (size := prod(levels)) > MOST_LEVELS:
        raise InputError(f"the sites have {size} levels together, above the limit of {MOST_LEVELS}")
    units = {d: np.eye(d * d) for d in set(levels)}
    between = [k for k in chain.fermions if sites[0] < k < sites[-1] and k not in sites]
    strings = {k: np.diag(1.0 - 2 * chain.sites[k].parity).ravel() for k in between}
    entries: list[Covector] = []
    for ket in np.ndindex(*levels):
        for bra in np.ndindex(*levels):
            own = list(zip(sites, kinds, ket, bra, strict=True))
            odd = [site for site, kind, a, b in own if kind.parity[a] != kind.parity[b]]
            vectors = {site: units[kind.dimension][a * kind.dimension + b] for site, kind, a, b in own}
            vectors |= {k: string for k, string in strings.items() if sum(site > k for site in odd) % 2}
            entries.append([(1, {observer.positions[site]: vector for site, vector in vectors.items()})])
    return Measured(
        (size, size), entries, {"axes": ["ket", "bra"], "indices": [[*at] for at in np.ndindex(size, size)]}
    )
