"""A model, a state and observables, compiled for evolution in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models import chain_states
from clik_hpc.models.generator import Measured
from clik_hpc.models.language import limits
from clik_hpc.models.language.envelopes import Envelope
from clik_hpc.models.language.keys import spelt
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import OCCUPATION, Cuts
from clik_hpc.mps.tensors.mpo import MPO

Tensors = Sequence[np.ndarray]
"""A vectorised state: for each fused site a dense tensor (left, level, right)."""

_LOWEST_CUT = 4
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Evolving:
    """dρ/dt = (𝓛₀ + Σ_m g_m(t) 𝓛_m) ρ, from `start` at t = 0."""

    mpos: list[MPO]
    envelopes: list[Envelope]
    trace: list[np.ndarray]
    start: Tensors
    observables: dict[str, Measured]
    totals: list[int]
    """Those that `particles` fixes. The MPOs' first charges are the ket's and the bra's of each."""
    is_density: bool
    """Whether the state has the trace 1. Otherwise it is any operator."""

    @staticmethod
    def of(model: Model, start: Tensors, observables: dict[str, Measured]) -> "Evolving":
        start = on_model(start, model)
        return Evolving(
            model.mpos_in_time(),
            list(model.drive.parts) if model.drive else [],
            [site.trace for site in model.layout.sites],
            start,
            observables,
            list(model.symmetry.totals.values()),
            abs(trace_of(start, model) - 1) < chain_states.LOST,
        )

    def in_sector(self, *, keep_totals: bool) -> tuple[list[MPO], tuple[int, ...]]:
        """The MPOs with those charges only that the state has one value of, and these values.

        A state that spans sectors is evolved whole, since its part in each would have as wide a bond for
        each charge as the whole has in all. Without `keep_totals`, only ket minus bra is kept of each total.
        """
        first, fixed = self.mpos[0], 2 * len(self.totals)
        columns = np.eye(len(first.moduli), dtype=np.int64)
        held = np.vstack(
            [q[tensor.any(axis=(0, 2))] for q, tensor in zip(first.site_charges, self.start, strict=True)]
        )
        neutral = [k for k in range(fixed, len(columns)) if not held[:, k].any()]
        totals = columns[:fixed] if keep_totals else columns[:fixed:2] - columns[1:fixed:2]
        kept = np.vstack([totals, columns[neutral]]).T
        moduli = (0,) * len(totals) + tuple(first.moduli[k] for k in neutral)
        charge = (
            [total for total in self.totals for _ in ("ket", "bra")] if keep_totals else [0] * len(totals)
        )
        sites = tuple(q @ kept for q in first.site_charges)
        mpos = [
            MPO(moduli, sites, tuple(q @ kept for q in mpo.channel_charges), mpo.tensors) for mpo in self.mpos
        ]
        return mpos, (*charge, *[0] * len(neutral))


def room_for(model: Model, written: Any) -> Cuts:
    """Where `max_occupation` is left open, a value of it that is two levels above the state's highest."""
    if not model.cut_keys.get(OCCUPATION):
        return {}
    if chain_states.is_quimb(written):
        raise InputError("a quimb MPS holds for one cut only: give it as model.max_occupation")
    entries = written if isinstance(written, list | tuple) else [written]
    sizes = (getattr(entry, "shape", None) or np.shape(np.array(entry, dtype=object)) for entry in entries)
    levels = [size[0] - 1 if size else entry for entry, size in zip(entries, sizes, strict=True)]
    highest = max((int(level) for level in levels if isinstance(level, int | np.integer)), default=0)
    cut = min(max(highest + 2, _LOWEST_CUT), limits.SITE_DIMENSION - 1)
    return {OCCUPATION: [cut] * len(model.cuts[OCCUPATION])}


def read_start(model: Model, written: Any) -> Tensors:
    """From a pattern of levels or kets, a ket or a density matrix of all sites, or a quimb MPS."""
    if chain_states.is_quimb(written):
        from clik_hpc.mps.tensors.bridge import site_arrays

        inside = chain_states.norm_of(chain_states.quimb_parts(model, written, checked=True))
        tensors = site_arrays(written)
        tensors[0] = tensors[0] * 10.0**written.exponent
        share = (inside / abs(written.norm())) ** 2 if model.totals else 1
    else:
        matrix = chain_states.whole_state(model, written, project=True)
        if matrix is None:
            tensors = [v[None, :, None] for v in chain_states.product_vectors(model, written, project=True)]
        else:
            tensors = _split(model, matrix)
        share = 1 / trace_of(tensors, model).real  # the part within the totals has been given the trace 1
    if share < 1 - chain_states.LOST:
        raise InputError(
            f"a share of {1 - share:.3g} of the state lies outside the model, which has "
            f"{spelt(model.totals)}. Give a state within it, or leave out model.particles"
        )
    return tensors


def _split(model: Model, matrix: np.ndarray) -> list[np.ndarray]:
    """A density matrix of all sites. Baths start unexcited."""
    levels, length = model.site_dimensions, model.length
    rest = matrix.reshape(levels * 2).transpose([k + side for k in range(length) for side in (0, length)])
    rest, tensors = rest.reshape(1, -1), []
    for position, site in enumerate(model.layout.sites):
        if position in model.layout.bath_positions:
            tensors.append(np.einsum("ab,s->asb", np.eye(len(rest)), site.trace + 0j))
            continue
        left, values, right = np.linalg.svd(
            rest.reshape(len(rest) * len(site.trace), -1), full_matrices=False
        )
        kept = values > _ROUNDING * values[0]
        tensors.append(left[:, kept].reshape(len(rest), len(site.trace), -1))
        rest = values[kept, None] * right[kept]
    tensors[-1] = tensors[-1] * rest.item()
    return tensors


def on_model(start: Tensors, model: Model) -> list[np.ndarray]:
    """The same state on the sites of a model with the same cuts, or higher ones."""
    tensors = []
    for position, (tensor, site) in enumerate(zip(start, model.layout.sites, strict=True)):
        left, size, right = tensor.shape
        if size == len(site.trace):
            tensors.append(tensor)
        elif position in model.layout.bath_positions:
            if tensor[:, 1:].any():
                raise InputError("a state with an excited bath holds for one depth only")
            tensors.append(tensor[:, :1] * site.trace[:, None])
        else:
            own, more = isqrt(size), (0, site.ket.dimension - isqrt(size))
            padded = np.pad(tensor.reshape(left, own, own, right), ((0, 0), more, more, (0, 0)))
            tensors.append(padded.reshape(left, -1, right))
    return tensors


def trace_of(start: Tensors, model: Model) -> complex:
    head = np.ones(1)
    for tensor, site in zip(start, model.layout.sites, strict=True):
        head = head @ (site.trace @ tensor)
    return complex(head[0])


def mixes_parities(start: Tensors, model: Model) -> bool:
    """Whether the state has coherences between an even and an odd number of fermions."""
    plain = signed = np.ones((1, 1), complex)
    for tensor, site in zip(start, model.layout.sites, strict=True):
        signs = (-1.0) ** np.add.outer(site.ket.parity, site.bra.parity).ravel()
        plain, signed = (
            np.tensordot(tensor.conj(), np.tensordot(head, own, 1), ([0, 1], [0, 1]))
            for head, own in ((plain, tensor), (signed, tensor * signs[:, None]))
        )
        plain, signed = plain / np.trace(plain), signed / np.trace(plain)
    return bool(abs(1 - signed.item()) > 100 * _ROUNDING)
