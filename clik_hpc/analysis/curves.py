"""What the ways to a relaxation curve share."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.chain_states import State, sector_labels
from clik_hpc.models.generator import Generator, Measured, is_product
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.state import MPS


@dataclass(frozen=True, eq=False)
class Curve:
    """Arrays over the times, and then over an observable's entries. An infinite error marks no value."""

    values: np.ndarray
    errors: np.ndarray
    omitted: np.ndarray
    """For each time, the part of the largest error that is due to modes which were left out."""
    sound: np.ndarray
    """For each time, whether all that the value rests on is converged."""
    obstacle: str
    """Why a time may have no value."""

    @staticmethod
    def unknown(times: np.ndarray, measured: Measured, obstacle: str) -> "Curve":
        shape = len(times), len(measured.entries)
        sound = np.zeros(len(times), bool)
        return Curve(np.zeros(shape, complex), np.full(shape, np.inf), np.zeros(len(times)), sound, obstacle)


def seen_parts(generator: Generator, measured: Measured, state: State) -> list[MPS]:
    """The state's parts in those sectors where the observable is not zero."""

    def kind(site: int, vector: np.ndarray) -> tuple[bytes, bytes]:
        charges = generator.mpo.site_charges[site]
        return charges.tobytes(), np.unique(charges[vector != 0], axis=0).tobytes()

    def paths(factors: dict[int, np.ndarray]) -> list[dict[int, np.ndarray]]:
        """Of the products in an MPO, one for each total change of the charges."""
        moduli = np.array(generator.mpo.moduli, int)
        reached: dict[tuple[int, tuple[int, ...]], dict[int, np.ndarray]] = {(0, ()): {}}
        for site, tensor in factors.items():
            before, reached, charges = reached, {}, generator.mpo.site_charges[site]
            # A number's charges are the ket's and the bra's, or their difference. The adjoint swaps the two.
            changes = np.where(moduli, charges, charges - charges @ generator.dagger_charges.T)
            parts = [(changes == change).all(axis=1) for change in np.unique(changes, axis=0)]
            for (left, total), vectors in before.items():
                for right, part in product(range(tensor.shape[2]), parts):
                    if (vector := tensor[left, :, right] * part).any():
                        own = np.add(total or 0, changes[part][0])
                        own = np.where(moduli, own % np.maximum(moduli, 1), own)
                        reached.setdefault((right, tuple(own.tolist())), vectors | {site: vector})
        return list(reached.values())

    # The sectors that a term sees depend only on the charges of its factors, and not on their order.
    neutral = [kind(site, trace) for site, trace in enumerate(generator.trace)]
    terms = {
        tuple(
            sorted(own for site, vector in vectors.items() if (own := kind(site, vector)) != neutral[site])
        ): vectors
        for entry in measured.entries
        for _, factors in entry
        for vectors in ([factors] if is_product(factors) else paths(factors))
    }
    seen = [_sectors_seen(generator, vectors) for vectors in terms.values()]
    if not all(seen) and state.is_partly_outside:
        raise InputError(
            "the state mixes even and odd fermion parity, and the observable sees those coherences, "
            "which are not evolved"
        )
    return [part for part in state.parts if any(part.charge in charges for charges in seen)]


def _sectors_seen(generator: Generator, vectors: dict[int, np.ndarray]) -> set[tuple[int, ...]]:
    factors, seen = [vectors.get(site, trace) for site, trace in enumerate(generator.trace)], set()
    for charge in sector_labels(generator):
        with suppress(ValueError):  # The term has no part there.
            seen.add(product_state(generator.mpo, factors, charge).charge)
    return seen
