"""What a campaign is about: the size of the chain, or a coupling."""

from collections.abc import Sequence
from typing import Any

from clik_hpc.analysis.scaling import group_points
from clik_hpc.analysis.scan import Scan


def values_of(scan: Scan, name: str) -> list[Any]:
    """Those that a scanned parameter takes, each once."""
    return [shared[name] for shared, _ in group_points(scan.runs, [name])]


def main_parameter(scan: Scan, among: Sequence[str] | None = None) -> str | None:
    """What to plot against: the coupling with the most values, or else the size. None if no number varies."""
    values = {name: values_of(scan, name) for name in scan.axes if among is None or name in among}
    numeric = [
        n for n, own in values.items() if len(own) > 1 and all(isinstance(v, int | float) for v in own)
    ]
    return max(numeric, key=lambda name: (name != scan.size, len(values[name])), default=None)


def wants_fits(scan: Scan) -> bool:
    """Whether to show power laws of the gap: if their sizes were chosen, or nothing is scanned more finely.

    Many couplings at a few sizes look for a transition, and most of those gaps follow no power.
    """
    counts = {name: len(values_of(scan, name)) for name in scan.axes}
    return scan.size in counts and (scan.sizes is not None or counts[scan.size] == max(counts.values()))
