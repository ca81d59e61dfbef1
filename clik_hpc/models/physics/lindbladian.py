"""A model's terms, laid out on the fused sites and summed to one superoperator."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.optimize
import scipy.special

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain, Strings
from clik_hpc.models.algebra.dense import Sandwich, dissipator, is_whole, whole_matrix
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.compile.automaton import Paths, Superoperator, paths_of
from clik_hpc.models.compile.channels import narrowed
from clik_hpc.models.physics import probes
from clik_hpc.models.physics.baths import Coupled
from clik_hpc.models.physics.dissipators import Pair
from clik_hpc.models.physics.layout import FusedSite, Layout
from clik_hpc.models.physics.numbers import PARTICLES, QuantumNumber


def lay_out(chain: Chain, baths: Sequence[Coupled]) -> Layout:
    """Each hierarchy follows the middle one of the sites that it couples to."""
    following = defaultdict(list)
    for number, bath in enumerate(baths):
        touched = sorted({factor.site for factors in bath.coupling.terms for factor in factors}) or [0]
        following[touched[(len(touched) - 1) // 2]].append(number)
    fused = {site: FusedSite.physical(site) for site in dict.fromkeys(chain.sites)}
    sites: list[FusedSite] = []
    positions, bath_positions = [], [0] * len(baths)
    for index, site in enumerate(chain.sites):
        positions.append(len(sites))
        sites.append(fused[site])
        for number in following[index]:
            bath_positions[number] = len(sites)
            sites.append(baths[number].hierarchy)
    return Layout(tuple(sites), tuple(positions), tuple(bath_positions))


def assemble(
    chain: Chain,
    hamiltonian: Operator,
    pairs: Sequence[Pair],
    baths: Sequence[Coupled],
    *,
    narrow: bool = False,
    layout: Layout | None = None,
) -> tuple[Superoperator, Layout]:
    """With `narrow`, each jump is first compressed, which is exact only up to rounding."""
    layout = layout or lay_out(chain, baths)
    placed = partial(_placed, chain, layout)
    generator = dissipation(chain, layout, pairs, commutator(chain, layout, hamiltonian), narrow=narrow)
    for bath, position in zip(baths, layout.bath_positions, strict=False):
        coupling, one = placed(bath.coupling), placed(Operator.of(1))
        generator.add_left(_times(one, position, "damping"))
        generator.add_left(_times(coupling, position, "left"))
        generator.add_sandwich(_times(one, position, "right"), paths_of(coupling))
    return generator, layout


def commutator(chain: Chain, layout: Layout, hamiltonian: Operator) -> Superoperator:
    """ρ → −i[H, ρ]."""
    generator = Superoperator.zero(len(layout.sites))
    coherent = paths_of(_placed(chain, layout, hamiltonian))
    generator.add_left(coherent, -1j)
    generator.add_right(coherent, 1j)
    return generator


def dissipation(
    chain: Chain,
    layout: Layout,
    pairs: Sequence[Pair],
    onto: Superoperator | None = None,
    *,
    narrow: bool = False,
) -> Superoperator:
    """Σ (A ρ B† − ½{B†A, ρ}) over the pairs (A, B), added to `onto`."""
    generator = onto or Superoperator.zero(len(layout.sites))

    fermions = {layout.positions[site] for site in chain.fermions}

    def paths(operator: Operator, start: int) -> Paths:
        found = paths_of(_placed(chain, layout, operator, start))
        return narrowed(found) if narrow else found

    for jump, partner in pairs:
        if not (is_whole(jump) and is_whole(partner)):
            start = _shared_string(chain, jump, partner)
            own = paths(jump, start)
            string = generator.string(fermions, layout.positions[start]) if start else None
            generator.add_dissipator(own, own if partner is jump else paths(partner, start), string)
    generator.dense += dissipator(dense_pairs(chain, pairs))
    return generator


def _shared_string(chain: Chain, *operators: Operator) -> int:
    """The site up to which each of their terms is the Jordan-Wigner string alone, or else 0."""
    terms = [factors for operator in operators for factors in operator.terms]
    if not (chain.fermions and terms and all(map(chain.is_odd, terms))):
        return 0
    start = min(factor.site for factors in terms for factor in factors)
    return start if start > chain.fermions[0] else 0


def dense_pairs(chain: Chain, pairs: Sequence[Pair]) -> list[Sandwich]:
    """Those whose matrices were not taken apart."""
    levels = [site.dimension for site in chain.sites]
    whole = (pair for pair in pairs if all(map(is_whole, pair)))
    return [(whole_matrix(jump, levels), whole_matrix(partner, levels)) for jump, partner in whole]


def jump_terms(chain: Chain, layout: Layout, pairs: Sequence[Pair]) -> Superoperator:
    """Σ A ρ B† over the pairs (A, B)."""
    terms = Superoperator.zero(len(layout.sites))
    for pair in pairs:
        if not all(map(is_whole, pair)):
            jump, partner = (narrowed(paths_of(_placed(chain, layout, each))) for each in pair)
            terms.add_sandwich(jump, partner)
    terms.dense += dense_pairs(chain, pairs)
    return terms


def _placed(chain: Chain, layout: Layout, operator: Operator, start: int = 0) -> Strings:
    return {
        tuple((layout.positions[site], word) for site, word in string): value
        for string, value in chain.strings(operator, start).items()
    }


def _times(strings: Strings, position: int, name: str) -> Paths:
    factor = (position, ((name, False),))
    return paths_of({tuple(sorted((*string, factor))): value for string, value in strings.items()})


def decay_rate(
    generator: Superoperator,
    layout: Layout,
    filling: tuple[QuantumNumber, int] | None,
    negative: Superoperator | None = None,
) -> float:
    """−Tr 𝓛 / dim for each site. With a total as `filling`, levels count as in that sector of a long chain.

    `negative` holds the dissipators of the negative rates, made positive: those count by their size.
    """
    counted, particles = filling or (PARTICLES, None)
    numbers = [counted.counts(site.ket) for site in layout.sites]

    def weights(number: np.ndarray, potential: float) -> np.ndarray:
        return scipy.special.softmax(potential * number)

    potential = 0.0
    if particles is not None and any(np.ptp(number) for number in numbers):
        # An empty or a full chain has no dynamics of its own; half a particle less keeps the rate positive.
        lowest, highest = (sum(int(bound(n)) for n in numbers) for bound in (np.min, np.max))
        total = np.clip(particles, lowest + 0.5, highest - 0.5)
        potential = scipy.optimize.brentq(
            lambda x: sum(weights(n, x) @ n for n in numbers) - total, -30, 30, xtol=1e-6
        )

    def form(position: int, site: Site, bra: bool) -> np.ndarray:
        own = numbers[position][: site.dimension]  # a hierarchy's bra has one level
        return np.diag(weights(own, potential))[None]

    values, sizes = probes.evaluate(generator, layout.sites, form)
    if negative:
        values += 2 * probes.evaluate(negative, layout.sites, form)[0]
    if -values[0].real <= 1e-15 * sizes[0]:
        raise InputError("the jumps cancel, or are lost in rounding beside the other terms")
    return float(-values[0].real / len(layout.sites))
