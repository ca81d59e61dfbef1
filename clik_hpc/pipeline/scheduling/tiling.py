"""How large a task of elements should be."""

import math

from clik_hpc.pipeline.scheduling.backlog import TileShape
from clik_hpc.pipeline.scheduling.executor import KET_BYTES

TILE_SECONDS = (0.15, 3.0)
"""Long beside a Dask task's overhead; short beside a round, and little to lose."""
FIRST_PAIRS = 4
"""While the time of a pair is unknown."""
LARGE_STATE = 2**24
"""Bytes. From here on reading a state costs as much as an element, and no cache keeps it."""
BAND = 32
"""Bras in a task of large states: as many as a generous worker holds."""


def tile_shape(
    *, state_bytes: int, pair_seconds: float | None, share: float, threads: int, more_states: bool
) -> TileShape:
    """`share` is the count of waiting pairs for each place that computes them.

    A task takes at most half of that, so tasks shrink as the round ends and all cores finish together.
    """
    if state_bytes >= LARGE_STATE:
        # Such a task reports as it goes, so it may be long. A new state waits for others: taken alone, it
        # would have every older one read for a single element.
        return TileShape(max(share / 2, FIRST_PAIRS**2), BAND, math.inf, BAND if more_states else 1)
    pairs: float = FIRST_PAIRS
    if pair_seconds:
        shortest, longest = TILE_SECONDS
        pairs = min(max(share / 2 * pair_seconds, shortest), longest) / pair_seconds
    side = max(KET_BYTES // state_bytes, threads)
    return TileShape(max(pairs, 1) * threads, side, side)
