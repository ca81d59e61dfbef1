"""One run of a job, and what its result says of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clik_hpc._result import Observable, Result
from clik_hpc.analysis.settings import Analysis
from clik_hpc.contract.settings import Solver
from clik_hpc.models.diagnostics import Diagnostic
from clik_hpc.models.messages import runs
from clik_hpc.models.model import Model
from clik_hpc.models.operators import OperatorArray
from clik_hpc.models.truncation import Cuts


@dataclass(frozen=True, eq=False)
class Point:
    """One run: a model, and what is wanted of it."""

    model: Model
    solver: Solver = field(default_factory=Solver)
    observables: dict[str, OperatorArray] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=Analysis)
    parameters: dict[str, Any] = field(default_factory=dict)
    """Every parameter's value, ready for JSON: a complex number is text, such as "1+2j"."""
    scanned: dict[str, Any] = field(default_factory=dict)
    label: str = "run"
    """Unique in its job, and safe as a directory's name."""

    def __post_init__(self) -> None:
        for name, array in self.observables.items():
            self.model.observer.refuse_slips(f"observables.{name}", array)

    @property
    def warnings(self) -> list[str]:
        return self.model.warnings

    def first_model(self, stored: Cuts) -> Model:
        """The model to solve: each cut that is left open is chosen, and none below the `stored` ones."""
        return self.model

    def counted(self, model: Model, result: Result) -> Result:
        """The result for `model`, with the effect of its cuts in each error."""
        return result

    def next_model(self, model: Model, result: Result) -> Model | None:
        """The model at higher cuts, if a chosen one has proved too low for the `counted` result."""
        return None

    def described(self, result: Result) -> Result:
        """A solver's result, with all that the solver does not know: the names, the terms and the warnings.

        None of that decides the numbers, so it is put anew on a result that comes from a store.
        """
        model = self.model

        def named(found: Observable | None, array: OperatorArray | None) -> Observable | None:
            return (
                found.model_copy(update=model.observer.naming(array))
                if found is not None and array
                else found
            )

        top = named(result.top_level_weight, model.top_levels)
        listed = {*result.sectors, *(mode.sector for mode in result.modes)}
        plain = [number.name for number in model.symmetry.weak] in ([], ["n"])
        return result.model_copy(
            update={
                "parameters": self.parameters,
                "terms": model.terms,
                "observables": {
                    name: named(found, self.observables.get(name))
                    for name, found in result.observables.items()
                },
                "sector_differences": {
                    sector.label: model.symmetry.differences(sector)
                    for sector in model.sectors()
                    if sector.label in listed and not plain
                },
                "top_level_weight": top,
                "warnings": self.warnings + model.intended.warnings(self._cut_diagnostics(top)),
            }
        )

    def _cut_diagnostics(self, top: Observable | None) -> list[Diagnostic]:
        """The levels that are cut off would hold about as much as the top one, which no error covers."""
        if top is None or top.sites is None:
            return []
        weights = np.array(top.re)
        heavy = np.flatnonzero(weights - np.array(top.error) > self.solver.tolerance)
        if not len(heavy):
            return []
        worst = heavy[weights[heavy].argmax()]
        site = top.sites[worst]
        others = f" (as on each of the sites {runs(top.sites[k] for k in heavy)})" * (len(heavy) > 1)
        text = (
            f"the top level of the boson on site {site}, n = {self.model.site_dimensions[site] - 1}, holds "
            f"{weights[worst]:.2g} of the steady state, which is above the tolerance of "
            f"{self.solver.tolerance:g}{others}. What is solved is the model as cut, and the errors do not "
            "cover the cut. Raise max_occupation"
        )
        return [Diagnostic("model.max_occupation", text, is_warning=True)]
