"""The largest contour angle: short evolutions of traceless states, whose norm diverges beyond it."""

from collections.abc import Sequence

from clik_hpc.contract.work import Branch, Ledger, Start

_GRID = (0.05, 0.1, 0.2, 0.4, 0.8)
_MARGIN = 8  # the paper's α ≪ α_max
_INTERVALS, _INTERVAL = 4, 2.0  # in units of 1 / rate
_BOND_DIMENSION = 48
_LONGER_STEP = 5
_GROWING = 0.01  # of the rate


def probes(like: Branch, rate: float) -> tuple[Branch, ...]:
    """Cheap versions of the branch `like`, one for each angle."""
    common = {
        "start": Start(kind="random"),
        "samples": _INTERVALS + 1,
        "interval": _INTERVAL / rate,
        "time_step": _LONGER_STEP * like.time_step if like.time_step else _INTERVAL / (8 * rate),
        "bond_dimension": min(like.bond_dimension, _BOND_DIMENSION),
        "cutoff": 1e-6,
        "keep_trace": True,  # or a leak into the steady state would hide the decay
    }
    return tuple(like.model_copy(update={**common, "name": f"probe-{a}", "angle": a}) for a in _GRID)


def largest_angle(done: Sequence[Branch], ledger: Ledger, rate: float) -> float:
    """The paper's α_max, from below: the last angle before one whose norm was growing at the end."""
    largest = done[0].angle / 2
    for probe in done:
        before, last = (ledger.info(state).log_norm for state in probe.states[-2:])
        if last - before > _GROWING * rate * probe.interval:
            break
        largest = probe.angle
    return largest


def safe_angle(done: Sequence[Branch], ledger: Ledger, rate: float) -> float:
    return largest_angle(done, ledger, rate) / _MARGIN
