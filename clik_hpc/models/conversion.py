"""Small models and states as QuTiP objects, on the full tensor product of the sites."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.dense import is_whole, whole_matrix
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language import limits
from clik_hpc.models.physics.baths import Bath, Coupled
from clik_hpc.models.physics.layout import Layout

if TYPE_CHECKING:
    from qutip import Qobj

LARGEST_SPACE = 100_000


class QutipModel(NamedTuple):
    """For `liouvillian(hamiltonian, jumps)`, and with baths `HEOMSolver(liouvillian, baths, depth)`.

    No jump can have a negative rate. With one, `hamiltonian` is the superoperator of H and of those rates,
    which `mesolve` and `steadystate` take in its place.
    """

    hamiltonian: "Qobj"
    jumps: list["Qobj"]
    baths: list[tuple[Any, "Qobj"]]


def model_to_qutip(
    chain: Chain,
    hamiltonian: Operator,
    jumps: Sequence[Operator],
    negative: Sequence[Operator],
    baths: Sequence[Coupled],
) -> QutipModel:
    couplings = {coupled.coupling: coupled.bath for coupled in baths}
    coherent = operator_to_qutip(chain, hamiltonian)
    if negative:
        import qutip

        coherent = qutip.liouvillian(coherent)
        coherent -= qutip.liouvillian(None, [operator_to_qutip(chain, jump) for jump in negative])
    return QutipModel(
        coherent,
        [operator_to_qutip(chain, jump) for jump in jumps],
        [(_environment(bath), operator_to_qutip(chain, coupling)) for coupling, bath in couplings.items()],
    )


class RestrictedSpace(Site):
    """QuTiP's space of modes with at most so many excitations together, as one site. `n` is their total."""

    def __init__(self, modes: list[int], size: int) -> None:
        import qutip

        if size > limits.SITE_DIMENSION:
            raise InputError(
                f"a space with a restricted number of excitations is one site, and its {size:,} states are "
                f"above the limit of {limits.SITE_DIMENSION}. Write the model as a chain of bosons"
            )
        listed = (qutip.enr_state_dictionaries(modes, most) for most in range(sum(modes)))
        count, states, _ = next(each for each in listed if each[0] >= size)
        if count != size:
            raise InputError(f"no number of excitations leaves {size} states of modes with {modes} levels")
        super().__init__({"n": np.diag([sum(state) for state in states])}, name="restricted")
        self.modes = modes


def as_qobj(matrix: Any, sites: Sequence[Site]) -> "Qobj":
    """An operator on all these sites, with the dimensions that QuTiP gives such."""
    dimensions = [site.dimension for site in sites]
    qutip = import_qutip(dimensions)
    if isinstance(site := sites[0], RestrictedSpace):
        space = qutip.energy_restricted.EnrSpace(site.modes, int(site.number.max()))
        return qutip.Qobj(matrix, dims=[space, space])
    return qutip.Qobj(matrix, dims=[dimensions, dimensions])


def operator_to_qutip(chain: Chain, operator: Operator) -> "Qobj":
    levels = [site.dimension for site in chain.sites]
    qutip = import_qutip(levels)
    if is_whole(operator):
        return as_qobj(whole_matrix(operator, levels), chain.sites)
    identities = [qutip.qeye(site.dimension, dtype="csr") for site in chain.sites]
    total = 0 * qutip.tensor(identities)
    for string, coefficient in chain.strings(operator).items():
        factors = list(identities)
        for site, word in string:
            factors[site] = qutip.Qobj(chain.sites[site].matrix(word)).to("csr")
        total += coefficient * qutip.tensor(factors)
    return as_qobj(total.data, chain.sites)


def state_to_qutip(layout: Layout, values: np.ndarray, basis: np.ndarray | None = None) -> "Qobj":
    """The density matrix of the model's own sites, from a vectorised state.

    `values` is dense over all fused sites, or has one entry for each row of fused local indices in `basis`.
    """
    dimensions = [layout.sites[position].ket.dimension for position in layout.positions]
    import_qutip(dimensions)
    values = np.ravel(values)
    if basis is None:
        present = np.flatnonzero(values)
        shape = [len(site.trace) for site in layout.sites]
        values, basis = values[present], np.transpose(np.unravel_index(present, shape))
    physical = ~basis[:, list(layout.bath_positions)].any(axis=1)
    kets, bras = np.divmod(basis[physical][:, list(layout.positions)], dimensions)
    places = tuple(np.ravel_multi_index(tuple(levels.T), dimensions) for levels in (kets, bras))
    matrix = scipy.sparse.csr_matrix((values[physical], places), (math.prod(dimensions),) * 2)
    return as_qobj(matrix, [layout.sites[position].ket for position in layout.positions])


def _environment(bath: Bath) -> Any:
    """QuTiP takes the real and the imaginary part of the correlation function apart."""
    import qutip

    halves, rates = np.array(bath.amplitudes, dtype=complex) / 2, np.array(bath.rates, dtype=complex)
    both = [*rates, *rates.conj()]
    return qutip.ExponentialBosonicEnvironment(
        [*halves, *halves.conj()], both, [*(-1j * halves), *(1j * halves.conj())], both
    )


def import_qutip(dimensions: list[int]) -> Any:
    if math.prod(dimensions) > LARGEST_SPACE:
        raise InputError(f"too large for QuTiP: the sites have more than {LARGEST_SPACE:,} states together")
    try:
        import qutip
    except ImportError:
        raise ImportError("this needs QuTiP: pip install 'clik-hpc[qutip]'") from None
    return qutip
