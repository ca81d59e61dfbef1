"""The keys of `[model]` that are not terms, as they were given → their values."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.language import limits
from clik_hpc.models.language.arithmetic import Value, whole
from clik_hpc.models.language.expression import Parameters, read_value
from clik_hpc.models.language.messages import at, brief
from clik_hpc.models.language.terms import in_order, read_entries
from clik_hpc.models.language.timed import frozen, holds_time, read_timed_array
from clik_hpc.models.language.validation import validated
from clik_hpc.models.physics.dissipators import Dissipator, read_rates
from clik_hpc.models.physics.numbers import PARTICLES, QuantumNumber, Totals, are_independent, reachable
from clik_hpc.models.slips.diagnostics import Intended

_MOST = 10**6
"""Of a total, and of a cut."""
FIRST_CUT = 8
"""Where `max_occupation` is left out, the model is read at this cut. Stores know such a model by it."""


class _DissipatorTable(BaseModel, extra="forbid"):
    operators: Any
    rates: Any


def read_count(key: str, written: Any, parameters: Parameters, lowest: int, highest: int = _MOST) -> int:
    with at(f"model.{key}"):
        return _within(read_value(written, parameters), lowest, highest)


def _within(value: Value, lowest: int, highest: int) -> int:
    count = whole(value, "it")
    if not lowest <= count <= highest:
        raise InputError(f"{count} is outside the limits of {lowest} to {highest:,}")
    return count


def read_particles(written: Any, parameters: Parameters) -> dict[str, int]:
    """Each total by its operator's name. A number alone is that of n."""
    if not isinstance(written, Mapping):
        return {} if written is None else {"n": read_count("particles", written, parameters, 0)}
    if not all(isinstance(name, str) for name in written):
        raise InputError(f"model.particles: expected names, as in {{nup = 2, ndn = 1}}, not {brief(written)}")
    return {
        name: read_count(f"particles.{name}", written[name], parameters, 0 if name == "n" else -_MOST)
        for name in sorted(written)
    }


def read_chain(
    cell: list[Any], length: int, max_occupation: Any, particles: int | None, parameters: Parameters
) -> Chain:
    cuts = None
    if max_occupation is not None:
        with at("model.max_occupation"):
            value = read_value(max_occupation, parameters)
            cuts = [_within(cut, 1, _MOST) for cut in (value if isinstance(value, tuple) else [value])]
            bosons = sum(cell[k % len(cell)] == "boson" for k in range(length)) if cell else 0
            if "boson" in cell and (not cuts or (len(cuts) > 1 and (not bosons or bosons % len(cuts)))):
                raise InputError(
                    f"the chain has {bosons} bosons, and the list has {len(cuts)} entries: give one number, "
                    "one for each boson, or a shorter list that repeats along the bosons"
                )
    with at("model.sites"):
        chain = Chain.repeating(cell, length, cuts or (FIRST_CUT if particles is None else None), particles)
    if cuts is not None and "boson" not in cell:
        raise InputError("model.max_occupation: it is the cutoff of bosons, and the chain has none")
    return chain


def read_totals(particles: Mapping[str, int], chain: Chain) -> Totals:
    """All that are named, in the order of their names."""
    totals = {}
    for name, total in particles.items():
        with at(f"model.particles.{name}"):
            number = QuantumNumber.parse(name)
            if number != PARTICLES:
                number.check(chain.kinds)
            totals[number] = number.as_count(total, chain.sites)
    return totals


def independent_totals(particles: Mapping[str, int], totals: Totals, chain: Chain) -> Totals:
    """Without those that follow from the others, once it is sure that some state has them all."""
    with at("model.particles"):
        if totals and not reachable(chain.sites, totals).any():
            raise InputError(f"the chain cannot hold {_beyond_capacity(particles, totals, chain)}")
        kept: Totals = {}
        for number, total in totals.items():
            if not kept or are_independent([*kept, number], chain.kinds):
                kept[number] = total
        if len(kept) > 1 and not limits.fit_in_charges([n.highest(chain.sites) for n in kept], []):
            raise InputError("these are too many numbers, with too large totals, for the tensors' blocks")
    return kept


def _beyond_capacity(particles: Mapping[str, int], totals: Totals, chain: Chain) -> str:
    for (name, written), (number, total) in zip(particles.items(), totals.items(), strict=True):
        if (excess := total - number.highest(chain.sites)) > 0:
            return f"{spelt({name: written})}: it holds {written - excess} at most"
    return f"{spelt(particles)}: no levels of its sites add up to that"


def spelt(particles: Mapping[str, int]) -> str:
    """3 particles; or nup = 2, ndn = 1."""
    if list(particles) == ["n"]:
        return f"{particles['n']} particles"
    return ", ".join(f"{name} = {total}" for name, total in particles.items())


def listed_tables(dissipators: Any) -> list[Any]:
    if isinstance(dissipators, Mapping):
        return [dissipators]
    with at("model.dissipators"):
        return in_order(dissipators, "tables with operators and rates")


def read_dissipators(
    written: Any, parameters: Parameters, chain: Chain, *, may_be_dense: bool = False
) -> list[Dissipator]:
    dissipators = []
    for number, table in enumerate(listed_tables(written)):
        place = f"model.dissipators[{number}]"
        if not isinstance(table, Mapping):
            raise InputError(
                f'{place}: expected a table such as {{"operators": "Sm[i]", "rates": 0.25}}, not '
                f"{brief(table)}"
            )
        validated(place, _DissipatorTable, dict(table))
        if isinstance(table["operators"], set | frozenset):
            raise InputError(
                f"{place}.operators: expected a list, whose order is that of the rates, not a set"
            )
        entries = read_entries(
            f"{place}.operators", table["operators"], parameters, chain, may_be_dense=may_be_dense
        )
        if not entries:
            raise InputError(f"{place}.operators: the list is empty")
        with at(f"{place}.rates"):
            count = sum(len(entry.operators) for entry in entries)
            timed = (
                read_timed_array(table["rates"], parameters) if holds_time(table["rates"], parameters) else {}
            )
            rates = frozen(timed) if timed else read_value(table["rates"], parameters)
            if timed and rates.shape == rates.T.shape:  # the true ones may be Hermitian only at each time
                rates = (rates + rates.T.conj()) / 2
            dissipators.append(
                Dissipator(place, entries, read_rates(rates, count), timed if any(timed) else {})
            )
    return dissipators


def read_intended(written: str | Iterable[str] | Intended) -> Intended:
    if isinstance(written, Intended):
        return written
    with at("model.intended"):
        places = (
            [written]
            if isinstance(written, str)
            else sorted(written, key=str)
            if isinstance(written, set | frozenset)
            else in_order(written, "places")
        )
        if not all(isinstance(place, str) for place in places):
            raise InputError(
                f'expected the places that messages name, such as "model.jumps[0]", not {brief(written)}'
            )
    return Intended(tuple(places))
