"""The order of a campaign's points under `solver.follow`: each line in turn, and the lines side by side."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from clik_hpc.job.load import Point


def in_turn(seconds: Mapping[Point, float]) -> list[Point]:
    """The cheapest first, but none before one that it follows."""
    dearest: dict[str, float] = defaultdict(float)
    turns = {}
    for point in sorted(seconds, key=lambda point: point.line.position if point.line else 0):
        turns[point] = seconds[point]
        if point.line:
            turns[point] = dearest[point.line.name] = max(dearest[point.line.name], seconds[point])
    return sorted(turns, key=turns.__getitem__)


def lanes(points: Sequence[Point], directory: Path, most: int | None) -> dict[str, str]:
    """For each line, the end of its jobs' name. Slurm runs the jobs of one name in turn.

    A line keeps its name when the scan grows. With `most`, the lines share that many.
    """
    lines = dict.fromkeys(point.line.name for point in points if point.line)
    return {
        line: f"{zlib.crc32(repr((str(directory), k % most if most else line)).encode()):08x}"
        for k, line in enumerate(lines)
    }
