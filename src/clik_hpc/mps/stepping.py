"""Time steps over an interval: fixed, or as long as is stable."""

import math
from collections.abc import Callable

from clik_hpc.mps.tdvp import TDVP

# TDVP's backward substep amplifies fast modes, and its errors with them. The products that it needs for each
# digit measure that, whatever the model's units: near 2 a step is cheapest, and beyond 4 it blows up.
_EASY, _HARD = 2.2, 2.8


def advance(
    engine: TDVP, z: complex, step: float, longest: float | None, fresh: bool, tick: Callable[[], None]
) -> float:
    """Evolve by z, from steps of at most |dz| = `step`, and return the step to go on with.

    Given `longest`, steps adapt up to that. A `fresh` state has bonds too narrow for its evolution, and
    begins with short steps.
    """
    remaining, count = 1.0, 0
    while remaining > 0:
        tick()
        part = remaining / max(math.ceil(remaining * abs(z) / step - 1e-6), 1)
        engine.expand = not (longest and engine.saturated and count % 3)  # full bonds change slowly
        (engine.first_step if fresh else engine.step)(z * part)
        remaining, count = remaining - part, count + 1
        if longest and engine.matvecs_per_digit > _HARD:
            step = 0.75 * part * abs(z)
        elif longest and engine.matvecs_per_digit < _EASY and not fresh:
            step = min(max(step, 1.2 * part * abs(z)), longest)
        fresh = False
    return step
