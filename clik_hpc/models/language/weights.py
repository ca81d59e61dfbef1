"""Totals with a weight for each site, such as n[0] + 2 * n[1] → a chain whose sites know their shares.

Sites with different shares are different kinds, so all else treats such a total as it does that of n.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.functions import has_function
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.algebra.sites import Share, Site, UncutBoson, named_site
from clik_hpc.models.language.expression import Parameters, read_operators
from clik_hpc.models.language.messages import at
from clik_hpc.models.physics.numbers import is_weighted

_LARGEST_SHARE = 10**6
_PROBE = 16
"""The cut at which a boson's share is read."""


def weighed(chain: Chain, totals: Mapping[str, int], parameters: Parameters, *, is_open: bool) -> Chain:
    """With each site's shares. A boson is not cut if it has room for all that the totals allow it.

    With `is_open`, no `max_occupation` was given, and each boson gets that room.
    """
    shares = {}
    for name in filter(is_weighted, totals):
        with at(f"model.particles.{name}"):
            shares[name] = _shares(Operator.sum(read_operators(name, parameters, chain).values()), chain)
    if not shares:
        return chain
    most = _most_bosons(chain, shares, totals)
    boson = cache(lambda cut, is_whole: named_site("boson", cut, cut if is_whole else None))
    sharing = cache(lambda site, own: site.sharing(dict(zip(shares, own, strict=True))))
    sites = []
    for k, site in enumerate(chain.sites):
        if k in most:
            cut = site.dimension - 1
            if is_open and math.isfinite(most[k]):
                cut = max(int(most[k]), 1)
            elif is_open:  # a difference of bosons: the run goes on from a cut that can hold it
                held = [abs(totals[name] // own[k].weight) for name, own in shares.items() if own[k].weight]
                cut = max([cut, *(count + 2 for count in held)])
            with at("model.particles"):
                site = boson(cut, cut >= most[k])
        sites.append(sharing(site, tuple(own[k] for own in shares.values())))
    return Chain(tuple(sites))


def _is_boson(site: Site) -> bool:
    return site.built_in and site.name == "boson"


def _shares(total: Operator, chain: Chain) -> list[Share]:
    probe = UncutBoson(_PROBE)
    kinds = [probe if _is_boson(site) else site for site in chain.sites]
    matrices = [np.zeros((kind.dimension,) * 2, dtype=complex) for kind in kinds]
    for string, value in chain.strings(total).items():
        (site, word), *others = string or ((0, ()),)
        if others:
            raise InputError(
                f"a total is a sum over sites, and a term acts on {[k for k, _ in string]} together"
            )
        if kinds[site] is probe and (has_function([word]) or not all(probe.has(s) for s, _ in word)):
            raise InputError(f"on the boson at site {site}, it must be a whole multiple of n")
        matrices[site] += value * kinds[site].matrix(word)
    shares = []
    for site, (kind, matrix) in enumerate(zip(kinds, matrices, strict=True)):
        values = np.rint(matrix.diagonal().real)
        if not np.allclose(matrix, np.diag(values), rtol=0, atol=1e-9):
            raise InputError(
                f"on site {site} it is not diagonal with whole numbers, so it has no total to fix. "
                "Multiply it and its total by a number that makes the weights whole"
            )
        weight = int(values[1] - values[0]) if kind is probe else 0
        rest = values - weight * kind.number
        if kind is probe and np.ptp(rest):
            raise InputError(f"on the boson at site {site}, it must be a whole multiple of n")
        if max(abs(weight), np.abs(rest).max()) > _LARGEST_SHARE:
            raise InputError(f"the weight of site {site} is above the limit of {_LARGEST_SHARE:,}")
        shares.append(Share(weight, tuple(map(int, rest[:1] if kind is probe else rest))))
    if not any(share.weight or np.ptp(share.rest) for share in shares):
        raise InputError("it is the same in every state, so it fixes nothing")
    return shares


def _most_bosons(
    chain: Chain, shares: Mapping[str, list[Share]], totals: Mapping[str, int]
) -> dict[int, float]:
    """For each boson, the highest occupation that the totals allow; infinite if they allow any."""
    most: dict[int, float] = {
        k: site.dimension - 1 if isinstance(site, UncutBoson) else math.inf
        for k, site in enumerate(chain.sites)
        if _is_boson(site)
    }
    for _ in shares:  # one total may bound the bosons that another takes with the opposite sign
        for name, own in shares.items():
            for sign in (1, -1):
                weights = {k: sign * own[k].weight for k in most}
                least = sum(min(sign * value for value in share.rest) for share in own)
                spare = sign * totals[name] - least - sum(w * most[k] for k, w in weights.items() if w < 0)
                if math.isfinite(spare):
                    most |= {k: min(most[k], max(spare // w, 0)) for k, w in weights.items() if w > 0}
    return most
