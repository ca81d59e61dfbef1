"""Run one point of a job on its store: start it, resume it or extend it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from clik_hpc._result import Result
from clik_hpc.job.load import Point
from clik_hpc.models.model import Model
from clik_hpc.mps.kernels.blas_threads import one_blas_thread
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.pipeline.driver import Driver
from clik_hpc.pipeline.errors import Interrupted, WorkFailed
from clik_hpc.pipeline.following import read_hints
from clik_hpc.pipeline.monitor import Monitor
from clik_hpc.pipeline.mpi import ranks
from clik_hpc.pipeline.mpi.followers import Follower
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.scheduling.dispatch import Dispatcher
from clik_hpc.pipeline.scheduling.executor import Executor
from clik_hpc.pipeline.scheduling.pool import Pool
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.pipeline.status import Progress, State, read_status, write_report
from clik_hpc.pipeline.stopping import OutOfTime, Stop
from clik_hpc.recipes.choice import estimate
from clik_hpc.recipes.cost import with_efforts
from clik_hpc.store import files, layout, lock, nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.ledger import LiveLedger
from clik_hpc.store.records import write_record

__all__ = ["Interrupted", "WorkFailed", "run"]

_AUTOMATIC = Workers()


def run(
    point: Point,
    directory: Path,
    *,
    workers: Workers = _AUTOMATIC,
    progress: Callable[[Progress], None] | None = None,
    job: str = "",
    overrides: Sequence[str] = (),
    given: tuple[MPS, ...] = (),
    before: Sequence[Path] = (),
) -> Result:
    """Under MPI every rank calls this, and all return the same result or raise the same error.

    `before` are the stores of the points that this one follows, the nearest first.

    Raises InputError for a store that this run may not use. After Interrupted, WorkFailed or OSError, the
    same call resumes.
    """
    world = ranks.world()
    stop = Stop(point.solver.max_wall_time)
    hints = partial(read_hints, point, before) if before else None

    def through_stages(order: Order, writer: Writer) -> Result:
        while True:
            result, higher = _answer(
                order, order.enter(writer, job, overrides, hints), workers, stop, progress
            )
            if higher is None:
                return result
            order = order.at(higher)

    def lead() -> Result:
        store = Path(directory).absolute()
        order = Order(point, given).resumed(store)  # before the lock, so that a refusal changes nothing
        order.problem  # noqa: B018 (compiling may refuse too)
        try:
            with lock.hold(store, stop.check_signal) as writer:
                result = through_stages(order, writer)
        except (lock.Unwritable, OSError) as error:
            if not (_is_frozen(error) and (stored := order.stored_result(store, frozen=True))):
                raise
            result = stored
        stop.check_signal()  # even a late one, or a campaign would go on to its next point
        return result

    with stop.on_signals(), one_blas_thread():
        return ranks.from_leader(lead, Follower(world, stop)) if world else lead()


def _is_frozen(error: Exception) -> bool:
    """Whether the error says that the store is read-only, or its disk full."""
    return not isinstance(error, OSError) or error.errno in (*files.NO_SPACE, *files.NO_RIGHT)


def _answer(
    order: Order, writer: Writer, workers: Workers, stop: Stop, listener: Callable[[Progress], None] | None
) -> tuple[Result, Model | None]:
    """The stored result if all that it rests on is sound, and else a new one.

    With it comes the model at higher cuts, if the run must go on to that.
    """
    store, ledger = writer.store, LiveLedger(writer, stop.check_signal)
    ledger.attend(order.questions, own=order.point.wants_steady_state)
    answer = order.stored_answer(store)
    whole = layout.read_description(store).pruned or (
        not ledger.audit() and answer and answer.fits(ledger.heads)
    )
    if not (answer and whole):
        return _work(order, ledger, workers, stop, listener)
    result = order.point.described(answer.result)
    if result != answer.result:  # the report shows this job's names and warnings
        write_record(writer, store / layout.RESULT, answer.model_copy(update={"result": result}))
    _finish(writer, result, read_status(store).progress)
    return result, None


def _work(
    order: Order,
    ledger: LiveLedger,
    workers: Workers,
    stop: Stop,
    listener: Callable[[Progress], None] | None,
) -> tuple[Result, Model | None]:
    store, writer = ledger.directory, ledger.writer
    write_report(writer, "running", progress=read_status(store).progress)
    monitor = None
    try:
        point, problem = order.point, order.problem
        own = estimate(problem, point.solver) if point.wants_steady_state else None
        cost = with_efforts(own, problem.generator, point.efforts(order.model))
        driver = Driver(order, ledger, stop)
        try:
            with Pool(Executor(order.problem, writer, ledger.states), writer, workers, cost, stop) as pool:
                dispatcher = Dispatcher(ledger, pool, bulk=cost.tiny)
                monitor = Monitor(ledger, pool, dispatcher, stop, listener)
                answer = driver.drive(dispatcher, monitor)
        except OutOfTime:
            answer = driver.best_so_far()
        ledger.tiles.flush()
        write_record(writer, store / layout.RESULT, answer)
    except BaseException as error:
        with suppress(OSError):  # the disk may be full
            ledger.tiles.flush()
        with suppress(OSError):
            state: State = "stopped" if isinstance(error, Interrupted) else "failed"
            write_report(writer, state, str(error) or type(error).__name__, _last_progress(monitor))
        raise
    if driver.higher is None:
        _finish(writer, answer.result, _last_progress(monitor))
    else:
        nodes.remove(writer, store / layout.PREVIEW)
    return answer.result, driver.higher


def _finish(writer: Writer, result: Result, progress: Progress | None) -> None:
    nodes.remove(writer, writer.store / layout.PREVIEW)
    write_report(writer, "converged" if result.converged else "unconverged", progress=progress)


def _last_progress(monitor: Monitor | None) -> Progress | None:
    return monitor.progress().model_copy(update={"dashboard": None, "workers": 0}) if monitor else None
