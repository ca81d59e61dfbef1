"""What a campaign is about: the size of the chain, or a coupling."""

from collections.abc import Mapping, Sequence
from typing import Any


def value_counts(points: Sequence[Mapping[str, Any]], scanned: Sequence[str]) -> dict[str, int]:
    """How many values each scanned parameter takes."""
    return {name: len({repr(point.get(name)) for point in points}) for name in scanned}


def wants_fits(
    points: Sequence[Mapping[str, Any]], scanned: Sequence[str], size: str, sizes: Sequence[float] | None
) -> bool:
    """Whether to show power laws of the gap: if their sizes were chosen, or nothing is scanned more finely.

    Many couplings at a few sizes look for a transition, and most of those gaps follow no power.
    """
    counts = value_counts(points, scanned)
    return size in counts and (sizes is not None or counts[size] == max(counts.values()))
