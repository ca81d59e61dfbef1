"""Diagnostics of a job as a whole: in its scan, its overrides and its lists."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from clik_hpc.models.language.expression import read_value
from clik_hpc.models.language.parameters import ParameterValues
from clik_hpc.models.language.syntax import identifier, spelling
from clik_hpc.models.slips.diagnostics import Diagnostic


def unused_parameters(changed: Mapping[str, str], points: Sequence[ParameterValues]) -> Iterator[Diagnostic]:
    """`changed` maps the place of each scanned or overridden parameter to its name."""
    used = set().union(*(values.used_names() for values in points))
    for place, name in changed.items():
        if identifier(name) not in used:
            effect = (
                "each of its values gives the same model"
                if place.startswith("scan")
                else "its value changes nothing"
            )
            example = f'length = "{name}"' if name == "L" else f'"{name} * X[i]"'
            yield Diagnostic(
                place,
                f"nothing in the job uses {name}, so {effect}. Write it where it is to act, as in {example}",
            )


def detached_length(
    changed: Mapping[str, str], length: object, points: Sequence[tuple[ParameterValues, int]]
) -> Iterator[Diagnostic]:
    """Terms such as X[L-1] follow the parameter L and the chain does not, and one of the two is changed."""
    places = [place for place, name in changed.items() if name == "L" or place == "model.length"]
    for values, sites in points if places else ():
        if isinstance(values.get("L"), int) and values["L"] != sites and "L" in values.used_names():
            before, values.reads = values.reads, set()
            read_value(length, values)
            follows, values.reads = "L" in values.used_names(), before
            if not follows:
                yield Diagnostic(
                    places[0],
                    f"the terms would be solved with L = {values['L']} on a chain of {sites} sites, "
                    'because the length does not follow L. Write length = "L", and change only L',
                )
                return


def unused_entries(
    points: Sequence[tuple[ParameterValues, int]], scanned: Sequence[str]
) -> Iterator[Diagnostic]:
    """In a scan of sizes a list is made for the largest, so only what no point uses counts."""
    for name in points[-1][0]:
        found = (
            values.unused_entries(name, length) for values, length in sorted(points, key=lambda p: -p[1])
        )
        if spelling(name) in scanned:
            yield from islice(filter(None, found), 1)
        elif (first := next(found)) and all(found):
            yield first
