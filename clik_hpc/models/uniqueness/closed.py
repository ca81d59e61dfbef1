"""Several steady states, because two enclosures can be written down.

Those tried are the closed classes of one site's levels, the closed classes of configurations near a few
simple ones, and the dark states among those configurations.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
from scipy.sparse import csr_array

from clik_hpc.models.uniqueness.graphs import closed_classes
from clik_hpc.models.uniqueness.sums import ROUNDING, Sum
from clik_hpc.models.uniqueness.system import System

Configuration = tuple[int, ...]
Images = dict[tuple[int, Configuration], complex]
"""⟨image|operator|configuration⟩, by the operator's number and the image."""

_CONFIGURATIONS = 128
"""The most in one closed set, or one for each site and the vacuum if that is more."""
_DARK = 1e-12
"""Of the terms in each entry of Jv: a dark state v cancels them to this, the rounding of an eigenvector."""
_DISTINCT = 1e-3
"""Dark states whose populations differ by less may be one defective eigenvector, found twice."""


def levels(system: System) -> str | None:
    """A site with two sets of levels that nothing leads out of, such as the ground states of a Λ atom."""
    elements = defaultdict(set)
    for operator in [*system.jumps, system.effective.terms]:
        for factors in operator:
            for site, element in factors:
                elements[site].add(element)
    for site, basis in enumerate(system.sums.bases):
        steps = [
            (level, level + basis.shifts[element])
            for element in elements[site]
            for level in np.flatnonzero(basis.amplitudes[element]).tolist()
        ]
        classes = closed_classes(basis.site.dimension, steps)
        if len(classes) > 1 and sum(any(system.allows({site: k}) for k in own) for own in classes) > 1:
            return f"site {site} has two sets of levels that nothing leads out of"
    return None


def configurations(system: System) -> str | None:
    """Follow K and the jumps from each simple configuration, as long as they reach only a few others."""
    operators = [system.effective.terms, *system.jumps]
    seeds = list(dict.fromkeys(_seeds(system)))
    classes: set[frozenset[Configuration]] = set()
    known: dict[Configuration, Images] = {}
    for seed in seeds:
        if seed in known or not (reached := _closure(system, operators, seed)):
            continue
        known |= reached
        listed = list(reached)
        index = {configuration: k for k, configuration in enumerate(listed)}
        entries = [(n, index[to], index[c], v) for c in listed for (n, to), v in reached[c].items()]
        own = closed_classes(len(listed), [(column, row) for _, row, column, _ in entries])
        classes |= {frozenset(listed[k] for k in members) for members in own}
        if len(classes) > 1:
            return "there are two sets of configurations that nothing leads out of"
        if not all(other in reached for other in seeds) and _is_never_entered(system, listed):
            return "there is a set of configurations that nothing leads into or out of"
        # Populations tell steady states apart even where only the part of even fermion parity counts.
        populations = np.abs(_dark_states(entries, len(operators), len(listed))) ** 2
        if (
            np.delete(populations, own[0], axis=0).any()
            or np.abs(np.diff(populations)).max(initial=0) > _DISTINCT
        ):
            return "there is a dark state, which no jump disturbs, beside another steady state"
    return None


def _seeds(system: System) -> Iterator[Configuration]:
    """The empty and the full chain, each with up to two defects, and the Néel states; or packed particles."""
    sites = range(len(system))
    if system.totals:
        for order in (sites, sites[::-1], [*sites[::2], *sites[1::2]], [*sites[1::2], *sites[::2]]):
            left, chosen = np.array([*system.totals.values()]), {}
            for site in order:
                counts = system.counts[site]
                chosen[site] = int(np.where((counts <= left).all(axis=1), counts.sum(axis=1), -1).argmax())
                left = left - counts[chosen[site]]
            if not left.any():
                yield tuple(chosen[site] for site in sites)
        return
    ladders = [np.argsort(kind.number, kind="stable").tolist() for kind in system.sites]
    middle = len(system) // 2
    for defects in ((), (middle,), (0,), sites[::2], sites[1::2], (middle - 1, middle)):
        for step in (1, -1):
            yield tuple(own[::step][(site in defects) % len(own)] for site, own in enumerate(ladders))


