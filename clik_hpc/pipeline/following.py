"""The hints of a point that follows others, from their stores."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.contract.hint import Hint, Trend
from clik_hpc.contract.problem import Problem
from clik_hpc.job.load import Point
from clik_hpc.models.language.syntax import identifier, spelling
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.store.nodes import Damaged
from clik_hpc.store.problem import read_problem

_UNREADABLE = (InputError, Damaged, OSError)


def read_hints(point: Point, before: Sequence[Path], problem: Problem, work: Path) -> tuple[Hint, ...]:
    """`before` are the stores of the last points, the nearest first, and `work` is the group of this stage.

    A stage keeps the hints that it began with, or the lack of them, whatever becomes of those stores.
    """
    with suppress(Damaged):
        return read_problem(work).hints
    with suppress(*_UNREADABLE):
        last = StoredRun(before[0])
        if last.status.state in ("converged", "unconverged") and not last.status.pruned and last.rounds:
            recipe = make_recipe(last.problem, last.solver)
            return recipe.hints(last.rounds, last.ledger, problem, _trend(point, last, before[1:]))
    return ()


def _trend(point: Point, last: StoredRun, earlier: Sequence[Path]) -> Trend | None:
    """It needs only a result, which a pruned or a diagonalised point has too."""
    with suppress(*_UNREADABLE):
        for run in map(StoredRun, earlier[:1]):
            lines = (run.status.parameters, last.status.parameters, point.parameters)
            a, b, c = (
                parameters.get(spelling(identifier(point.solver.follow or ""))) for parameters in lines
            )
            if (
                run.result
                and isinstance(a, int | float)
                and isinstance(b, int | float)
                and isinstance(c, int | float)
            ):
                modes = [(m.sector, m.mirror, m.eigenvalue) for m in run.result.modes[1:] if m.converged]
                return Trend(modes, (a, b, c))
    return None
