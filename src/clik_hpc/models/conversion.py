"""Small models and states as QuTiP objects, on the full tensor product of the sites."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from clik_hpc._errors import InputError
from clik_hpc.models.baths import Bath, Coupled
from clik_hpc.models.chain import Chain
from clik_hpc.models.layout import Layout
from clik_hpc.models.operators import Operator

if TYPE_CHECKING:
    from qutip import Qobj

LARGEST_SPACE = 100_000


class QutipModel(NamedTuple):
    """For `liouvillian(hamiltonian, jumps)`, and with baths `HEOMSolver(liouvillian, baths, depth)`."""

    hamiltonian: "Qobj"
    jumps: list["Qobj"]
    baths: list[tuple[Any, "Qobj"]]


def model_to_qutip(
    chain: Chain, hamiltonian: Operator, jumps: Sequence[Operator], baths: Sequence[Coupled]
) -> QutipModel:
    couplings = {coupled.coupling: coupled.bath for coupled in baths}
    return QutipModel(
        operator_to_qutip(chain, hamiltonian),
        [operator_to_qutip(chain, jump) for jump in jumps],
        [(_environment(bath), operator_to_qutip(chain, coupling)) for coupling, bath in couplings.items()],
    )


def operator_to_qutip(chain: Chain, operator: Operator) -> "Qobj":
    qutip = _qutip([site.dimension for site in chain.sites])
    identities = [qutip.qeye(site.dimension, dtype="csr") for site in chain.sites]
    total = 0 * qutip.tensor(identities)
    for string, coefficient in chain.strings(operator).items():
        factors = list(identities)
        for site, word in string:
            factors[site] = qutip.Qobj(chain.sites[site].matrix(word)).to("csr")
        total += coefficient * qutip.tensor(factors)
    return total


def state_to_qutip(layout: Layout, values: np.ndarray, basis: np.ndarray | None = None) -> "Qobj":
    """The density matrix of the model's own sites, from a vectorised state.

    `values` is dense over all fused sites, or has one entry for each row of fused local indices in `basis`.
    """
    dimensions = [layout.sites[position].ket.dimension for position in layout.positions]
    qutip = _qutip(dimensions)
    values = np.ravel(values)
    if basis is None:
        present = np.flatnonzero(values)
        shape = [len(site.trace) for site in layout.sites]
        values, basis = values[present], np.transpose(np.unravel_index(present, shape))
    physical = ~basis[:, list(layout.bath_positions)].any(axis=1)
    kets, bras = np.divmod(basis[physical][:, list(layout.positions)], dimensions)
    places = tuple(np.ravel_multi_index(tuple(levels.T), dimensions) for levels in (kets, bras))
    matrix = scipy.sparse.csr_matrix((values[physical], places), (math.prod(dimensions),) * 2)
    return qutip.Qobj(matrix, dims=[dimensions, dimensions])


def _environment(bath: Bath) -> Any:
    """QuTiP takes the real and the imaginary part of the correlation function apart."""
    import qutip

    halves, rates = np.array(bath.amplitudes, dtype=complex) / 2, np.array(bath.rates, dtype=complex)
    both = [*rates, *rates.conj()]
    return qutip.ExponentialBosonicEnvironment(
        [*halves, *halves.conj()], both, [*(-1j * halves), *(1j * halves.conj())], both
    )


def _qutip(dimensions: list[int]) -> Any:
    if math.prod(dimensions) > LARGEST_SPACE:
        raise InputError(f"too large for QuTiP: the sites have more than {LARGEST_SPACE:,} states together")
    try:
        import qutip
    except ImportError:
        raise ImportError("this needs QuTiP: pip install 'clik-hpc[qutip]'") from None
    return qutip
