"""Products of sums as MPOs whose entries are still words, so that they hold at any cut of a boson.

The k-th power of a sum of one-site terms has k + 1 channels: how many of its factors have acted so far.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Operator, Unexpanded, without_residue
from clik_hpc.models.algebra.sites import Word
from clik_hpc.models.compile.automaton import END, START, paths_of
from clik_hpc.models.language import limits

Layer = dict[tuple[int, int, Word], complex]
"""The weight of each (left channel, right channel, word) on one site."""
Network = dict[int, Layer]
"""By rising site. Both outer bonds have only the channel 0, and a site that is not named has the identity."""

_ALIKE = 1e-13
"""Relative: weights that were multiplied in another order agree this well."""
_LARGEST = 1e150
"""Of the sum of the coefficients that expanding would give, so that its square is still a number."""
_IDLE: Layer = {(0, 0, ()): 1}


def networks_of(chain: Chain, operator: Unexpanded) -> list[tuple[complex, Network]]:
    """The operator is the sum of these, each times its coefficient."""
    terms = _Compiler(chain).terms(operator)
    if not sum(abs(value * summed(own, lambda *_: 1, moduli=True)) for value, own in terms) < _LARGEST:
        raise InputError(f"the coefficients of the product add up to more than the limit of {_LARGEST:g}")
    return terms


def summed(network: Network, weight: Callable[[int, Word], complex], *, moduli: bool = False) -> complex:
    """Σ c Π weight(site, word) over the terms that expanding would give. With `moduli`, |c| stands for c."""
    heads: dict[int, complex] = {0: 1}
    for site, layer in network.items():
        before, heads = heads, defaultdict(complex)
        for (left, right, word), value in layer.items():
            heads[right] += before[left] * (abs(value) if moduli else value) * weight(site, word)
    return heads[0]


def tensors_of(network: Network, form: Callable[[int, Word], np.ndarray]) -> dict[int, np.ndarray]:
    """For each site an array (left channel, level, right channel), from each word's linear form."""
    shapes = {
        site: (1 + max(edge[0] for edge in layer), len(form(site, ())), 1 + max(edge[1] for edge in layer))
        for site, layer in network.items()
    }
    if sum(map(np.prod, shapes.values())) > limits.MPO_ENTRIES:
        raise InputError(f"the product is an MPO of more entries than the limit of {limits.MPO_ENTRIES:,}")
    tensors = {site: np.zeros(shape, complex) for site, shape in shapes.items()}
    for site, layer in network.items():
        for (left, right, word), value in layer.items():
            tensors[site][left, :, right] += value * form(site, word)
    return tensors


