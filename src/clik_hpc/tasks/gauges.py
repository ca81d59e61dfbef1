"""Moving stored states from one gauge to another."""

import numpy as np

from clik_hpc.contract.work import Gauge, Samples, Side, StateId
from clik_hpc.mps.gauge import rescaled
from clik_hpc.mps.state import MPS


def regauged(state: MPS, side: Side, old: Gauge, new: Gauge) -> MPS:
    """G_new G_old⁻¹ |r⟩ for a right state, and the inverse map for a left one."""
    if old == new:
        return state
    none, sign = tuple((0.0,) for _ in range(len(state))), 1 if side == "right" else -1
    return rescaled(state, [sign * np.subtract(a, b) for a, b in zip(new or none, old or none, strict=True)])


def physical(samples: Samples, state: StateId, side: Side) -> MPS:
    """A stored state outside its gauge."""
    return regauged(samples.state(state), side, samples.info(state).gauge, ())
