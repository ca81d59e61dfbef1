"""Observables as they were given → operators with their indices → linear forms on vectorised states."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain, is_real
from clik_hpc.models.algebra.functions import ignoring_cuts
from clik_hpc.models.algebra.measures import Measure
from clik_hpc.models.algebra.operators import (
    LocalOperator,
    Matrix,
    Operator,
    OperatorArray,
    Unexpanded,
    mapped,
)
from clik_hpc.models.algebra.sites import Site, Word, named_site
from clik_hpc.models.compile.networks import Network, networks_of, summed, tensors_of
from clik_hpc.models.generator import Covector, Derived, Measured
from clik_hpc.models.language import limits
from clik_hpc.models.language.derived import read_derived
from clik_hpc.models.language.expression import Parameters, read_operators
from clik_hpc.models.language.forms import Form
from clik_hpc.models.language.observed import Observing, read_measures
from clik_hpc.models.language.terms import TermEntry, entry_diagnostics
from clik_hpc.models.slips.diagnostics import Diagnostic, Intended
from clik_hpc.models.truncation import OCCUPATION, is_approximate

_MOST_LEVELS = 10**7
"""More than any state has that is solved exactly. Only such a one has its errors bounded by its levels."""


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
            self.networks(entry) if isinstance(entry, Unexpanded) else self.chain.strings(entry)
        for measure in array.measures:
            self._placed(measure)
        return array

    def operators(self, written: Any) -> OperatorArray:
        """The same, where only operators will do."""
        if (array := self.observable(written)).measures:
            raise InputError(f"expected an operator, and {array.measures[0].kind} is none")
        return array

    def derived(self, table: Any, observables: Mapping[str, OperatorArray]) -> dict[str, Derived]:
        """A `[derived]` table, of these observables."""
        named = {name: (array.shape, self.naming(array)) for name, array in observables.items() if table}
        return read_derived(table, named, self.parameters, self.intended)

    @cached_property
    def _networks(self) -> dict[Operator, list[tuple[complex, Network]]]:
        return {}

    def networks(self, operator: Unexpanded) -> list[tuple[complex, Network]]:
        """Its terms as MPOs, with the sites named by their positions among the fused ones."""
        if operator not in self._networks:
            self._networks[operator] = [
                (value, {self.positions[k]: layer for k, layer in network.items()})
                for value, network in networks_of(self.chain, operator)
            ]
        return self._networks[operator]

    @cached_property
    def _site_at(self) -> dict[int, int]:
        return {position: k for k, position in enumerate(self.positions)}

    def _is_hermitian(self, operator: Operator) -> bool:
        if not isinstance(operator, Unexpanded):
            return self.chain.is_hermitian(operator)

        def probed(position: int, word: Word) -> complex:
            return self.chain.probed(self._site_at[position], word)

        terms = self.networks(operator)
        sizes = (abs(c * summed(own, lambda *at: abs(probed(*at)), moduli=True)) for c, own in terms)
        return is_real(sum(c * summed(own, probed) for c, own in terms), sum(sizes))

    def _placed(self, measure: Measure) -> Measure:
        chain, sites, at = self.chain, measure.sites, self.positions
        counted = range(len(chain)) if measure.kind == "operator_entanglement" else sites
        levels = min(math.prod(chain.sites[k].dimension for k in counted), _MOST_LEVELS)
        if measure.needs_matrix and levels > limits.REDUCED_LEVELS:
            raise InputError(
                f"{measure.kind} is for a few sites: these {len(sites)} have more levels together than the "
                f"limit of {limits.REDUCED_LEVELS:,}. purity and operator_entanglement have no such limit"
            )
        between = range(sites[0], sites[-1] + 1) if sites else ()
        parities = {at[k]: tuple(chain.sites[k].parity.tolist()) for k in between if chain.sites[k].fermionic}
        a, b = (tuple(at[k] for k in own) for own in (measure.a, measure.b))
        return replace(measure, a=a, b=b, parities=parities, levels=levels)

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
        uncut = partial(mapped, change=partial(ignoring_cuts, bosons=self._approximate))
        if not isinstance(written, str):
            return OperatorArray((), (uncut(mapped(written, self.chain.operator)),))
        if read := read_measures(written, self.parameters, self.chain):
            free, measures = read
            indices = tuple(measures) * bool(free)
            return OperatorArray(_shape([*measures]), (), tuple(free), indices, (), tuple(measures.values()))
        found = read_operators(written, self.parameters, self.chain, Observing)
        entry = TermEntry("", written, list(found.values()), list(found))
        shape, operators = _shape(entry.indices), tuple(map(uncut, entry.operators))
        axes = tuple(Form(written, self.parameters, self.chain).free)
        diagnostics = tuple(
            diagnostic.text for diagnostic in entry_diagnostics(entry, "other", self.parameters, self.chain)
        )
        return OperatorArray(shape, operators, axes, tuple(entry.indices) * bool(axes), diagnostics)

    def _listed(self, written: Sequence[Any]) -> OperatorArray:
        rows = [self.observable(row) for row in written]
        if len({row.shape for row in rows}) != 1 or len(rows[0].shape) > 1:
            raise InputError("an observable is an operator, a list of them, or a list of equally long lists")
        if len({bool(row.measures) for row in rows}) > 1:
            raise InputError("a list holds either operators or measures, such as entropies, and not both")
        return OperatorArray(
            (len(rows), *rows[0].shape),
            tuple(entry for row in rows for entry in row.entries),
            ("row", *rows[0].axes) if rows[0].axes else ("entry",),
            tuple((k, *index) for k, row in enumerate(rows) for index in row.indices or [()]),
            tuple(diagnostic for row in rows for diagnostic in row.diagnostics),
            tuple(measure for row in rows for measure in row.measures),
        )

    def naming(self, array: OperatorArray) -> dict[str, Any]:
        """The fields of a result's observable that say what its entries are."""
        sites = [entry.sites for entry in array.entries]
        sites += [[] if own.kind == "operator_entanglement" else [*own.sites] for own in array.measures]
        return {
            "axes": list(array.axes),
            "indices": [list(index) for index in array.indices],
            "sites": [own[0] for own in sites] if all(len(own) == 1 for own in sites) else None,
            "hermitian": all(map(self._is_hermitian, array.entries)),
        }

    def measured(self, written: Any) -> Measured:
        array = self.observable(written)

        @cache
        def form(site: Site, word: Word) -> np.ndarray:
            return site.matrix(word).T.ravel()

        def placed(position: int, word: Word) -> np.ndarray:
            return form(self.chain.sites[self._site_at[position]], word)

        def covector(entry: Operator) -> Covector:
            if isinstance(entry, Unexpanded):
                return [(value, tensors_of(network, placed)) for value, network in self.networks(entry)]
            return [
                (value, {self.positions[k]: form(self.chain.sites[k], word) for k, word in string})
                for string, value in self.chain.strings(entry).items()
            ]

        measures = tuple(map(self._placed, array.measures))
        return Measured(array.shape, [*map(covector, array.entries)], self.naming(array), measures)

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


def _shape(indices: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """Of the entries with these values of the free indices."""
    shape = tuple(len(set(values)) for values in zip(*indices, strict=True))
    if len(indices) != np.prod(shape):
        raise InputError("the values that j can take depend on i, so the entries do not make a matrix")
    return shape
