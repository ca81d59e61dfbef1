"""Whether an old store is of a given model.

Its fingerprint keeps ten digits of three sums over all terms, and so misses an edit of a small one. The MPO
that it holds is therefore compared too, entry by entry.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from clik_hpc.models.model import Model
from clik_hpc.models.physics import probes
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.store import layout, nodes
from clik_hpc.store.problem import read_problem

_SAME = 1e-11
"""Of the sizes of the terms in one entry: well above what compiling another spelling changes."""
_ROUNDING, _DETUNING = 4e-15, 1e-8
"""A huge term on one site must agree to this share of itself, or to that share of the decay rate."""


def holds_model(directory: Path, description: layout.Description, model: Model) -> bool:
    if description.identity.model != _old_fingerprint(model):
        return False
    try:
        stored = read_problem(directory).generator
    except nodes.Damaged:
        return True  # nothing more can be known, and a run judges anew in any case
    for one, other in zip(_entries(stored.mpo), _entries(model.generator().mpo), strict=True):
        places, values, alone = map(np.concatenate, zip(one, (other[0], -other[1], other[2]), strict=True))
        entry = np.unique(places, return_inverse=True)[1]
        shared = _SAME * np.bincount(entry, np.abs(values) * ~alone)
        for part in (values.real, values.imag):
            own = np.bincount(entry, np.abs(part) * alone)
            allowed = np.clip(_DETUNING * stored.rate, _ROUNDING * own, _SAME * own) + shared
            if np.any(np.abs(np.bincount(entry, part)) > allowed + _ROUNDING * stored.rate):
                return False
    return True


def _old_fingerprint(model: Model) -> str:
    sites = [(s.ket.number.tolist(), s.ket.parity.tolist(), s.bra.dimension) for s in model.layout.sites]
    probed = probes.evaluate(model.superoperator, model.layout.sites, probes.generic)[0]
    values = [f"{abs(value):.9e} {np.angle(value):.9f}" for value in probed]
    totals = [
        ([number.counts(kind).tolist() for kind in model.chain.kinds], total)
        for number, total in model.symmetry.totals.items()
    ]
    fixed = model.particles if set(model.totals) <= {"n"} else totals
    return hashlib.sha256(repr((sites, fixed, values)).encode()).hexdigest()[:32]


def _entries(mpo: MPO) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each site, the entries of ⟨u|𝓛|v⟩ − c · 1, with generic product states on all other sites.

    The constant c makes the first entry zero. What remains does not depend on the MPO's channels, and holds
    no term that leaves this site alone. Each entry comes as many addends: their places, their values, and
    whether each acts on this site only.
    """
    rng = np.random.default_rng(0)
    forms = []
    for w, charges in zip(mpo.tensors, mpo.site_charges, strict=True):
        # Near one level, so that a long Jordan-Wigner string keeps its size.
        u, v = np.eye(1, len(charges)) + rng.uniform(0.1, 0.2, (2, len(charges))) / np.sqrt(len(charges))
        forms.append(w.value * u[w.row] * v[w.column] / (u @ v))
    widths = [len(channels) for channels in mpo.channel_charges]
    rights = [np.eye(widths[-1], dtype=complex)[-1]]
    for w, form, width in zip(mpo.tensors[:0:-1], forms[:0:-1], widths[-2:0:-1], strict=True):
        rights.append(_summed(w.left, form * rights[-1][w.right], width))
    left = np.eye(widths[0], dtype=complex)[0]
    for j, (w, right) in enumerate(zip(mpo.tensors, rights[::-1], strict=True)):
        yield _addends(w, left, right, len(mpo.site_charges[j]))
        left = _summed(w.right, forms[j] * left[w.left], widths[j + 1])


def _addends(
    w: MPOTensor, left: np.ndarray, right: np.ndarray, d: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    acts = (w.right != 0) & (w.left != len(left) - 1)
    places, values = (w.row * d + w.column)[acts], (left[w.left] * w.value * right[w.right])[acts]
    alone = ((w.left == 0) & (w.right == len(right) - 1))[acts]
    first, diagonal = places == 0, np.arange(d) * (d + 1)
    return (
        np.concatenate([places, np.repeat(diagonal, first.sum())]),
        np.concatenate([values, np.tile(-values[first], d)]),
        np.concatenate([alone, np.tile(alone[first], d)]),
    )


def _summed(channels: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    return np.bincount(channels, values.real, width) + 1j * np.bincount(channels, values.imag, width)
