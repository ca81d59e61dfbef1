"""The `[scan]` table: the combinations of a campaign, and their names."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc.job.document import Tables
from clik_hpc.models.language import limits
from clik_hpc.models.language.expression import read_value
from clik_hpc.models.language.messages import at, brief, suggestion
from clik_hpc.models.language.syntax import identifier


def combinations(scan: Tables) -> list[dict[str, Any]]:
    """Every choice of one value for each key; the last key varies fastest."""
    axes = {}
    for name, written in scan.items():
        with at(f"scan.{name}"):
            if isinstance(written, str) and re.fullmatch(r"\s*range\([^()]*\)\s*", written):
                written = f"[k for k in {written}]"
            values = read_value(written, {}) if isinstance(written, str) else written
            if not isinstance(values, list | tuple) or not values:
                raise InputError(f"expected a list of one or more values, not {brief(written)}")
            same = Counter(
                repr(float(v)) if isinstance(v, int) and abs(v) < 2**53 else repr(v) for v in values
            )
            if len(same) < len(values):
                raise InputError(
                    f"{same.most_common(1)[0][0][:60]} is listed twice (is a decimal point written as a "
                    "comma?)"
                )
            axes[name] = values
    if (count := math.prod(map(len, axes.values()))) > limits.SCAN_POINTS:
        raise InputError(f"scan: {count:,} points are above the limit of {limits.SCAN_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@dataclass(frozen=True)
class Line:
    """A point's place among those that differ from it only in the key of `solver.follow`."""

    name: str
    position: int
    before: tuple[dict[str, Any], ...]
    """The combinations of the last two points, the nearest first."""


def lines(every: list[dict[str, Any]], follow: str) -> list[Line]:
    """For each of the `combinations`."""
    keys = list(every[0])
    key = next((name for name in keys if identifier(name) == identifier(follow)), None)
    if key is None:
        cause = f"[scan] has no key {brief(follow)}{suggestion(follow, keys)}"
        raise InputError(f"solver.follow: {cause if keys else 'the job has no [scan]'}")
    earlier: dict[str, list[dict[str, Any]]] = defaultdict(list)
    found = []
    for scanned in every:
        name = label({other: value for other, value in scanned.items() if other != key})
        found.append(Line(name, len(earlier[name]), tuple(earlier[name][:-3:-1])))
        earlier[name].append(scanned)
    return found


def with_scanned(parameters: Tables, scanned: dict[str, Any]) -> Tables:
    """A scanned parameter keeps its place in the order; one that only the scan names comes first."""
    declared = {identifier(name): name for name in parameters}
    renamed = {declared.get(identifier(name), name): value for name, value in scanned.items()}
    return {name: value for name, value in renamed.items() if name not in parameters} | parameters | renamed


def label(scanned: dict[str, Any]) -> str:
    """A directory's name, such as L=8_U=0.16. It depends on no other point, so a scan can grow."""
    exact = "_".join(f"{name}={_written(value)}" for name, value in scanned.items())
    safe = re.sub(r"[^A-Za-z0-9_.=+-]+", "-", exact).strip("-.")[:80]
    if safe == exact:
        return safe or "run"
    return f"{safe.lstrip('=') or 'point'}_{hashlib.sha256(exact.encode()).hexdigest()[:8]}"


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_written, value))}]"
    return str(int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value)
