"""A run's progress on standard error: redrawn in place on a terminal, and as plain lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rich.console import Group
from rich.live import Live
from rich.table import Table

from clik_hpc.cli.output import Output, plain, table
from clik_hpc.pipeline.status import Progress
from clik_hpc.report.progress import ProgressPrinter, summary
from clik_hpc.report.spelling import is_screen

_MOST_ROWS = 12


@contextmanager
def showing_progress(output: Output) -> Iterator[Callable[[Path], ProgressPrinter]]:
    """Gives what makes the printer for a store."""
    printer = partial(ProgressPrinter, output.say, on_screen=is_screen(output.messages.file))
    if not output.messages.is_terminal:
        yield printer
        return

    def redraw(progress: Progress) -> None:
        live.update(Group(*work_tables(progress, _MOST_ROWS), plain(summary(progress))), refresh=True)

    with Live(console=output.messages, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        yield partial(printer, redraw=redraw)


def work_tables(progress: Progress, most: int | None = None) -> list[Table]:
    """The round's evolutions, and its sweeps."""
    branches = [_branch_table(progress, most)] if progress.branches else []
    return branches + ([_sweep_table(progress, most)] if progress.sweeps else [])


def _sweep_table(progress: Progress, most: int | None) -> Table:
    rows = [
        (
            sweeps.name,
            f"λ ≈ {complex(*sweeps.eigenvalue):.4g}" if sweeps.modes else sweeps.activity or "steady state",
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
