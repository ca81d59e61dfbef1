"""The cuts of a model, and its chain at other cuts."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.functions import plain_symbols
from clik_hpc.models.algebra.ladder import ResizedBoson
from clik_hpc.models.algebra.operators import JointMatrix, Matrix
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

    @cache
    def like(site: Site, cut: int) -> Site:
        is_bounded = bool(site.shares) and not site.is_cut  # by a weighted total, so it needs no other levels
        return site if is_bounded else boson(cut).sharing(site.shares)

    own = {k: like(chain.sites[k], cut) for k, cut in zip(bosons(chain), cuts, strict=True)}
    return Chain(tuple(own.get(k, site) for k, site in enumerate(chain.sites)))


def least_rise(chain: Chain) -> int:
    """Of a boson's cut: two levels, for terms such as b²; or so many that a weighted total gains states."""
    shares = [share for kind in chain.kinds for share in kind.shares.values()]
    return 2 * max([1, *(abs(share.weight) + max(share.rest) - min(share.rest) for share in shares)])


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
        symbols = (own for f in factors if not sites.isdisjoint(f.sites) for own in plain_symbols(f.symbol))
        if any(isinstance(symbol, Matrix | JointMatrix) for symbol in symbols):
            return entry
    return None


def with_room(chain: Chain, entries: Sequence[TermEntry]) -> Chain:
    """For bosons whose cut is left open: the chain at a cut at which no term vanishes."""
    if entry := matrix_on_boson(entries, chain):
        raise entry.error("a matrix on a boson holds for one cut only: give it as model.max_occupation")
    cuts = [chain.sites[k].dimension - 1 for k in bosons(chain)]
    needed = min(highest_power(entries, chain), limits.SITE_DIMENSION - 1)
    return chain if needed <= min(cuts) else recut(chain, [max(needed, c) for c in cuts], None, resized=False)
