"""A model in, a solution out."""

import hashlib
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from clik_hpc._api.options import Options, Wanted, read_follow, read_point
from clik_hpc._api.solution import Solution
from clik_hpc._api.sources import ExactSource, StoredSource
from clik_hpc._api.states import read_initial_states
from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.cluster.campaign import is_campaign
from clik_hpc.job.load import Point
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.pipeline.mpi import ranks
from clik_hpc.pipeline.mpi.agreement import INDEPENDENT, Asked, agreed
from clik_hpc.pipeline.paths import require_usable
from clik_hpc.pipeline.run import Interrupted, run
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.report.progress import ProgressPrinter
from clik_hpc.report.spelling import for_output, is_screen
from clik_hpc.store.packing import pack

if TYPE_CHECKING:
    from distributed import Client
    from quimb.tensor import MatrixProductState
    from qutip import Qobj


def solve(
    model: Model,
    *,
    observables: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    directory: str | Path | None = None,
    initial_states: Sequence["MatrixProductState | Qobj"] = (),
    cores: int | None = None,
    client: "Client | None" = None,
    verbose: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """𝓛|r⟩ = λ|r⟩ for the steady state and the slowest modes, each with an error, by CLIK-MPS.

    Under MPI the ranks share one run, so call it on every rank with the same arguments. With CLIK_ALONE=1 in
    the environment, each rank solves on its own.

    Args:
        model: the chain and its terms.
        observables: names, each with an expression or operators.
        derived: names, each with an expression in the observables, as in a job's `[derived]` table.
        directory: the store. On an existing one the run resumes or extends; with none, the store lasts as
            long as the solution.
        initial_states: states to start from, beside the automatic ones: vectorised density matrices as
            quimb MPS, or kets and density matrices of a small chain.
        cores: the most cores to use.
        client: a Dask client, which takes the matrix elements.
        verbose: whether to print the progress on standard error.
        **options: the keys of a job's `[solver]` table. `follow` is here the directory of the run before.

    Returns:
        The solution. One that did not converge is returned too, with a warning.

    Example:
        >>> solution = solve(Model("spin-1/2", 2, jumps="Sm[i]"), observables={"z": "Z[i]"})
        >>> print(f"{solution.gap:.3f}", solution.observables["z"][0].round(3))
        0.500 -1.0
    """

    earlier, before = options.pop("follow", None), list[Path]()

    def read() -> tuple[Point, tuple[MPS, ...]]:
        before.extend(read_follow(earlier))
        if directory is not None:
            require_usable(Path(directory).expanduser())
        return read_point(model, observables, options, derived), read_initial_states(initial_states, model)

    point, given = agreed(read, lambda request: _asked(*request, directory))
    workers = Workers(cores=cores, connect=(lambda: nullcontext(client)) if client else None)
    if directory is None and (client or ranks.count() > 1):
        shared = "with MPI or a Dask client, give a directory on a file system that all nodes share"
        raise InputError(shared if client else f"{shared}. {INDEPENDENT}")
    store = Path(tempfile.mkdtemp(prefix="clik-") if directory is None else directory).expanduser()
    printer = ProgressPrinter(_say, store, on_screen=is_screen(sys.stderr)) if verbose else None
    try:
        result = run(point, store, workers=workers, progress=printer, given=given, before=before)
    except BaseException as error:
        if directory is None:
            shutil.rmtree(store, ignore_errors=True)
        if isinstance(error, Interrupted) and error.signal == signal.SIGINT:
            raise KeyboardInterrupt from None
        raise
    source = StoredSource(StoredRun(store), result, model)
    if directory is None:
        source.own(store)
    if ranks.is_leader():
        _warn_unless_converged(result)
    return Solution._of(result, source)


def evolve(
    model: Model,
    state: Any,
    times: Sequence[float] | str,
    *,
    observables: Mapping[str, Any],
    **options: Any,
) -> Solution:
    """Tr(O ρ(t)) with an error for each value. The run chooses χ, the steps and any cut that is left open.

    Args:
        model: the chain and its terms, whose coefficients and rates may hold the time `t`.
        state: ρ(0). A list of levels or kets, repeated along the chain; a ket or a density matrix of all
            sites of a small chain; or a quimb MPS of a vectorised operator.
        times: rising, from 0 or later.
        observables: names, each with an expression or operators.
        **options: any other argument of `solve`, such as `tolerance` and `directory`.

    Returns:
        The solution. Its `evolution.observables` have time as their first axis.

    Example:
        >>> qubit = Model("spin-1/2", 1, jumps="sqrt(2 * t) * Sm[0]")
        >>> decay = evolve(qubit, [1], [0, 1, 2], observables={"n": "n[0]"})
        >>> decay.evolution.observables["n"][:].round(4)
        array([1.    , 0.3679, 0.0183])
    """
    return solve(model, observables=observables, evolution={"state": state, "times": times}, **options)


def solve_exact(
    model: Model,
    *,
    observables: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    **options: Unpack[Wanted],
) -> Solution:
    """The same as `solve`, by exact diagonalisation, for small models.

    Args:
        model: the chain and its terms.
        observables: names, each with an expression or operators.
        derived: names, each with an expression in the observables, as in a job's `[derived]` table.
        **options: `modes`, `tolerance`, `relative_tolerance`, `sectors`, `target` and `target_modes`, as in
            `[solver]`.

    Returns:
        The solution, whose errors are those of rounding and of the cuts.

    Example:
        >>> qubit = Model("spin-1/2", 1, jumps="Sm[0]")
        >>> f"{solve_exact(qubit).gap:.6f}"
        '0.500000'
    """
    point = read_point(model, observables, options, derived)
    model, result = point.solved_exactly()
    _warn_unless_converged(result)
    return Solution._of(result, ExactSource(replace(point, model=model), result))


def open_run(directory: str | Path, *, model: Model | None = None) -> Solution:
    """A stored run as it stands, finished or not.

    Args:
        directory: the store.
        model: the run's model. Only a run that was made from Python needs it, and only for the analyses
            and for `to_qutip` of all sites.

    Returns:
        The solution, which reads its states from the store.

    Example:
        >>> first = solve(Model("spin-1/2", 2, jumps="Sm[i]"), directory="qubits.clik")
        >>> f"{open_run('qubits.clik').expect('Z[0]'):.3f}"
        '-1.000'
    """
    if is_campaign(Path(directory).expanduser()):
        raise InputError(f"{directory} holds a campaign: use open_campaign, or name one of its points")
    stored = StoredRun(Path(directory).expanduser())
    if stored.result is None:
        raise InputError(f"the run in {directory} has no values yet")
    return Solution._of(stored.result, StoredSource(stored, stored.result, model))


def _asked(point: Point, given: tuple[MPS, ...], directory: str | Path | None) -> Asked:
    """All that decides a solution. The cores, the client and the wall time are the leading rank's."""
    model = point.model
    solver = point.solver.model_dump(mode="json", exclude={"max_wall_time"})
    return {
        "the model": (model.fingerprint(),),
        "the directory": None if directory is None else Path(directory).expanduser().absolute(),
        **{f"the parameter {name}": value for name, value in point.parameters.items()},
        "the cuts": (model.cut_keys, model.cuts),
        **{f"`{option}`": value for option, value in solver.items()},
        **{f"the observable {name}": _digest(model.measured(a)) for name, a in point.observables.items()},
        "the derived values": _digest(point.derived),
        "the analysis": (point.analysis,),
        **{f"`{'.'.join(each.place)}`": _digest(each.request(model)) for each in point.questions},
        "the initial states": _digest(given),
    }


def _digest(value: object) -> tuple[bytes]:
    return (hashlib.sha256(pack(value)).digest(),)


def _warn_unless_converged(result: Result) -> None:
    if not result.converged:
        warnings.warn(for_output(" ".join(["Not converged.", *result.notes])), RuntimeWarning, stacklevel=3)


def _say(line: str) -> None:
    print(for_output(line), file=sys.stderr)
