"""A digest of a model's physics, by which a store knows its model."""

import hashlib
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc.models import probes

if TYPE_CHECKING:
    from clik_hpc.models.model import Model


def fingerprint(model: "Model") -> str:
    """Equal for equal physics, however it is spelt, to ten digits of the generator."""
    sites = [(s.ket.number.tolist(), s.ket.parity.tolist(), s.bra.dimension) for s in model.layout.sites]
    probed, _ = probes.evaluate(model.superoperator, model.layout.sites, probes.generic)
    values = [f"{abs(value):.9e} {np.angle(value):.9f}" for value in probed]
    totals = [
        ([number.counts(kind).tolist() for kind in model.chain.kinds], total)
        for number, total in model.symmetry.totals.items()
    ]
    fixed = model.particles if set(model.totals) <= {"n"} else totals
    return hashlib.sha256(repr((sites, fixed, values)).encode()).hexdigest()[:32]
