"""The cuts of a model, and its chain at other cuts."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.functions import plain_symbols
from clik_hpc.models.algebra.ladder import ResizedBoson
from clik_hpc.models.algebra.operators import Matrix
from clik_hpc.models.algebra.sites import Site, named_site
from clik_hpc.models.language import limits
from clik_hpc.models.language.terms import TermEntry

Cuts = dict[str, list[int]]
"""By the place of its key, the cut of each boson of the chain, or the depth of each exponent of a bath."""

OCCUPATION = "model.max_occupation"


def depth_place(bath: int) -> str:
    return f"model.baths[{bath}].depth"


def bosons(chain: Chain) -> list[int]:
    return [k for k, site in enumerate(chain.sites) if site.built_in and site.name == "boson"]


def is_approximate(site: Site) -> bool:
    """Whether it is a boson that lacks levels. One of two levels is always meant as a hard-core boson."""
    return site.is_cut and site.dimension > 2


def recut(chain: Chain, cuts: Sequence[int], particles: int | None, *, resized: bool) -> Chain:
    """The chain with one of `cuts` for each boson. With `resized`, matrices on them follow the cut."""

    @cache
    def boson(cut: int) -> Site:
        site = named_site("boson", cut, particles)
        return ResizedBoson(cut) if resized and site.is_cut else site

    own = dict(zip(bosons(chain), map(boson, cuts), strict=True))
    return Chain(tuple(own.get(k, site) for k, site in enumerate(chain.sites)))


def highest_power(entries: Sequence[TermEntry], chain: Chain) -> int:
    """The most factors b and b† that any term has on one boson: no lower cut shows all of that term."""
    sites = set(bosons(chain))
    powers = [
        Counter(f.site for f in factors if f.symbol in ("b", "bdag") and f.site in sites)
        for entry in entries
        for operator in entry.operators
        for factors in operator.terms
    ]
    return max((power for own in powers for power in own.values()), default=0)


def matrix_on_boson(entries: Sequence[TermEntry], chain: Chain) -> TermEntry | None:
    """The first entry that gives an operator on a boson by its matrix."""
    sites = set(bosons(chain))
    for entry in entries:
        factors = (f for operator in entry.operators for product in operator.terms for f in product)
        symbols = (symbol for f in factors if f.site in sites for symbol in plain_symbols(f.symbol))
        if any(isinstance(symbol, Matrix) for symbol in symbols):
            return entry
    return None


def with_room(chain: Chain, entries: Sequence[TermEntry]) -> Chain:
    """For bosons whose cut is left open: the chain at a cut at which no term vanishes."""
    if entry := matrix_on_boson(entries, chain):
        raise entry.error("a matrix on a boson holds for one cut only: give it as model.max_occupation")
    sites = bosons(chain)
    needed = min(highest_power(entries, chain), limits.SITE_DIMENSION - 1)
    if needed < chain.sites[min(sites)].dimension:
        return chain
    return recut(chain, [needed] * len(sites), None, resized=False)
