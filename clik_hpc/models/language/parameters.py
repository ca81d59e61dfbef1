"""The values of parameters, with a record of what has been read of them."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from clik_hpc.models.language.arithmetic import Value
from clik_hpc.models.language.disorder import Stream
from clik_hpc.models.language.messages import runs
from clik_hpc.models.language.syntax import spelling
from clik_hpc.models.slips.diagnostics import Diagnostic

Read = tuple[Any, ...]
"""A parameter's name, and the indices of the entry that was read; with none, all of it was."""

LENGTH_ONLY = -1
"""The index in a read by `len`, which uses the list but none of its entries."""


class ParameterValues(dict[str, Value]):
    def __init__(self) -> None:
        super().__init__()
        self.reads: set[Read] = set()
        self.needs: dict[str, set[Read]] = {}
        """What each parameter's own expression read."""
        self.computed: set[str] = set()
        """The lists that a loop made, as against those that were written out."""
        self.drawn: set[str] = set()
        """The parameters that hold random numbers."""
        self.stream: Stream | None = None
        """Of the parameter that is being read. No other expression may draw."""

    def used(self, reads: Collection[Read] | None = None) -> set[Read]:
        """`reads`, by default all so far, with those of the parameters that they rest on."""
        used = set(self.reads if reads is None else reads)
        names = {read[0] for read in used}
        for name in reversed(self):
            if name in names:
                used |= self.needs[name]
                names |= {read[0] for read in self.needs[name]}
        return used

    def used_names(self, reads: Collection[Read] | None = None) -> set[str]:
        return {read[0] for read in self.used(reads)}

    def unused_entries(self, name: str, length: int) -> Diagnostic | None:
        """A zero may only hold a place, and a loop may make one entry for each site where bonds are read."""
        values = self[name]
        if not isinstance(values, tuple) or name in self.drawn:  # a spare random number changes nothing
            return None
        used = {read[1:] for read in self.used() if read[0] == name}
        entries = dict(_entries(values, ()))

        def is_read(index: Read) -> bool:
            return any(index[:depth] in used for depth in range(len(index) + 1))

        def matters(index: Read) -> bool:
            if name in self.computed and max(index) < length:
                return False
            # Of a Hermitian matrix, a sum over pairs reads one triangle.
            paired = len(index) == 2 and entries.get(index[::-1]) == np.conj(entries[index])
            if paired and (is_read(index[::-1]) or (index[0] == index[1] and used and index[0] < length)):
                return False
            return entries[index] != 0

        unread = [index for index in entries if not is_read(index)]
        if not any(map(matters, unread)):
            return None
        flat = all(len(index) == 1 for index in entries)
        which = runs(k for (k,) in unread) if flat else ", ".join(str(list(k)) for k in unread[:4])
        return Diagnostic(
            f"parameters.{spelling(name)}",
            f"{len(unread)} of its {len(entries)} entries {'is' if len(unread) == 1 else 'are'} never used "
            f"(counted from 0: {which}{', …' * (not flat and len(unread) > 4)}), so the model would be "
            "solved without them. Give one entry for each site or bond that the terms cover, and write "
            "decimals with a point: [0,1, 0,2] is four numbers",
        )


def _entries(value: Value, index: Read) -> Iterator[tuple[Read, Value]]:
    if not isinstance(value, tuple):
        yield index, value
        return
    for k, entry in enumerate(value):
        yield from _entries(entry, (*index, k))
