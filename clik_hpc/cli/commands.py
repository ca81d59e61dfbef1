"""The commands and their options. Each imports its work when called, so that the program starts quickly."""

from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)

JobFile = Annotated[Path, Argument(metavar="JOB", help="The job file.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="The directory of a run or a campaign.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="TABLE.KEY=VALUE", help="Override an entry of the job file.")
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Where the run is stored. By default JOB.clik, in this directory."),
]
Json = Annotated[bool, Option("--json", help="Make standard output one JSON object.")]
Force = Annotated[bool, Option("--force", help="Start even if memory, disk or workers seem to be lacking.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"clik-hpc {metadata.version('clik-hpc')}")
        raise typer.Exit


@app.callback()
def clik(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Steady states, gaps and slow modes of open quantum chains.

    Exit status: 0 converged, 2 bad input, 3 not converged, 75 stopped and resumable, 1 anything else.
    """


@app.command()
def run(
    context: Context,
    job: JobFile,
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    cores: Annotated[
        int | None,
        Option(min=1, max=4096, metavar="N", help="Cores to use; under MPI, for each rank. By default all."),
    ] = None,
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="Take Dask workers from this cluster file.")
    ] = None,
    points: Annotated[
        list[str] | None,
        Option("--point", metavar="LABEL", help="Run only this point of a campaign. It may be repeated."),
    ] = None,
    force: Force = False,
) -> None:
    """Compute the steady state and the slow modes. On an existing DIR, resume or extend."""
    from clik_hpc.pipeline.mpi.ranks import world
    from clik_hpc.pipeline.stopping import Stop

    world()  # MPI sets signal handlers of its own, so it starts before ours, and the slow imports come after
    stop = Stop()
    with stop.on_signals():
        from clik_hpc.cli.run import RunOptions, run_job

        request = RunOptions(
            job, overrides or [], out, cores, cluster, list(dict.fromkeys(points or ())), force
        )
        raise typer.Exit(run_job(context.obj, request, stop))


@app.command()
def exact(context: Context, job: JobFile, overrides: Overrides = None, json: Json = False) -> None:
    """Give the same result by exact diagonalisation, for small systems."""
    from clik_hpc.cli.exact import diagonalise

    raise typer.Exit(diagonalise(context.obj, job, overrides or []))


@app.command()
def check(context: Context, job: JobFile, overrides: Overrides = None, json: Json = False) -> None:
    """Validate a job. Show its symmetries, and the memory, disk and time to expect."""
    from clik_hpc.cli.check import check_job

    check_job(context.obj, job, overrides or [])


@app.command()
def submit(
    context: Context,
    job: JobFile,
    cluster: Annotated[Path, Option(metavar="FILE", help="The cluster file.")],
    out: Out = None,
    overrides: Overrides = None,
    json: Json = False,
    wait: Annotated[bool, Option("--wait", help="Wait for the result, and end as `run` does.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the sbatch scripts.")] = False,
    force: Force = False,
) -> None:
    """Run a job through Slurm. Of a campaign, run the points that are neither finished nor queued."""
    from clik_hpc.cli.submit import submit_job

    raise typer.Exit(
        submit_job(context.obj, job, overrides or [], cluster, out, wait=wait, dry_run=dry_run, force=force)
    )


@app.command()
def status(context: Context, directory: Directory, json: Json = False) -> None:
    """Show how far a run or a campaign has come, live or dead."""
    from clik_hpc.cli.status import show_status

    show_status(context.obj, directory)


@app.command()
def report(
    context: Context,
    directory: Directory,
    json: Json = False,
    sizes: Annotated[str | None, Option(metavar="8,10,12", help="The sizes that enter the fits.")] = None,
    fit: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Fit this observable against the size too. It may be repeated."),
    ] = None,
) -> None:
    """Write plots and tables to DIR/report/index.html."""
    from clik_hpc.cli.stored import report_on

    report_on(context.obj, directory, sizes, fit or [])


@app.command()
def prune(context: Context, directory: Directory, json: Json = False) -> None:
    """Delete the states of finished runs. Results and elements stay; extending a run evolves it again."""
    from clik_hpc.cli.stored import prune_states

    prune_states(context.obj, directory)
