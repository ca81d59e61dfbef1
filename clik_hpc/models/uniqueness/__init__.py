"""What the operators alone prove about the number of steady states.

An *enclosure* is a subspace that every jump J and the effective Hamiltonian K = H − (i/2) Σ J†J map into
itself. A state inside one never leaves, so each holds a steady state, and the support of each steady state is
one. There are several steady states exactly if two enclosures meet in the zero vector alone.

Each proof is a function that returns its reason in words, or None. docs/steady-states.md explains them.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from clik_hpc.models.uniqueness import closed, condensate, drain, growth, hopping, symmetry
from clik_hpc.models.uniqueness.sums import Undecided
from clik_hpc.models.uniqueness.system import System

if TYPE_CHECKING:
    from clik_hpc.models.model import Model

Proof = Callable[[System], str | None]

_ONE_AT_FIXED_TOTALS: tuple[Proof, ...] = (condensate.prove, hopping.prove)
_ONE: tuple[Proof, ...] = (growth.prove_from_jumps, drain.prove, growth.prove)
_SEVERAL: tuple[Proof, ...] = (
    symmetry.permutation,
    symmetry.total_spin,
    symmetry.conserved_operator,
    closed.levels,
    closed.configurations,
)


class Verdict(NamedTuple):
    """Whether the steady state is unique, and why. Both are None where nothing was proved."""

    unique: bool | None
    reason: str | None
    """A clause that can follow "because"."""


def steady_states(model: "Model") -> Verdict:
    """Try each proof of one steady state, and then each proof of several."""
    if model.is_dense:  # the proofs read products; diagonalisation counts the steady states instead
        return Verdict(None, None)
    whole = System(model, with_faint_terms=True)
    if reason := symmetry.open_total(whole, model.symmetry):
        return Verdict(False, reason)
    if model.baths or model.may_grow:  # enclosures need an evolution that is completely positive
        return Verdict(None, None)
    # A term that may be rounding, such as sin(π) X, must neither make the steady state unique nor be ignored.
    system = System(model, with_faint_terms=False)
    if reason := _first(_ONE_AT_FIXED_TOTALS if system.totals else _ONE, system):
        return Verdict(True, reason)
    if reason := _first(_SEVERAL, whole):
        return Verdict(False, reason)
    return Verdict(None, None)


def _first(proofs: Iterable[Proof], system: System) -> str | None:
    for proof in proofs:
        system.sums.renew_budget()
        with suppress(Undecided):
            if reason := proof(system):
                return reason
    return None
