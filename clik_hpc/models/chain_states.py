"""States of the whole chain, as a user gives them: to be evolved, or for their overlaps with the modes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import factors_of
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.generator import Covector, Generator
from clik_hpc.models.language.keys import spelt
from clik_hpc.models.language.terms import in_order
from clik_hpc.models.model import Model
from clik_hpc.models.states import density_matrix

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

    from clik_hpc.mps.tensors.state import MPS

LARGEST_WHOLE = 1024
"""Levels of a state of all sites, whose density matrix is held in full."""
_ROUNDING = 1e-14
LOST = 1e-9
"""A state that has more of its weight outside the model's sectors would be changed by leaving that out."""
PROJECTED = "analysis.states"
"""The entry of `model.intended` with which states are projected on those sectors."""
Family = list[list[Any]]
"""Product states, each as `Model.product_state` takes it."""


@dataclass(frozen=True, eq=False)
class State:
    """A vectorised operator ρ: a product of `vectors`, one for each fused site, or the sum of `given`."""

    model: Model
    norm: float
    """The 2-norm of all of it."""
    vectors: list[np.ndarray] | None = None
    given: Sequence["MPS"] = ()

    @cached_property
    def parts(self) -> Sequence["MPS"]:
        """Its part in each sector of the model where it has one."""
        return self.given if self.vectors is None else sector_parts(self.model, self.vectors)

    @property
    def is_partly_outside(self) -> bool:
        """Whether the sectors hold less than all of it, and that is not meant."""
        return PROJECTED not in self.model.intended and norm_of(self.parts) ** 2 < (1 - LOST) * self.norm**2


def norm_of(parts: Sequence["MPS"]) -> float:
    """The 2-norm of a sum of states that lie in different sectors."""
    from clik_hpc.mps.algorithms.contract import overlap

    return math.sqrt(sum(abs(overlap(part, part)) for part in parts))


def is_quimb(state: Any) -> bool:
    return any(kind.__module__.startswith("quimb.tensor") for kind in type(state).__mro__)


def read_state(model: Model, state: Any) -> State:
    """From a pattern of levels or kets, a ket or a density matrix of all sites, or a quimb MPS."""
    if is_quimb(state):
        parts = quimb_parts(model, state)
        return State(model, norm_of(parts), given=parts)
    if (matrix := whole_state(model, state)) is None:
        vectors = product_vectors(model, state)
        return State(model, math.prod(float(np.linalg.norm(vector)) for vector in vectors), vectors)
    parts = quimb_parts(model, vectorised(model, matrix), checked=True)
    return State(model, float(np.linalg.norm(matrix)), given=parts)


def _refuse_projection(model: Model, weight: float) -> None:
    """`weight` is the state's share within the totals that the model fixes."""
    if weight < 1 - LOST and PROJECTED not in model.intended:
        fixed = spelt(model.totals) if model.totals else "an equal fermion parity of its ket and its bra"
        raise InputError(
            f"a share of {1 - weight:.3g} of the state lies outside the model, which has {fixed}. "
            f'Give a state within it; or, to project the state, add "{PROJECTED}" to model.intended'
        )


def whole_state(model: Model, state: Any, *, project: bool = False) -> np.ndarray | None:
    """The density matrix, if `state`, or its one entry, is a ket or a density matrix of all sites."""
    if isinstance(state, list | tuple) and len(state) == 1 and not hasattr(state[0], "tensors"):
        state = state[0]
    size = math.prod(model.site_dimensions)
    rows = (
        state.shape[0]
        if getattr(state, "shape", ())
        else len(state)
        if isinstance(state, list | tuple)
        else 0
    )
    if rows != size or size <= model.length or (model.length == 1 and not hasattr(state, "shape")):
        return None
    if size > LARGEST_WHOLE:
        raise InputError(f"a state of all sites may have {LARGEST_WHOLE:,} levels at most: give a quimb MPS")
    levels = factors_of(state) if hasattr(state, "dims") else [size]
    if list(levels) not in ([size], list(model.site_dimensions)):
        raise InputError(
            f"the state has the dimensions {levels}, and the sites have {list(model.site_dimensions)}"
        )
    matrix = density_matrix(state, size)
    inside = np.ones(size, dtype=bool)
    for number, total in model.symmetry.totals.items():
        inside &= reduce(np.add.outer, map(number.counts, model.sites)).ravel() == total
    if not (weight := matrix.diagonal().real @ inside) > 0:
        raise InputError(f"the state has no part with {spelt(model.totals)}")
    if not project:
        _refuse_projection(model, weight)
    return matrix / weight


