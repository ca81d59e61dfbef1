"""Moving stored states from one gauge to another."""

from clik_hpc.contract.gauge import Gauge, unpacked
from clik_hpc.contract.work import Samples, Side, StateId
from clik_hpc.mps.algorithms import gauge as local
from clik_hpc.mps.tensors.state import MPS


def regauged(state: MPS, side: Side, old: Gauge, new: Gauge) -> MPS:
    """G_new G_old⁻¹ |r⟩ for a right state, and the inverse adjoint map for a left one."""
    if old == new:
        return state
    dimensions = [len(site.logarithms) for site in unpacked(old or new, ())]
    before, after = (unpacked(gauge, dimensions) for gauge in (old, new))
    return local.regauged(state, before, after, power=1 if side == "right" else -1)


def physical(samples: Samples, state: StateId, side: Side) -> MPS:
    """A stored state outside its gauge."""
    return regauged(samples.state(state), side, samples.info(state).gauge, ())
