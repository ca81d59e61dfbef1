"""Steady states, gaps and slow modes of open quantum chains."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from clik_hpc._api.campaign import open_campaign
    from clik_hpc._api.scaling import average, gap_scaling, observable_scaling
    from clik_hpc._api.solution import Solution
    from clik_hpc._api.solve import evolve, open_run, solve, solve_exact
    from clik_hpc._errors import InputError, ModelWarning
    from clik_hpc.models.algebra.operators import op
    from clik_hpc.models.algebra.sites import Site
    from clik_hpc.models.model import Model
    from clik_hpc.models.physics.baths import Bath
    from clik_hpc.pipeline.errors import Interrupted
    from clik_hpc.report.figures import plot

__all__ = [
    "Bath",
    "InputError",
    "Interrupted",
    "Model",
    "ModelWarning",
    "Site",
    "Solution",
    "average",
    "evolve",
    "gap_scaling",
    "observable_scaling",
    "op",
    "open_campaign",
    "open_run",
    "plot",
    "solve",
    "solve_exact",
]

# Imported on first use, so that the command starts quickly.
_HOMES = {
    "Bath": "models.physics.baths",
    "InputError": "_errors",
    "Interrupted": "pipeline.errors",
    "Model": "models.model",
    "ModelWarning": "_errors",
    "Site": "models.algebra.sites",
    "Solution": "_api.solution",
    "average": "_api.scaling",
    "evolve": "_api.solve",
    "gap_scaling": "_api.scaling",
    "observable_scaling": "_api.scaling",
    "op": "models.algebra.operators",
    "open_campaign": "_api.campaign",
    "open_run": "_api.solve",
    "plot": "report.figures",
    "solve": "_api.solve",
    "solve_exact": "_api.solve",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("clik-hpc")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
