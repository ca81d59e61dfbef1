"""Observables as they were given → operators with their indices → linear forms on vectorised states."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.functions import ignoring_cuts
from clik_hpc.models.algebra.operators import LocalOperator, Matrix, OperatorArray
from clik_hpc.models.algebra.sites import Site, Word, named_site
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.language.expression import Parameters
from clik_hpc.models.language.forms import Form
from clik_hpc.models.language.terms import entry_diagnostics, read_entry
from clik_hpc.models.slips.diagnostics import Diagnostic, Intended
from clik_hpc.models.truncation import OCCUPATION, is_approximate


@dataclass(frozen=True, eq=False)
class Observer:
    """All that measuring needs of a model."""

    chain: Chain
    positions: Sequence[int]
    """Where each site stands among the fused sites."""
    parameters: Parameters
    intended: Intended = field(default_factory=Intended)

    def stored(self) -> tuple[dict[str, Any], ...]:
        """Plain data, for a store: each kind of site, with the sites of that kind and their positions."""
        places = np.array([range(len(self.chain)), self.positions])
        return tuple(
            {
                "name": kind.name,
                "levels": kind.dimension,
                "cut": kind.is_cut,
                "fermionic": kind.fermionic,
                "operators": None if kind.built_in else kind.operators,
                "places": places[:, [site is kind for site in self.chain.sites]],
            }
            for kind in self.chain.kinds
        )

    @staticmethod
    def from_stored(
        kinds: Sequence[dict[str, Any]], parameters: Parameters, cuts: Container[str]
    ) -> "Observer":
        """`cuts` holds the places of those that the run counted in its errors."""
        found: dict[int, tuple[Site, int]] = {}
        for kind in kinds:
            top = kind["levels"] - 1
            if kind["operators"] is None:
                site = named_site(kind["name"], top, None if kind["cut"] else top)
            else:
                site = Site(kind["operators"], fermionic=kind["fermionic"], name=kind["name"])
            found |= {index: (site, position) for index, position in kind["places"].T.tolist()}
        sites, positions = zip(*(found[index] for index in range(len(found))), strict=True)
        return Observer(
            Chain(sites), positions, parameters, Intended((OCCUPATION,) * (OCCUPATION not in cuts))
        )

    def observable(self, written: Any) -> OperatorArray:
        if isinstance(written, OperatorArray):
            return written
        array = self._listed(written) if isinstance(written, list | tuple) else self._single(written)
        for entry in array.entries:
            self.chain.strings(entry)
        return array

    def refuse_slips(self, place: str, array: OperatorArray) -> None:
        """Raise InputError if the expression is probably not what was meant, and `place` is not intended."""
        self.intended.refuse_others(Diagnostic(place, text) for text in array.diagnostics)

    def asked(self, written: Any) -> OperatorArray:
        """An observable that is asked for after the run. Its place, for `intended`, is "expect"."""
        array = self.observable(written)
        self.refuse_slips("expect", array)
        return array

    @cached_property
    def _approximate(self) -> set[int]:
        """The bosons whose cut is no part of the model."""
        cut = {k for k, site in enumerate(self.chain.sites) if is_approximate(site)}
        return set() if OCCUPATION in self.intended else cut

    def _single(self, written: Any) -> OperatorArray:
        entry = read_entry("", written, self.parameters, self.chain)
        operators = tuple(ignoring_cuts(operator, self._approximate) for operator in entry.operators)
        if not isinstance(written, str):
            return OperatorArray((), operators)
        shape = tuple(len(set(values)) for values in zip(*entry.indices, strict=True))
        if len(entry.operators) != np.prod(shape):
            raise InputError("the values that j can take depend on i, so the entries do not make a matrix")
        axes = tuple(Form(written, self.parameters, self.chain).free)
        diagnostics = tuple(
            diagnostic.text for diagnostic in entry_diagnostics(entry, "other", self.parameters, self.chain)
        )
        return OperatorArray(shape, operators, axes, tuple(entry.indices) * bool(axes), diagnostics)

    def _listed(self, written: Sequence[Any]) -> OperatorArray:
        rows = [self.observable(row) for row in written]
        if len({row.shape for row in rows}) != 1 or len(rows[0].shape) > 1:
            raise InputError("an observable is an operator, a list of them, or a list of equally long lists")
        return OperatorArray(
            (len(rows), *rows[0].shape),
            tuple(entry for row in rows for entry in row.entries),
            ("row", *rows[0].axes) if rows[0].axes else ("entry",),
            tuple((k, *index) for k, row in enumerate(rows) for index in row.indices or [()]),
            tuple(diagnostic for row in rows for diagnostic in row.diagnostics),
        )

    def naming(self, array: OperatorArray) -> dict[str, Any]:
        """The fields of a result's observable that say what its entries are."""
        sites = [entry.sites for entry in array.entries]
        return {
            "axes": list(array.axes),
            "indices": [list(index) for index in array.indices],
            "sites": [own[0] for own in sites] if all(len(own) == 1 for own in sites) else None,
            "hermitian": all(map(self.chain.is_hermitian, array.entries)),
        }

    def measured(self, written: Any) -> Measured:
        array = self.observable(written)

        @cache
        def form(site: Site, word: Word) -> np.ndarray:
            return site.matrix(word).T.ravel()

        entries: list[Covector] = [
            [
                (value, {self.positions[k]: form(self.chain.sites[k], word) for k, word in string})
                for string, value in self.chain.strings(entry).items()
            ]
            for entry in array.entries
        ]
        return Measured(array.shape, entries, self.naming(array))

    def top_levels(self, particles: int | None) -> OperatorArray | None:
        """The projector on the highest level of each boson that is cut.

        With a fixed total, a cut at one boson on each site is the model of hard-core bosons.
        """
        cut = [
            k
            for k, site in enumerate(self.chain.sites)
            if site.is_cut and (particles is None or site.dimension > 2)
        ]
        top = cache(lambda levels: Matrix(levels, np.diag(np.eye(levels, dtype=complex)[-1]).tobytes()))
        entries = tuple(LocalOperator(top(self.chain.sites[k].dimension))[k] for k in cut)
        return OperatorArray((len(cut),), entries, ("i",), tuple((k,) for k in cut)) if cut else None
