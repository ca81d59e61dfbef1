"""All ranks of a launch share one run, and get its one result. So all must have asked for the same."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from clik_hpc._errors import InputError
from clik_hpc.models.language.messages import runs
from clik_hpc.pipeline.mpi import launch, ranks

T = TypeVar("T")
Asked = Mapping[str, object]
"""The parts of a request, each under the words that name it in a message."""

UNKNOWN = Ellipsis
"""A part that a rank cannot know. It agrees with any value."""
INDEPENDENT = (
    f"For an independent run on each rank, set {launch.ALONE}=1 in the environment, and give each its own "
    "directory. A [scan] with `clik submit` runs its points side by side too"
)
_MOST_PARTS, _LONGEST_VALUE = 6, 200


def agreed(read: Callable[[], T], describe: Callable[[T], Asked]) -> T:
    """What `read` gives on this rank, once every rank is known to describe its own in the same way.

    Otherwise every rank raises the same InputError, as it does if `read` fails on any of them.
    """
    world = ranks.world()
    if world is None:
        return read()
    own: Asked | str
    try:
        own = describe(request := read())
    except InputError as error:
        own = str(error)
    every = world.gather(own)
    ranks.from_leader(lambda: _compare(every))
    return request


def _compare(every: list[Asked | str]) -> None:
    requests = []
    for rank, asked in enumerate(every):
        if isinstance(asked, str):
            raise InputError(asked if every.count(asked) == len(every) else f"on rank {rank}: {asked}")
        requests.append({part: _resolved(value) for part, value in asked.items()})
    differences = []
    for part in dict.fromkeys(part for asked in requests for part in asked):
        values = [asked.get(part) for asked in requests]
        first = values[0]
        others = [k for k, value in enumerate(values) if value is not UNKNOWN and value != first]
        if others and first is not UNKNOWN:
            differences.append(f"{part} ({_contrast(values, others)})")
    if differences:
        raise InputError(
            f"the {len(every)} MPI ranks share one run and its result, but they differ in "
            f"{'; '.join(differences[:_MOST_PARTS])}. Give every rank the same. {INDEPENDENT}"
        )


def _resolved(value: object) -> object:
    """Paths are resolved on one node, since the links to a shared folder may differ between nodes."""
    return os.path.realpath(value) if isinstance(value, Path) else value


def _contrast(values: list[object], others: list[int]) -> str:
    """Plain values are shown. A part that is not for reading, such as a digest, comes in a tuple."""
    first, other = values[0], values[others[0]]
    if any(isinstance(value, tuple) or len(repr(value)) > _LONGEST_VALUE for value in (first, other)):
        return f"rank 0 against rank{'s' * (len(others) > 1)} {runs(others)}"
    return f"{first!r} on rank 0, {other!r} on rank {others[0]}"