def check_state(model: Model, state: Any) -> None:
    if whole_state(model, state) is None:
        product_vectors(model, state)


def vectorised(model: Model, matrix: np.ndarray) -> "MatrixProductState":
    """A density matrix on the fused sites; baths start unexcited."""
    from quimb.tensor import MatrixProductState

    levels, length = model.site_dimensions, model.length
    fused = matrix.reshape(levels * 2).transpose([k + side for k in range(length) for side in (0, length)])
    sizes = [len(site.trace) for site in model.layout.sites]
    dense = np.zeros(sizes, dtype=complex)
    physical = tuple(slice(None) if k in model.layout.positions else 0 for k in range(len(sizes)))
    dense[physical] = fused.reshape([d * d for d in levels])
    return MatrixProductState.from_dense(dense.ravel(), sizes, cutoff=_ROUNDING, cutoff_mode="rel")


def quimb_parts(model: Model, state: "MatrixProductState", *, checked: bool = False) -> list["MPS"]:
    """The state's part in each sector. Unless its totals were `checked`, these must hold all of its norm."""
    from clik_hpc.mps.tensors.bridge import from_quimb

    generator, parts, refusals = model.generator(), [], []
    for charge in sector_labels(generator):
        try:
            parts.append(from_quimb(state, generator.mpo, charge))
        except InputError as refusal:
            refusals.append(refusal)
    if not parts:
        raise refusals[0]
    if not checked:
        _refuse_projection(model, (norm_of(parts) / abs(state.norm())) ** 2)
    return parts


def product_vectors(model: Model, pattern: Any, *, project: bool = False) -> list[np.ndarray]:
    """A pattern repeated along the chain, of trace 1 within `particles`. `project` allows a part outside."""
    if is_quimb(pattern):
        raise InputError("a quimb MPS is no list of levels or kets")
    entries = [pattern] if hasattr(pattern, "full") else in_order(pattern, "levels or kets")
    if not 0 < len(entries) <= model.length:
        raise InputError(
            f"a product state is a list of 1 to {model.length} levels or kets, repeated along the chain"
        )
    vectors = model.product_state(list(islice(cycle(entries), model.length)))
    if not (totals := model.symmetry.totals):
        return vectors
    populations = [
        vectors[position][:: site.dimension + 1].real
        for site, position in zip(model.sites, model.layout.positions, strict=True)
    ]
    counts = [_counts(model, site) for site in model.sites]
    weights = np.zeros([total + 1 for total in totals.values()])
    weights.flat[0] = 1
    for own, shares in zip(counts, populations, strict=True):
        weights = _with_site(weights, own, shares)
    if not (weight := weights.flat[-1]) > 0:
        means = sum(shares @ own for own, shares in zip(counts, populations, strict=True))
        found = [
            round(mean) - number.as_count(0, model.sites)
            for number, mean in zip(totals, np.ravel(means), strict=True)
        ]
        asked = f"particles = {model.particles}" if list(model.totals) == ["n"] else spelt(model.totals)
        raise InputError(f"the state has no part with {asked}; it has mostly {', '.join(map(str, found))}")
    if not project:
        _refuse_projection(model, weight)
    return [vector * weight ** (-1 / len(vectors)) for vector in vectors]


def _counts(model: Model, site: Site) -> np.ndarray:
    """What each level adds to each fixed total: shape (levels, totals)."""
    return np.array([number.counts(site) for number in model.symmetry.totals]).T


