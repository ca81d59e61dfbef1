"""⟨C(0) A(τ) B(0)⟩ = Tr[A e^(τ𝓛)(B ρ C)], by the quantum regression theorem, as the solvers need it.

An operator X of odd fermion parity anticommutes with the bath's fermions. So for X, the term J X J† of each
odd jump has the opposite sign. That generator is P 𝓛 P, with the parity P = (−1)^N on the ket. The odd part
of B ρ C is therefore multiplied by P from the left, and that of A by P from the right.
"""

from dataclasses import dataclass

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Factor, Operator, OperatorArray
from clik_hpc.models.algebra.sites import PARITY, UncutBoson
from clik_hpc.models.compile.observables import Observer
from clik_hpc.models.compile.sandwich import sandwiches
from clik_hpc.models.generator import Covector, Generator, Measured
from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.sector import dimension


@dataclass(frozen=True, eq=False)
class Part:
    """The part of B ρ C in one sector."""

    charge: tuple[int, ...]
    source: MPO
    """Takes ρ to it."""
    probe: MPO
    """Takes the identity to a generic combination of the A†."""


@dataclass(frozen=True, eq=False)
class Correlator:
    measured: Measured
    """The forms of A."""
    parts: tuple[Part, ...]
    """Those that some A sees."""
    factors: list[Covector]
    """The forms of B and C, for their sizes."""
    is_real: bool
    """Whether each A is Hermitian and C is B†."""


def correlator(
    observer: Observer, generator: Generator, a: OperatorArray, b: Operator, c: Operator | None = None
) -> Correlator:
    chain, mpo, one = observer.chain, generator.mpo, Operator.of(1)
    kets, bras = _by_parity(chain, b), _by_parity(chain, (one if c is None else c).dag())
    pairs = [
        (chain.strings(ket if odd == other else _parity(chain) * ket), chain.strings(bra))
        for odd, ket in enumerate(kets)
        for other, bra in enumerate(bras)
    ]
    entries = [even + odd * _parity(chain) for even, odd in (_by_parity(chain, each) for each in a.entries)]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(entries)))
    generic = Operator.sum(phase * entry.dag() for phase, entry in zip(phases, entries, strict=True))
    probes = sandwiches(observer, mpo, [(chain.strings(generic), chain.strings(one))])

    def imbalance(change: tuple[int, ...]) -> tuple[int, ...]:
        """With a fixed total, A sees only the ket's total less the bra's."""
        own = np.array(change, np.int64)
        return change if c is None else tuple(own - generator.dagger_charges @ own)

    group, steady, parts = group_of(mpo.moduli), np.array(generator.sectors[0].charge, np.int64), []
    for change, source in sandwiches(observer, mpo, pairs).items():
        probe = next((each for own, each in probes.items() if imbalance(own) == imbalance(change)), None)
        charge = tuple(group.unpack(group.pack(steady + np.array(change, np.int64))).tolist())
        if probe is not None:
            _require_room(chain, steady, change)
            parts += [Part(charge, source, probe)] * _has_states(mpo, charge)
    forms = observer.measured(OperatorArray(a.shape, tuple(entries))).entries
    factors = observer.measured(OperatorArray((2,), (b, one if c is None else c))).entries
    naming = observer.naming(a)
    is_real = naming["hermitian"] and c is not None and _are_adjoint(chain, b, c)
    return Correlator(Measured(a.shape, forms, naming), tuple(parts), factors, is_real)


def _has_states(mpo: MPO, charge: tuple[int, ...]) -> bool:
    try:
        return dimension(mpo, charge) > 0
    except ValueError:
        return False


def _are_adjoint(chain: Chain, b: Operator, c: Operator) -> bool:
    """C = B† if B + C and i (B − C) are Hermitian."""
    return chain.is_hermitian(b + c) and chain.is_hermitian(1j * (b - c))


def _by_parity(chain: Chain, operator: Operator) -> tuple[Operator, Operator]:
    """Its even and its odd terms."""
    even, odd = (
        Operator(
            {f: x for f, x in operator.terms.items() if bool(chain.fermions and chain.is_odd(f)) == wanted}
        )
        for wanted in (False, True)
    )
    return even, odd


def _parity(chain: Chain) -> Operator:
    return Operator({tuple(Factor(site, PARITY) for site in chain.fermions): 1 + 0j})


def _require_room(chain: Chain, steady: np.ndarray, change: tuple[int, ...]) -> None:
    if any(isinstance(site, UncutBoson) for site in chain.kinds) and max(change[:2]) > 0 and steady[0]:
        raise InputError(
            "it adds a particle, and bosons with fixed `particles` have no level for one more. Use the "
            "operator that removes one, or a max_occupation below `particles`"
        )