class _Compiler:
    """Its networks name every site from their first to their last. An empty one is the operator 0."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._work = chain, 0
        self._known: dict[Operator, Network] = {}

    def terms(self, operator: Unexpanded) -> list[tuple[complex, Network]]:
        found = [(value, self._product(factors)) for value, factors in operator.products]
        return [(value, network) for value, network in found if value and network]

    def _network(self, operator: Operator) -> Network:
        if operator not in self._known:
            is_nested = isinstance(operator, Unexpanded)
            self._known[operator] = self._sum(self.terms(operator)) if is_nested else self._plain(operator)  # type: ignore[arg-type]
        return self._known[operator]

    def _plain(self, operator: Operator) -> Network:
        paths, network = paths_of(self._chain.strings(operator)), Network()
        last, reached = max(paths, default=0), {START}
        for site, edges in paths.items():
            layer: Layer = defaultdict(complex)
            for left, right, word, value in [*edges, (START, START, (), 1), (END, END, (), 1)]:
                if left in reached and (site < last or right == END):
                    layer[left, right if site < last else 0, word] += value
            network[site], reached = layer, {right for _, right, _ in layer}
        return _merged(network)

    def _product(self, factors: Sequence[Operator]) -> Network:
        product, *others = networks = [*map(self._network, factors)]
        for done, other in enumerate(others, start=1):
            if not (product and all(networks)):
                return {}
            pairs = {k: (product.get(k, _IDLE), other.get(k, _IDLE)) for k in _span([product, other])}
            edges = sum(len(first) * len(second) for first, second in pairs.values())
            self._spend(edges, to_come=edges * sum(later is other for later in others[done:]))
            width = 1 + max(right for layer in other.values() for _, right, _ in layer)
            product = _merged({site: _side_by_side(*pair, width) for site, pair in pairs.items()})
        return product

    def _sum(self, terms: Sequence[tuple[complex, Network]]) -> Network:
        """Each term gets channels of its own, and those that begin or end alike are then merged."""
        if not terms:
            return {}
        sites = _span(network for _, network in terms)
        self._spend(len(terms) * len(sites))
        total: Network = {site: defaultdict(complex) for site in sites}
        for number, (coefficient, network) in enumerate(terms):
            for site in sites:
                for (left, right, word), value in network.get(site, _IDLE).items():
                    own_left = left * len(terms) + number if site > sites[0] else 0
                    own_right = right * len(terms) + number if site < sites[-1] else 0
                    total[site][own_left, own_right, word] += value * (coefficient if site == sites[0] else 1)
        return _merged(_flipped(_merged(_flipped(total))))

    def _spend(self, edges: int, to_come: int = 0) -> None:
        """The further steps of a power take no less than this one, so too high a one is refused early."""
        self._work += edges
        if self._work + to_come > limits.FACTORS:
            raise InputError(
                f"as an MPO, the product takes more local operators than the limit of {limits.FACTORS:,}"
            )


def _span(networks: Iterable[Network]) -> range:
    ends = [end for network in networks for end in (min(network), max(network))]
    return range(min(ends), max(ends) + 1)


def _side_by_side(first: Layer, second: Layer, width: int) -> Layer:
    layer: Layer = defaultdict(complex)
    for (a, b, u), x in first.items():
        for (c, d, v), y in second.items():
            layer[a * width + c, b * width + d, u + v] += x * y
    if max(len(word) for _, _, word in layer) > limits.PRODUCT_ON_SITE:
        raise InputError(f"a product has more than the limit of {limits.PRODUCT_ON_SITE} factors on a site")
    return layer


def _flipped(network: Network) -> Network:
    return {
        site: {(right, left, word): value for (left, right, word), value in network[site].items()}
        for site in reversed(network)
    }


def _merged(network: Network) -> Network:
    """Of channels whose ways on are the same but for a factor, keep one. No weight is truncated."""
    found: Network = {}
    following: dict[int, tuple[int, complex]] = {0: (0, 1)}
    for site in reversed(network):
        ways: dict[int, dict[tuple[int, Word], complex]] = defaultdict(lambda: defaultdict(complex))
        for (left, right, word), value in network[site].items():
            if right in following:
                channel, factor = following[right]
                before = ways[left][channel, word]
                ways[left][channel, word] = without_residue(before + value * factor, abs(before))
        found[site], following = _distinct(ways)
        if not following:
            return {}
    return _reached({site: found[site] for site in network})


def _distinct(
    ways: dict[int, dict[tuple[int, Word], complex]],
) -> tuple[Layer, dict[int, tuple[int, complex]]]:
    """The layer of the channels that are kept; and for each old one, which of those it is a multiple of."""
    layer, multiples, numbers = Layer(), {}, count()
    kept: dict[frozenset[tuple[int, Word]], list[tuple[int, dict[tuple[int, Word], complex]]]] = {}
    for left, every in ways.items():
        if not (own := {way: value for way, value in every.items() if value}):
            continue
        alike, pivot = kept.setdefault(frozenset(own), []), next(iter(own))
        for channel, other in alike:
            factor = own[pivot] / other[pivot]
            if all(abs(value - factor * other[way]) <= _ALIKE * abs(value) for way, value in own.items()):
                multiples[left] = channel, factor
                break
        else:
            multiples[left] = (channel := next(numbers)), 1
            alike.append((channel, own))
            layer |= {(channel, *way): value for way, value in own.items()}
    return layer, multiples


def _reached(network: Network) -> Network:
    """Without the channels that terms which cancel have left with no way in."""
    found, numbers = Network(), {0: 0}
    for site, layer in network.items():
        lefts, numbers = numbers, defaultdict(count().__next__)
        found[site] = {(lefts[a], numbers[b], word): x for (a, b, word), x in layer.items() if a in lefts}
    return found
