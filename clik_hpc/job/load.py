"""A job file → its points, each with a model and settings."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc.analysis.requested import check as check_analysis
from clik_hpc.analysis.settings import Analysis
from clik_hpc.contract.settings import Solver
from clik_hpc.job import diagnostics, document, scan
from clik_hpc.job.definitions import definitions, texts
from clik_hpc.job.document import Tables
from clik_hpc.job.point import Point, room_for_states
from clik_hpc.job.tables import ModelTable, job_tables, read_model
from clik_hpc.models.language.disorder import DISTRIBUTIONS, SAMPLE
from clik_hpc.models.language.expression import read_parameters
from clik_hpc.models.language.messages import at, brief, suggestion
from clik_hpc.models.language.parameters import ParameterValues
from clik_hpc.models.language.syntax import identifier, spelling
from clik_hpc.models.language.validation import read_settings, validated
from clik_hpc.models.slips.precedence import value_diagnostics
from clik_hpc.questions.further import beside_solver, read_questions, with_default_modes

__all__ = ["Job", "Point", "load_job"]


class Job:
    """A job file. Its tables are checked when it is read, and each point when it is first asked for.

    With `earlier_release` it is the job of a store that release 0.1 wrote, and is read as it was then: all of
    it counts as intended, so nothing is refused as a likely slip, and each cut is part of the model.
    """

    def __init__(
        self, text: str, overrides: Sequence[str] = (), name: str = "job", *, earlier_release: bool = False
    ) -> None:
        self.text, self.overrides, self.name = text, list(overrides), name
        self._earlier_release = earlier_release
        self._tables = document.parse(text)
        _check_tables(self._tables, complete=False)
        self._changed: dict[str, str] = {}
        """The place of each key that is scanned or overridden, with its name."""
        for setting in self.overrides:
            self._override(setting)
        _check_tables(self._tables, complete=True)
        self._combinations = scan.combinations(self._tables.get("scan", {}))
        for key, value in self._combinations[0].items():
            self._check_is_used(f"scan.{key}", key, value, list(self._tables.get("parameters", {})))
            self._changed[f"scan.{key}"] = key
        self._read: dict[int, tuple[Point, ParameterValues]] = {}
        self._lines: list[scan.Line] = []

    @property
    def is_campaign(self) -> bool:
        return bool(self._tables.get("scan"))

    def __len__(self) -> int:
        return len(self._combinations)

    def points(self) -> list[Point]:
        """All of them, once the checks that need the whole job have passed."""
        return list(self._points)

    @cached_property
    def _points(self) -> list[Point]:
        points = [self.point(number) for number in range(len(self))]
        values = [self._read[number][1] for number in range(len(self))]
        sized = [(own, point.model.length) for own, point in zip(values, points, strict=True)]
        changed = {place: name for place, name in self._changed.items() if place != "model.length"}
        points[0].model.intended.refuse_others(
            [
                *diagnostics.unused_parameters(changed, values),
                *diagnostics.detached_length(self._changed, self._tables["model"]["length"], sized),
                *diagnostics.unused_entries(sized, list(self._combinations[0])),
            ]
        )
        return points

    def point(self, number: int) -> Point:
        if number not in self._read:
            scanned = self._combinations[number]
            where = ", ".join(f"{key} = {brief(value)}" for key, value in scanned.items())
            with at(f"at {where}") if scanned else nullcontext():
                point, values = _read_point(self._tables, scanned, self._earlier_release)
            if (solver := point.solver).follow is not None:
                self._lines = self._lines or scan.lines(self._combinations, solver.follow)
                line = self._lines[number]
                point = replace(point, line=line) if solver.modes and solver.recipe == "auto" else point
            self._read[number] = point, values
        return self._read[number][0]

    def numbers_at(self, parameters: Mapping[str, Any]) -> list[int]:
        """The points whose entries in [scan] are these values as they stand. It reads no model."""
        return [
            number
            for number, scanned in enumerate(self._combinations)
            if all(parameters.get(name) == _plain(value) for name, value in scanned.items())
        ]

    def definitions(self) -> dict[str, dict[str, Any]]:
        return definitions(self._tables)

    def bare_point(self, scanned: dict[str, Any]) -> Point:
        """The model, the recipe and the seed at any values of the scanned parameters.

        It serves to tell models apart, so it has nothing to measure, and no likely slip is refused.
        """
        solver = {k: value for k, value in self._tables.get("solver", {}).items() if k in ("recipe", "seed")}
        kept = {name: self._tables.get(name, {}) for name in ("parameters", "model", "sites")}
        return _read_point(kept | {"solver": solver}, scanned, earlier_release=True)[0]

    def _override(self, setting: str) -> None:
        declared = list(self._tables.get("parameters", {}))
        table, key, *_ = document.override(self._tables, setting)
        if table == "parameters" or (table, key) == ("model", "length"):
            self._changed[f"{table}.{key}"] = key
        if table != "parameters":
            return
        if key in self._tables.get("scan", {}):
            raise InputError(f"--set parameters.{key}: it is scanned, so write --set 'scan.{key}=[...]'")
        self._check_is_used(f"--set parameters.{key}", key, self._tables[table][key], declared)

    def _check_is_used(self, place: str, name: str, value: Any, declared: list[str]) -> None:
        """A mistyped name would otherwise change nothing, without a word."""
        text = re.sub(r"h\.c\b", "", " ".join(texts(self._tables)))
        # With an index, the name of a number is an operator's: n is no way to set N.
        words = re.findall(r"\w+" if isinstance(value, list | tuple) else r"\w+\b(?!\s*\[)", text)
        if name == SAMPLE and not DISTRIBUTIONS.keys().isdisjoint(words):
            return
        if name == SAMPLE and name not in (*declared, *words):
            raise InputError(f'{place}: no parameter is random, as one such as h = "uniform(-1, 1, L)" is')
        if identifier(name) not in map(identifier, [*declared, *words]):
            raise InputError(f"{place}: no parameter has that name{suggestion(name, declared)}")


def load_job(path: Path | str, overrides: Sequence[str] = ()) -> Job:
    """Read a job file, with overrides of the form `table.key=value`."""
    with at(str(path)):
        return Job(document.read_text(Path(path)), overrides, Path(path).stem)


def _check_tables(tables: Tables, complete: bool) -> None:
    homes = dict.fromkeys(ModelTable.model_fields, "model") | dict.fromkeys(
        [*Solver.model_fields, "initial_state"], "solver"
    )
    for name, table in tables.items():
        if name in homes and not isinstance(table, dict):
            raise InputError(f"{name}: this key belongs under [{homes[name]}]")
        for key in table if name in ("model", "solver") and isinstance(table, dict) else ():
            if homes.get(key, name) != name:
                raise InputError(f"{name}.{key}: this key belongs under [{homes[key]}]")
    validated("", job_tables(), tables)
    if complete and "model" not in tables:
        raise InputError("model: the job has no [model] table")


def _read_point(
    tables: Tables, scanned: dict[str, Any], earlier_release: bool
) -> tuple[Point, ParameterValues]:
    tables = beside_solver(tables)
    written = scan.with_scanned(tables.get("parameters", {}), scanned)
    values = read_parameters(written)
    solver = read_settings("solver", Solver, with_default_modes(tables.get("solver", {}), tables), values)
    analysis = read_settings("analysis", Analysis, tables.get("analysis", {}), values)
    model = read_model(tables, values, earlier_release=earlier_release)
    model.intended.refuse_others(value_diagnostics(written))
    model.check_search(solver.modes, solver.sectors)
    observables = {}
    for name, text in tables.get("observables", {}).items():
        with at(f"observables.{name}"):
            if not name or not name.isprintable():
                raise InputError("an observable needs a printable name")
            observables[name] = model.observable(_expressions(text))
    check_analysis(analysis, model.with_cuts(room_for_states(model, analysis)), observables, solver.modes)
    _check_fit(analysis, [*tables.get("observables", {}), *tables.get("derived", {})], list(scanned))
    derived = model.observer.derived(tables.get("derived", {}), observables)
    questions = read_questions(tables, model, observables, derived)
    values.reads |= model.parameters.reads
    point = Point(
        model,
        solver,
        observables,
        analysis,
        parameters={spelling(name): _plain(value) for name, value in values.items()},
        scanned={spelling(identifier(name)): _plain(values[identifier(name)]) for name in scanned},
        label=scan.label(scanned),
        questions=questions,
        derived=derived,
    )
    return point, values


def _check_fit(analysis: Analysis, names: list[str], scanned: list[str]) -> None:
    if analysis.fit and scanned and analysis.size_parameter not in scanned:
        raise InputError(
            f"analysis.fit: a fit is against {analysis.size_parameter}, which [scan] lacks; "
            "analysis.size_parameter names another parameter"
        )
    for name in analysis.fit:
        if name not in names:
            raise InputError(
                f"analysis.fit: no observable or derived value is {brief(name)}{suggestion(name, names)}"
            )


def _expressions(value: Any) -> Any:
    if not all(isinstance(text, str) for text in (value if isinstance(value, list) else [value])):
        raise InputError(f"expected an expression in quotes, or a list of them, not {brief(value)}")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return str(value).strip("()") if isinstance(value, complex) else value