def _with_site(weights: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The weight of each set of totals after one more site. Totals beyond the array's shape are dropped."""
    grown = np.zeros_like(weights)
    for step, share in zip(counts, shares, strict=True):
        if share and (step < weights.shape).all():
            grown[tuple(slice(k, None) for k in step)] += (
                share * weights[tuple(map(slice, weights.shape - step))]
            )
    return grown


def bra(vectors: Sequence[np.ndarray]) -> Covector:
    """⟨ρ| of a product state."""
    return [(1, {j: vector.conj() for j, vector in enumerate(vectors)})]


def sector_parts(model: Model, vectors: Sequence[np.ndarray]) -> list["MPS"]:
    """A product state's part in each sector of the model where it has one."""
    from clik_hpc.mps.tensors.build import product_state

    generator, parts = model.generator(), []
    for charge in sector_labels(generator):
        with suppress(ValueError):  # No part there.
            parts.append(product_state(generator.mpo, vectors, charge))
    return parts


def sector_labels(generator: Generator) -> dict[tuple[int, ...], int]:
    """By charge, for the listed sectors and for those that ρ → ρ† takes them to."""
    labels = {sector.charge: sector.label for sector in generator.sectors}
    for sector in generator.sectors:
        if not sector.self_adjoint:
            labels[tuple((generator.dagger_charges @ np.array(sector.charge)).tolist())] = sector.label
    return labels


def check_sampling(model: Model, samples: int) -> None:
    if samples < 2:
        raise InputError(f"a mean with an error needs 2 samples or more, not {samples}")
    numbers = [site.number.tolist() for site in model.sites]
    if numbers != numbers[::-1]:
        raise InputError("no state is mirror symmetric, because the kinds of site are not")


def draw_families(
    model: Model, samples: int, seed: int
) -> tuple[Literal["fock", "superposition"], Family, Family]:
    """Mirror-symmetric and unconstrained product states, drawn uniformly.

    They are Fock states where the total is fixed and a symmetric Fock state has it. Otherwise, as for an odd
    total on an even chain, each site holds a random ket.
    """
    check_sampling(model, samples)
    random = np.random.default_rng(seed)
    half = (model.length + 1) // 2

    def mirrored(entries: list[Any]) -> list[Any]:
        return entries + entries[: model.length - half][::-1]

    if totals := list(model.symmetry.totals.values()):
        numbers = [_counts(model, site) for site in model.sites]
        paired = [numbers[j] + numbers[-1 - j] * (2 * j + 1 != model.length) for j in range(half)]
        if symmetric := _draw_fock(paired, totals, samples, random):
            return "fock", list(map(mirrored, symmetric)), _draw_fock(numbers, totals, samples, random)

    def kets(count: int) -> list[np.ndarray]:
        return [random.standard_normal(2 * d).view(complex) for d in model.site_dimensions[:count]]

    symmetric = [mirrored(kets(half)) for _ in range(samples)]
    return "superposition", symmetric, [kets(model.length) for _ in range(samples)]


def _draw_fock(
    numbers: Sequence[np.ndarray], totals: list[int], samples: int, random: np.random.Generator
) -> Family:
    """Basis kets whose levels' `numbers` add up to `totals`; none if there are none."""
    ways = [np.zeros(np.add(totals, 1))]  # ways[k][n]: in proportion, how often the last k sites hold n.
    ways[0].flat[0] = 1
    for number in numbers[::-1]:
        counts = _with_site(ways[-1], number, np.ones(len(number)))
        ways.append(counts / (counts.max() or 1))
    if ways[-1].flat[-1] == 0:
        return []
    family = []
    for _ in range(samples):
        left, kets = np.array(totals), []
        for number, rest in zip(numbers, ways[-2::-1], strict=True):
            odds = np.where((number <= left).all(axis=1), rest[tuple(np.maximum(left - number, 0).T)], 0)
            level = random.choice(len(number), p=odds / odds.sum())
            kets.append(np.eye(len(number))[level])
            left -= number[level]
        family.append(kets)
    return family
