"""What `from_qutip` is given → the sites and the terms of a model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import cycle, islice
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.dense import are_dense, placed
from clik_hpc.models.algebra.ladder import has_ladder
from clik_hpc.models.algebra.operators import JointMatrix, Matrix, Operator
from clik_hpc.models.algebra.sites import TWO_LEVELS, Site, finite_site
from clik_hpc.models.conversion import RestrictedSpace
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import at, brief
from clik_hpc.models.language.terms import in_order
from clik_hpc.models.physics.lindblad_form import LindbladForm, lindblad_form

_INSPECTED = 8
"""Of dense jumps, so many are searched for a boson's b, since each takes long."""


@dataclass
class QutipTerms:
    """The terms that come of superoperators follow the operators."""

    sites: list[Any]
    cuts: list[int]
    """Of each boson among the sites."""
    hamiltonian: list[Any]
    jumps: list[Any]
    negative: dict[str, list[Any]]
    """A table of `dissipators`, with the rates below 0."""


def read_qutip(hamiltonian: Any, c_ops: Any, sites: Any) -> QutipTerms:
    with at("c_ops"):
        listed = [] if c_ops is None else [c_ops] if hasattr(c_ops, "dims") else in_order(c_ops, "operators")
    given = {"hamiltonian": hamiltonian} if hamiltonian is not None else {}
    given |= {f"c_ops[{k}]": each for k, each in enumerate(listed)}
    factors, size = _space([*given.values()][:1])
    is_restricted = size != math.prod(factors)
    levels = [size] if is_restricted else factors
    supers = {place: each for place, each in given.items() if _is_super(each)}
    coherent = [] if hamiltonian is None or _is_super(hamiltonian) else [hamiltonian]
    jumps = [each for each in listed if not _is_super(each)]
    negative: dict[str, list[Any]] = {"operators": [], "rates": []}
    if supers:
        parts = [_superoperator(place, each, factors, size) for place, each in supers.items()]
        with at(" and ".join(supers) if len(supers) < 3 else "c_ops"):
            form = lindblad_form(parts)
        if jumps and not form.is_positive and (joint := _with_jumps(parts, jumps, factors, size)):
            form, jumps = joint, []
        coherent.append(placed(form.hamiltonian, len(levels)))
        for rate, jump in form.jumps:
            if rate > 0:
                jumps.append(math.sqrt(rate) * placed(jump, len(levels)))
            else:
                negative["operators"].append(placed(jump, len(levels)))
                negative["rates"].append(rate)
    if is_restricted:
        if sites is not None:
            raise InputError(
                "sites: a space with a restricted number of excitations is one site, so leave it out"
            )
        kinds: list[Any] = [RestrictedSpace(factors, size)]
    elif sites is None:
        kinds = _guessed(coherent, jumps + negative["operators"], levels)
    else:
        kinds = list(islice(cycle(sites if isinstance(sites, list | tuple) else [sites]), len(levels)))
    cuts = [d - 1 for kind, d in zip(kinds, levels, strict=False) if kind == "boson"]
    return QutipTerms(kinds, cuts, coherent, jumps, negative)


def _is_super(term: Any) -> bool:
    return hasattr(term, "full") and getattr(term, "issuper", False)


def _space(first: Sequence[Any]) -> tuple[list[int], int]:
    """The levels of each tensor factor of the first term, and the number of states that it has."""
    if not first or not hasattr(first[0], "dims"):
        raise InputError(f"expected QuTiP operators that do not depend on time, not {brief(first)}")
    if _is_super(first[0]):
        return list(first[0].dims[0][0]), math.isqrt(first[0].shape[0])
    return list(first[0].dims[0]), JointMatrix.of(first[0]).matrix.shape[0]


def _superoperator(place: str, term: Any, factors: list[int], size: int) -> csr_array:
    with at(place):
        if term.superrep != "super":
            raise InputError(f"expected a generator such as liouvillian gives, not the {term.superrep} form")
        if term.dims != [[factors] * 2] * 2 or term.shape != (size**2,) * 2:
            raise InputError(
                f"a superoperator with the dimensions {term.dims} does not fit the {size} states of {factors}"
            )
        if size > limits.SUPEROPERATOR_LEVELS:
            raise InputError(
                f"a superoperator on {size:,} states is above the limit of {limits.SUPEROPERATOR_LEVELS:,}. "
                "Give the Hamiltonian and the jumps themselves"
            )
        matrix = csr_array(term.to("csr").data_as("csr_matrix"), dtype=complex, copy=True)
        if not np.isfinite(matrix.data).all():
            raise InputError("the matrix holds NaN or infinity")
    return matrix


def _with_jumps(
    parts: list[csr_array], jumps: list[Any], factors: list[int], size: int
) -> LindbladForm | None:
    """The cross terms of a cascade have a negative rate, which the jumps make up for. None if they do not."""
    import qutip

    if not all(isinstance(jump, qutip.Qobj) and jump.dims == [factors] * 2 for jump in jumps):
        return None
    with suppress(InputError, ValueError):  # the model names the place when it meets the same fault
        form = lindblad_form([*parts, _superoperator("", qutip.liouvillian(None, jumps), factors, size)])
        return form if form.is_positive else None
    return None


def _guessed(coherent: list[Any], jumps: list[Any], levels: list[int]) -> list[Any]:
    """A factor of more than two levels is a boson, and so is cut, only if an operator has b or b† on it."""
    finite = cache(finite_site)
    oscillators = set()
    if max(levels) > 2:
        with at("c_ops"):
            inspected = jumps[:_INSPECTED] if are_dense(jumps, levels) else jumps
        oscillators = _oscillators([*inspected, *coherent], [finite(d) for d in levels])  # jumps are simplest
    return [
        TWO_LEVELS if d == 2 else "boson" if k in oscillators else finite(d) for k, d in enumerate(levels)
    ]


def _oscillators(operators: Sequence[Operator | Any], kinds: list[Site]) -> set[int]:
    chain = Chain(tuple(kinds))
    found: set[int] = set()
    undecided = {k for k, kind in enumerate(kinds) if kind.dimension > 2}
    for operator in operators:
        if not undecided - found:
            break
        with suppress(InputError):  # the model names the place when it meets the same fault
            factors = {factor for product in chain.operator(operator).terms for factor in product}
            found |= {f.site for f in factors if f.site in undecided and has_ladder(cast(Matrix, f.symbol))}
    return found
