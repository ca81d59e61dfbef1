"""The states whose overlaps and relaxation are asked for."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.generator import Covector, Generator
from clik_hpc.models.model import Model

if TYPE_CHECKING:
    from clik_hpc.mps.state import MPS

Family = list[list[Any]]
"""Product states, each as `Model.product_state` takes it."""


def product_vectors(model: Model, pattern: Iterable[Any]) -> list[np.ndarray]:
    """A pattern repeated along the chain, scaled to trace 1 in the part with the model's `particles`."""
    entries = list(pattern) if isinstance(pattern, Iterable) and not isinstance(pattern, str) else []
    if not 0 < len(entries) <= model.length:
        raise InputError(
            f"a product state is a list of 1 to {model.length} levels or kets, repeated along the chain"
        )
    vectors = model.product_state(list(islice(cycle(entries), model.length)))
    if model.particles is None:
        return vectors
    totals = np.ones(1)
    for site, position in zip(model.sites, model.layout.positions, strict=True):
        populations = vectors[position][:: site.dimension + 1].real
        totals = np.convolve(totals, np.bincount(site.number, populations))
    weight = totals[model.particles] if model.particles < len(totals) else 0
    if not weight > 0:
        raise InputError(
            f"the state has no part with particles = {model.particles}; it has mostly {totals.argmax()}"
        )
    return [vector * weight ** (-1 / len(vectors)) for vector in vectors]


def bra(vectors: Sequence[np.ndarray]) -> Covector:
    """⟨ρ| of a product state."""
    return [(1, {j: vector.conj() for j, vector in enumerate(vectors)})]


def sector_parts(model: Model, vectors: Sequence[np.ndarray]) -> list["MPS"]:
    """A product state's part in each sector of the model where it has one."""
    from clik_hpc.mps.build import product_state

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

    if model.particles is not None:
        numbers = [site.number for site in model.sites]
        paired = [number * (1 + (2 * j + 1 != model.length)) for j, number in enumerate(numbers[:half])]
        if symmetric := _draw_fock(paired, model.particles, samples, random):
            return (
                "fock",
                list(map(mirrored, symmetric)),
                _draw_fock(numbers, model.particles, samples, random),
            )

    def kets(count: int) -> list[np.ndarray]:
        return [random.standard_normal(2 * d).view(complex) for d in model.site_dimensions[:count]]

    symmetric = [mirrored(kets(half)) for _ in range(samples)]
    return "superposition", symmetric, [kets(model.length) for _ in range(samples)]


def _draw_fock(
    numbers: Sequence[np.ndarray], total: int, samples: int, random: np.random.Generator
) -> Family:
    """Basis kets whose levels' `numbers` add up to `total`; none if there are none."""
    ways = [np.eye(1, total + 1)[0]]  # ways[k][n]: in proportion, how often the last k sites hold n.
    for number in numbers[::-1]:
        counts = np.convolve(ways[-1], np.bincount(number))[: total + 1]
        ways.append(counts / counts.max())
    if ways[-1][total] == 0:
        return []
    family = []
    for _ in range(samples):
        left, kets = total, []
        for number, rest in zip(numbers, ways[-2::-1], strict=True):
            odds = np.where(number <= left, rest[np.maximum(left - number, 0)], 0)
            level = random.choice(len(number), p=odds / odds.sum())
            kets.append(np.eye(len(number))[level])
            left -= number[level]
        family.append(kets)
    return family
