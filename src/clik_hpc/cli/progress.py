"""A run's progress on standard error: redrawn in place on a terminal, and as plain lines in a log."""

import getpass
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import fmean
from urllib.parse import urlsplit

from rich.console import Group
from rich.live import Live
from rich.table import Table

from clik_hpc.cli.output import Output, plain, table
from clik_hpc.cli.tables import with_error
from clik_hpc.cluster.units import readable_duration
from clik_hpc.pipeline.status import Progress

_MOST_ROWS = 12
_SLOW_START = 5.0


@contextmanager
def showing_progress(output: Output) -> Iterator[Callable[[Progress], None]]:
    if not output.messages.is_terminal:
        yield _Display(output, None)
        return
    with Live(console=output.messages, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        yield _Display(output, live)


class _Display:
    def __init__(self, output: Output, live: Live | None) -> None:
        self._output, self._live = output, live
        self._dashboard: str | None = None
        self._last: Progress | None = None
        self._has_explained = False

    def __call__(self, progress: Progress) -> None:
        if progress.dashboard and progress.dashboard != self._dashboard:
            self._dashboard = progress.dashboard
            self._output.say(dashboard_lines(progress))
        if progress.elapsed > _SLOW_START and not (progress.elements_done or self._has_explained):
            self._has_explained = True
            self._output.say("(if this is the first run since installing, it compiles for about a minute)")
        if self._live:
            self._live.update(
                Group(*work_tables(progress, _MOST_ROWS), plain(summary(progress))), refresh=True
            )
        elif self._is_due(progress):
            self._last = progress
            self._output.say(f"[{readable_duration(progress.elapsed)}] {summary(progress)}")

    def _is_due(self, progress: Progress) -> bool:
        """Ever more rarely, so that the log of a run of days stays readable."""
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
        parts.append(f"gap {with_error(progress.gap)}")
    if progress.seconds_left is not None:
        parts.append(f"{readable_duration(progress.seconds_left)} left in this round")
    if progress.work_left is not None:
        parts.append(f"about {readable_duration(progress.work_left)} of work in all")
    return ", ".join(parts)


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


def work_tables(progress: Progress, most: int | None = None) -> list[Table]:
    """The round's evolutions, and its sweeps."""
    branches = [_branch_table(progress, most)] if progress.branches else []
    return branches + ([_sweep_table(progress, most)] if progress.sweeps else [])


def _sweep_table(progress: Progress, most: int | None) -> Table:
    rows = [
        (
            sweeps.name,
            f"λ ≈ {complex(*sweeps.eigenvalue):.4g}" if sweeps.modes else "steady state",
            sweeps.bond_dimension,
            f"{sweeps.samples} of {sweeps.target_samples}",
        )
        for sweeps in sorted(progress.sweeps, key=lambda sweeps: sweeps.samples == sweeps.target_samples)[
            :most
        ]
    ]
    return table(["sweep", "refines", ">χ", ">done"], rows)


def _branch_table(progress: Progress, most: int | None) -> Table:
    branches = progress.branches
    if most and len(branches) > most:
        branches = sorted(branches, key=lambda branch: branch.samples == branch.target_samples)[:most]
    rows = [
        (
            branch.name,
            branch.side,
            f"{branch.angle:.2g}",
            f"{branch.time:.3g} of {branch.target_time:.3g}",
            branch.bond_dimension or "-",
            f"{branch.samples} of {branch.target_samples}",
        )
        for branch in branches
    ]
    return table(["branch", "side", ">angle", ">time", ">χ", ">states"], rows)


def dashboard_lines(progress: Progress) -> str:
    """The dashboard has no login, so it listens on loopback and is reached through ssh."""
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
