"""A run's progress as lines of text, for the command and for Python alike."""

import getpass
import math
import shlex
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from urllib.parse import urlsplit

from clik_hpc._digits import with_error
from clik_hpc.cluster.units import guessed_duration, readable_duration
from clik_hpc.pipeline.dask import dashboard
from clik_hpc.pipeline.status import Progress

_SLOW_START = 5.0
"""Seconds without a first element after which the wait is explained."""


class ProgressPrinter:
    """Says a line for each round, and ever more rarely within one, so that a log of days stays readable.

    `redraw` takes the place of those lines. A private link is said only `on_screen`, since others may read
    a log.
    """

    def __init__(
        self,
        say: Callable[[str], None],
        store: Path,
        *,
        on_screen: bool,
        redraw: Callable[[Progress], None] | None = None,
    ) -> None:
        self._say, self._store, self._on_screen, self._redraw = say, store, on_screen, redraw
        self._dashboard: str | None = None
        self._last: Progress | None = None
        self._has_explained = False

    def __call__(self, progress: Progress) -> None:
        if progress.dashboard and progress.dashboard != self._dashboard:
            self._dashboard = progress.dashboard
            if self._on_screen or not dashboard.is_private(progress.dashboard):
                self._say(dashboard_lines(progress))
            else:
                self._say(f"dashboard: `clik status {shlex.quote(str(self._store))}` shows your private link")
        if progress.elapsed > _SLOW_START and not (
            progress.elements_done or progress.round > 1 or self._has_explained
        ):
            self._has_explained = True
            self._say("(if this is the first run since installing, it compiles for about a minute)")
        if self._redraw:
            self._redraw(progress)
        elif self._is_due(progress):
            self._last = progress
            self._say(f"[{readable_duration(progress.elapsed)}] {summary(progress)}")

    def _is_due(self, progress: Progress) -> bool:
        last = self._last
        if last is None or progress.round != last.round or progress.elapsed < last.elapsed:
            return True
        return progress.elapsed - last.elapsed >= min(max(progress.elapsed / 10, 2), 600)


def summary(progress: Progress) -> str:
    parts = [f"round {progress.round}"]
    if progress.branches:
        parts.append(f"T = {time_reached(progress)}")
    if progress.sweeps:
        done = sum(sweeps.samples == sweeps.target_samples for sweeps in progress.sweeps)
        parts.append(f"{done} of {len(progress.sweeps)} sweeps done")
    if bond_dimension(progress):
        parts.append(f"χ = {bond_dimension(progress)}")
    parts.append(f"{progress.elements_outstanding} elements outstanding")
    if progress.gap:
        parts.append(f"gap {with_error(progress.gap.value, progress.gap.error)}")
    if progress.seconds_left is not None:
        parts.append(f"{readable_duration(progress.seconds_left)} left in this round")
    if progress.work_left is not None:
        parts.append(f"{work_left(progress)} of work in all")
    return ", ".join(parts)


def work_left(progress: Progress) -> str:
    """A range, which starts no lower than the rest of this round."""
    left = progress.work_left
    return "-" if left is None else guessed_duration(left, progress.seconds_left or 0)


def time_reached(progress: Progress) -> str:
    """The mean over the branches that evolve to the round's end."""
    if not progress.branches:
        return "-"
    end = max(branch.target_time for branch in progress.branches)
    reached = fmean(branch.time for branch in progress.branches if math.isclose(branch.target_time, end))
    return f"{reached:.3g} of {end:.3g}"


def bond_dimension(progress: Progress) -> int:
    return max(
        [0, *(b.bond_dimension for b in progress.branches), *(s.bond_dimension for s in progress.sweeps)]
    )


def dashboard_lines(progress: Progress) -> str:
    """The dashboard listens on loopback, so it is reached through ssh."""
    address = urlsplit(progress.dashboard or "")
    tunnel = f"ssh -N -L {address.port}:{address.hostname}:{address.port} {_login()}{progress.host}"
    return (
        f"dashboard: {progress.dashboard}\nfrom your own machine: {tunnel}  (add -J LOGIN-NODE on a cluster)"
    )


def _login() -> str:
    try:
        return f"{getpass.getuser()}@"
    except (KeyError, OSError):  # a container's user may have no name
        return ""
