"""A model in, a solution out."""

import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from clik_hpc._api.options import Options, Wanted, read_point
from clik_hpc._api.solution import Solution
from clik_hpc._api.sources import ExactSource, StoredSource
from clik_hpc._api.states import sector_parts
from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.exact import solve as exact
from clik_hpc.models.messages import at
from clik_hpc.models.model import Model
from clik_hpc.mps.state import MPS
from clik_hpc.pipeline import ranks
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.pipeline.run import Interrupted, run
from clik_hpc.pipeline.status import Progress
from clik_hpc.pipeline.workers import Workers

if TYPE_CHECKING:
    from distributed import Client
    from quimb.tensor import MatrixProductState


def solve(
    model: Model,
    *,
    observables: Mapping[str, Any] | None = None,
    directory: str | Path | None = None,
    initial_states: Sequence["MatrixProductState"] = (),
    cores: int | None = None,
    client: "Client | None" = None,
    verbose: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """𝓛|r⟩ = λ|r⟩ for the steady state and the slowest modes, each with an error, by CLIK-MPS.

    `options` are the keys of a job's `[solver]` table. `observables` maps names to expressions or operators.
    On an existing `directory` the run resumes or extends; with none, the store lasts as long as the solution.
    `initial_states` are vectorised density matrices to start from, beside the automatic ones. `cores` limits
    the cores in use, and a Dask `client` takes the matrix elements. Under MPI, call it on every rank.

    A solution that did not converge is returned too, with a warning.
    """
    point = read_point(model, observables, options)
    given = _read_states(initial_states, model)
    workers = Workers(cores=cores, connect=(lambda: nullcontext(client)) if client else None)
    if directory is None and (client or ranks.count() > 1):
        raise InputError("with MPI or a Dask client, give a directory on a file system that all nodes share")
    store = Path(tempfile.mkdtemp(prefix="clik-") if directory is None else directory).expanduser()
    try:
        result = run(point, store, workers=workers, progress=_Narrator() if verbose else None, given=given)
    except BaseException as error:
        if directory is None:
            shutil.rmtree(store, ignore_errors=True)
        if isinstance(error, Interrupted) and error.signal == signal.SIGINT:
            raise KeyboardInterrupt from None
        raise
    source = StoredSource(StoredRun(store), result, model)
    if directory is None:
        source.own(store)
    return Solution._of(_warn_if_unconverged(result), source)


def solve_exact(
    model: Model, *, observables: Mapping[str, Any] | None = None, **options: Unpack[Wanted]
) -> Solution:
    """The same by exact diagonalisation, for small models."""
    point = read_point(model, observables, options)
    wanted = point.solver.model_dump(include=set(Wanted.__annotations__))
    result = exact.solve_exact(model, observables=point.observables, **wanted)
    result = result.model_copy(update={"parameters": point.parameters})
    return Solution._of(_warn_if_unconverged(result), ExactSource(point, result))


def open_run(directory: str | Path, *, model: Model | None = None) -> Solution:
    """A stored run as it stands, finished or not. Analyses of one made from Python need its `model`."""
    stored = StoredRun(Path(directory).expanduser())
    if stored.result is None:
        raise InputError(f"the run in {directory} has no values yet")
    return Solution._of(stored.result, StoredSource(stored, stored.result, model))


def _read_states(states: Sequence["MatrixProductState"], model: Model) -> tuple[MPS, ...]:
    parts = []
    for number, state in enumerate(states if isinstance(states, list | tuple) else [states]):
        with at(f"initial_states[{number}]"):
            parts += sector_parts(state, model.generator(), adjoints=False)
    return tuple(parts)


def _warn_if_unconverged(result: Result) -> Result:
    if not result.converged and ranks.is_leader():
        message = " ".join(["Not converged.", *result.notes])
        if ranks.count() > 1:  # some launchers close a rank's output at the first byte that is not ASCII
            message = message.encode("ascii", "namereplace").decode()
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return result


class _Narrator:
    """A line on standard error for each round."""

    def __init__(self) -> None:
        self._round = 0
        self._dashboard: str | None = None

    def __call__(self, progress: Progress) -> None:
        if progress.dashboard and progress.dashboard != self._dashboard:
            print(f"dashboard: {progress.dashboard}", file=sys.stderr)
        if progress.round != self._round:
            gap = f", gap {progress.gap.value:.6g} +- {progress.gap.error:.1g}" if progress.gap else ""
            print(
                f"[{progress.elapsed:.0f} s] round {progress.round}, {progress.states} states{gap}",
                file=sys.stderr,
            )
        self._round, self._dashboard = progress.round, progress.dashboard
