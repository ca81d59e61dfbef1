"""Small models and states as QuTiP objects, on the full tensor product of the sites."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import scipy.sparse

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.ladder import has_ladder
from clik_hpc.models.algebra.operators import JointMatrix, Matrix, Operator
from clik_hpc.models.algebra.sites import TWO_LEVELS, Site, finite_site
from clik_hpc.models.language.messages import brief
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


def sites_of_qutip(operators: Sequence[Any], sites: Any) -> tuple[list[Any], list[int]]:
    """The kind of site for each tensor factor of the first operator, and the cut of each boson among them.

    A factor of more than two levels is a boson, and so is cut, only if some operator holds b or b† on it.
    """
    if not operators or not hasattr(operators[0], "dims"):
        raise InputError(f"expected QuTiP operators that do not depend on time, not {brief(operators[:1])}")
    JointMatrix.of(operators[0])
    levels = operators[0].dims[0]
    if sites is None:
        finite = cache(finite_site)
        oscillators = _oscillators(operators, [finite(d) for d in levels]) if max(levels) > 2 else set()
        kinds: list[Any] = [
            TWO_LEVELS if d == 2 else "boson" if k in oscillators else finite(d) for k, d in enumerate(levels)
        ]
    else:
        kinds = list(islice(cycle(sites if isinstance(sites, list | tuple) else [sites]), len(levels)))
    return kinds, [d - 1 for kind, d in zip(kinds, levels, strict=False) if kind == "boson"]


def _oscillators(operators: Sequence[Any], kinds: list[Site]) -> set[int]:
    chain = Chain(tuple(kinds))
    found: set[int] = set()
    undecided = {k for k, kind in enumerate(kinds) if kind.dimension > 2}
    for operator in sorted(operators, key=lambda each: getattr(each, "isherm", False)):  # jumps are simplest
        if not undecided - found:
            break
        with suppress(InputError):  # the model names the place when it meets the same fault
            factors = {factor for product in chain.operator(operator).terms for factor in product}
            found |= {f.site for f in factors if f.site in undecided and has_ladder(cast(Matrix, f.symbol))}
    return found


def operator_to_qutip(chain: Chain, operator: Operator) -> "Qobj":
    qutip = import_qutip([site.dimension for site in chain.sites])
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
    qutip = import_qutip(dimensions)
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


def import_qutip(dimensions: list[int]) -> Any:
    if math.prod(dimensions) > LARGEST_SPACE:
        raise InputError(f"too large for QuTiP: the sites have more than {LARGEST_SPACE:,} states together")
    try:
        import qutip
    except ImportError:
        raise ImportError("this needs QuTiP: pip install 'clik-hpc[qutip]'") from None
    return qutip