def _closure(system: System, operators: Sequence[Sum], seed: Configuration) -> dict[Configuration, Images]:
    """All that the seed leads to, each with its images; or nothing, if they are too many."""
    reached: dict[Configuration, Images] = {}
    met, waiting = {seed}, [seed]
    while waiting:
        configuration = waiting.pop(0)
        reached[configuration] = _images(system, operators, configuration)
        new = {image for _, image in reached[configuration]} - met
        met |= new
        waiting += sorted(new)
        if len(met) > max(_CONFIGURATIONS, len(system) + 1):
            return {}
    return reached


def _is_never_entered(system: System, closed: list[Configuration]) -> bool:
    operators, inside = [system.hamiltonian, *system.adjoint_jumps], set(closed)
    return all(image in inside for own in closed for _, image in _images(system, operators, own))


def _parities(system: System, configuration: Configuration) -> list[int]:
    """The fermion parity of the sites before each site, and last that of all."""
    own = (int(kind.parity[level]) for kind, level in zip(system.sites, configuration, strict=True))
    return list(accumulate(own, int.__xor__, initial=0))


def _images(system: System, operators: Sequence[Sum], configuration: Configuration) -> Images:
    bases, before = system.sums.bases, _parities(system, configuration)
    system.sums.spend(sum(map(len, operators)) // 3)
    parts = defaultdict(list)
    for number, operator in enumerate(operators):
        for factors, value in operator.items():
            changes = []
            for site, element in factors:
                basis, level = bases[site], configuration[site]
                value *= basis.amplitudes[element][level] * (-1 if basis.odd[element] and before[site] else 1)
                if not value:
                    break
                if basis.shifts[element]:
                    changes.append((site, level + basis.shifts[element]))
            else:
                parts[number, tuple(changes)].append(value)
    images: Images = {}
    for (number, changed), values in parts.items():
        if abs(sum(values)) > ROUNDING * sum(map(abs, values)):
            image = list(configuration)
            for site, level in changed:
                image[site] = level
            images[number, tuple(image)] = sum(values)
    return images


def _dark_states(entries: list[tuple[int, int, int, complex]], count: int, size: int) -> np.ndarray:
    """As columns, the common eigenvectors of `count` matrices with the entries (matrix, row, column, value).

    Each is an eigenvector of a generic sum. It is then checked entry by entry, so that a state which decays
    only through its faint tail, or through a weak term, is not taken for a dark one.
    """
    if size == 1:
        return np.ones((1, 1))
    numbers, rows, columns, values = map(np.array, zip(*entries, strict=True))
    matrices = [
        csr_array((values[own], (rows[own], columns[own])), (size, size))
        for own in (numbers == number for number in range(count))
        if own.any()
    ]
    weights = np.random.default_rng(0).uniform(1, 2, len(matrices))
    generic = np.zeros((size, size), dtype=complex)
    for weight, matrix in zip(weights, matrices, strict=True):
        generic += weight / abs(matrix).max() * matrix.toarray()
    vectors = np.linalg.eig(generic)[1]
    vectors[np.abs(vectors) < _DARK] = 0
    for matrix in matrices:
        diagonal, images = matrix.diagonal()[:, None], matrix @ vectors
        eigenvalues = (vectors.conj() * images).sum(axis=0) / (np.abs(vectors) ** 2).sum(axis=0)
        sizes = abs(matrix) @ np.abs(vectors) - np.abs(diagonal * vectors)
        allowed = _DARK * np.abs(sizes) + ROUNDING * np.abs(diagonal * vectors)
        vectors = vectors[:, np.all(np.abs(images - eigenvalues * vectors) <= allowed, axis=0)]
    return vectors
