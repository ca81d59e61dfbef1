"""A job's tables, and the model that they describe."""

import warnings
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, StrictBool, create_model

from clik_hpc._errors import InputError, ModelWarning
from clik_hpc.job.document import Tables
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language.expression import Parameters, read_value
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.validation import read_settings, validated
from clik_hpc.models.model import Model
from clik_hpc.models.physics.baths import Bath
from clik_hpc.models.slips.diagnostics import Diagnostic, Intended
from clik_hpc.questions import further

__all__ = ["ModelTable", "job_tables", "read_model", "read_settings"]

_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Texts = Annotated[list[str], _ONE_OR_MORE]


class _JobTables(BaseModel, extra="forbid"):
    """The tables of a job file. What is in them is read for each point of a scan."""

    parameters: Tables = {}
    model: Tables = {}
    sites: dict[str, Tables] = {}
    solver: Tables = {}
    observables: Tables = {}
    derived: Tables = {}
    analysis: Tables = {}
    scan: Tables = {}


def job_tables() -> type[BaseModel]:
    """Those, and the table of each further question."""
    asked: dict[str, Any] = dict.fromkeys(further.tables(), (Tables, {}))
    return create_model("JobTables", __base__=_JobTables, **asked)


class _BathTable(BaseModel, extra="forbid"):
    coupling: str
    amplitudes: Any
    rates: Any
    depth: Any = None


class _DissipatorTable(BaseModel, extra="forbid"):
    operators: Texts
    rates: Any


class _SiteTable(BaseModel, extra="allow"):
    """Every other key is an operator."""

    fermionic: StrictBool = False


class ModelTable(BaseModel, extra="forbid"):
    """The `[model]` table. `Model` reads the values that may be expressions."""

    sites: Texts
    length: Any
    particles: Any = None
    max_occupation: Any = None
    hamiltonian: Texts = []
    jumps: Texts = []
    dissipators: Annotated[list[_DissipatorTable], _ONE_OR_MORE] = []
    baths: Annotated[list[_BathTable], _ONE_OR_MORE] = []
    intended: Texts = []


class _JobsModel(Model):
    """A job's model. The job judges its lists, since an observable or another point may read more of them."""

    def _unused_entries(self) -> list[Diagnostic]:
        return []


def read_model(tables: Tables, parameters: Parameters, *, earlier_release: bool = False) -> Model:
    """The model of one point. Its warnings are left to the command, which prints them once for all points."""
    table = validated("model", ModelTable, tables["model"])
    custom = {name: _read_site(name, site, parameters) for name, site in tables.get("sites", {}).items()}
    if unused := [name for name in custom if name not in table.sites]:
        raise InputError(f"model.sites: it does not name the site that [sites.{unused[0]}] defines")
    keys: dict[str, Any] = table.model_dump() | {
        "sites": [custom.get(name, name) for name in table.sites],
        "baths": [_read_bath(f"model.baths[{k}]", bath, parameters) for k, bath in enumerate(table.baths)],
        "intended": Intended(tuple(table.intended), everything=earlier_release),
    }
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return _JobsModel(**keys, parameters=parameters)


def _read_site(name: str, written: Any, parameters: Parameters) -> Site:
    table, operators = validated(f"sites.{name}", _SiteTable, written), {}
    for key, matrix in (table.model_extra or {}).items():
        with at(f"sites.{name}.{key}"):
            operators[key] = read_value(matrix, parameters)
    with at(f"sites.{name}"):
        return Site(operators, fermionic=table.fermionic, name=name)


def _read_bath(place: str, table: _BathTable, parameters: Parameters) -> Bath:
    values = {}
    for key, written in table.model_dump(exclude={"coupling"}, exclude_none=True).items():
        with at(f"{place}.{key}"):
            values[key] = read_value(written, parameters)
    return Bath(table.coupling, **values)
