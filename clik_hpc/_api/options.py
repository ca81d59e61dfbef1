"""The keys of `[solver]` as keyword arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from pydantic_core import to_jsonable_python

from clik_hpc._errors import InputError
from clik_hpc.contract.settings import Solver
from clik_hpc.job.load import Point
from clik_hpc.models.language.messages import at, brief
from clik_hpc.models.language.syntax import spelling
from clik_hpc.models.language.validation import plain, read_settings
from clik_hpc.models.model import Model
from clik_hpc.questions import further
from clik_hpc.store.layout import is_store


class Wanted(TypedDict, total=False):
    """With a key for the table of each further question."""

    evolution: Mapping[str, Any]
    initial_state: Any
    modes: int
    tolerance: float
    relative_tolerance: float | None
    sectors: Sequence[int] | None
    target: tuple[float, float] | None
    target_modes: int
    two_time: Mapping[str, Mapping[str, Any]] | None
    spectra: Mapping[str, Mapping[str, Any]] | None
    counting: Mapping[str, Mapping[str, Any]] | None


class Options(Wanted, total=False):
    recipe: Literal["auto", "paper"]
    seed: int
    search: bool
    follow: str | Path | None
    max_bond_dimension: int
    max_time: float | None
    max_wall_time: float | None
    bond_dimension: int | None
    time_step: float | None
    sample_interval: float | None
    angles: Sequence[float] | None


def read_point(
    model: Model,
    observables: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    derived: Mapping[str, str] | None = None,
) -> Point:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, got {type(model).__name__}")
    if not isinstance(observables, Mapping | None) or not all(isinstance(k, str) for k in observables or ()):
        raise InputError('observables: expected a dictionary from names, such as {"density": "n[i]"}')
    for key in ("target", "angles"):
        if isinstance(options.get(key), set | frozenset):
            raise InputError(f"solver.{key}: expected a list, not a set, which has no order")
    given = {key: value for key, value in options.items() if value is not None}
    table = {key: plain(value) for key, value in given.items() if key not in further.keywords()}
    solver = read_settings("solver", Solver, further.with_default_modes(table, given), model.parameters)
    model.check_search(solver.modes, solver.sectors)
    arrays = {}
    for name, observable in (observables or {}).items():
        with at(f"observables.{name}"):
            arrays[name] = model.observable(observable)
    parameters = {spelling(name): to_jsonable_python(value) for name, value in model.parameters.items()}
    formulas = model.observer.derived({} if derived is None else derived, arrays)
    return Point(
        model,
        solver,
        arrays,
        parameters={"L": model.length} | parameters,
        questions=further.read_questions(given, model, arrays, formulas),
        derived=formulas,
    )


def read_follow(directory: object) -> list[Path]:
    """Python has no [scan], so `follow` names the store of the point before."""
    if directory is None:
        return []
    if not (isinstance(directory, str | Path) and is_store(Path(directory).expanduser())):
        raise InputError(f"follow: expected the directory of an earlier run, not {brief(directory)}")
    return [Path(directory).expanduser()]
