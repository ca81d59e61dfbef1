"""Time steps over an interval: fixed, or as long as is stable; and the error of one."""

import math
from collections.abc import Callable

from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.solvers.tdvp import TDVP

# TDVP's backward substep amplifies fast modes, and its errors with them. The products that it needs for each
# digit measure that, whatever the model's units: near 2 a step is cheapest, and from 3.5 it may blow up.
_EASY, _HARD, _UNSTABLE = 2.2, 2.8, 3.5


def advance(
    start: Callable[[], TDVP],
    z: complex,
    step: float,
    longest: float | None,
    fresh: bool,
    tick: Callable[[], None],
) -> tuple[TDVP, float]:
    """Evolve `start()` by z, from steps of at most |dz| = `step`. Returns it, and the step to go on with.

    Given `longest`, steps adapt up to that. If one blows up, which buries the slow modes in noise, all of z
    is done again with steps half as long. A `fresh` state has bonds too narrow for its evolution, and begins
    with short steps.
    """
    engine, remaining, count = start(), 1.0, 0
    while remaining > 0:
        tick()
        part = remaining / max(math.ceil(remaining * abs(z) / step - 1e-6), 1)
        first, log_norm = fresh and not count, engine.log_norm
        engine.expand = not (longest and engine.saturated and count % 3)  # full bonds change slowly
        (engine.first_step if first else engine.step)(z * part)
        remaining, count, taken = remaining - part, count + 1, part * abs(z)
        if longest and engine.matvecs_per_digit > _UNSTABLE and engine.log_norm > log_norm:
            return advance(start, z, taken / 2, taken / 2, fresh, tick)
        if longest and engine.matvecs_per_digit > _HARD:
            step = 0.75 * taken
        elif longest and engine.matvecs_per_digit < _EASY and not first:
            step = min(max(step, 1.2 * taken), longest)
    return engine, step


def step_error(start: Callable[[], TDVP], dz: complex) -> float:
    """1 − |⟨a|b⟩|², where a has taken one step dz from `start()`, and b two of dz / 2. It grows as dz⁶."""
    whole, halves = start(), start()
    whole.step(dz)
    halves.step(dz / 2)
    halves.step(dz / 2)
    return max(1 - abs(overlap(whole.state(), halves.state())) ** 2, 0.0)
