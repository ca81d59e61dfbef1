"""Operators and superoperators as weighted paths along the chain: an MPO whose entries are still words.

Products are taken path by path, so a collective jump never expands into all its pairs of terms.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import count

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Strings
from clik_hpc.models.algebra.dense import Sandwich
from clik_hpc.models.algebra.sites import PARITY, Word, adjoint_word
from clik_hpc.models.language import limits

START, END = 0, 1
"""The channels "no term has begun" and "a term is complete". Each carries on with the identity."""

Edge = tuple[int, int, Word, complex]
Paths = dict[int, list[Edge]]
"""For each site from the first that is acted on to the last: (left channel, right channel, word, weight)."""

Label = tuple[Word, Word]
"""(A, B) stands for ρ → A ρ B†."""
Placed = tuple[int, int, int, Label, complex]
"""An edge of a superoperator, after its site."""


def paths_of(strings: Strings) -> Paths:
    """Terms that begin alike, or end alike, share their channels."""
    paths: Paths = defaultdict(list)
    channels: dict[tuple[int, int, Word], int] = {}
    first = min((string[0][0] for string in strings if string), default=0)
    for string, coefficient in strings.items():
        *body, (last, last_word) = string or ((first, ()),)
        words = dict(body)
        channel = START
        for site in range(body[0][0] if body else last, last):
            key = (site, channel, words.get(site, ()))
            if key not in channels:
                channels[key] = len(channels) + 2
                paths[site].append((channel, channels[key], key[2], 1))
                _check_size(len(channels))
            channel = channels[key]
        paths[last].append((channel, END, last_word, coefficient))
    return _merge_endings({site: paths[site] for site in range(first, max(paths, default=-1) + 1)})


def _merge_endings(paths: Paths) -> Paths:
    """Of channels whose ways on are the same but for a factor, keep one."""
    merged: dict[int, tuple[int, complex]] = {END: (END, 1)}
    for site in reversed(paths):
        leaving: dict[int, list[tuple[int, Word, complex]]] = defaultdict(list)
        for left, right, word, value in paths[site]:
            channel, factor = merged[right]
            leaving[left].append((channel, word, value * factor))
        paths[site] = [(START, *edge) for edge in leaving.pop(START, [])]
        known: dict[frozenset[tuple[int, Word, complex]], int] = {}
        for left, edges in leaving.items():
            factor = max((value for _, _, value in edges), key=abs)
            scaled = [(right, word, value / factor) for right, word, value in edges]
            merged[left] = known.setdefault(frozenset(scaled), left), factor
            if merged[left][0] == left:
                paths[site] += [(left, *edge) for edge in scaled]
    return paths


@dataclass(eq=False)
class Superoperator:
    """A sum of maps ρ → A ρ B†."""

    edges: list[list[tuple[int, int, Label, complex]]]
    dense: list[Sandwich] = field(default_factory=list)
    """Further terms, as matrices on all sites of a small chain."""
    _size: int = 0
    _channels: int = 2
    _string: tuple[int, int] | None = None
    """The channel of the Jordan-Wigner string on ket and bra, and the site that it reaches."""

    @staticmethod
    def zero(length: int) -> "Superoperator":
        return Superoperator([[] for _ in range(length)])

    def add_left(self, operator: Paths, weight: complex = 1) -> None:
        """ρ → weight · A ρ."""
        self._add(_relabelled(operator, lambda word: (word, ()), conjugate=False), weight)

    def add_right(self, operator: Paths, weight: complex = 1) -> None:
        """ρ → weight · ρ A†."""
        self._add(_relabelled(operator, lambda word: ((), word), conjugate=True), weight)

    def add_sandwich(self, left: Paths, right: Paths, weight: complex = 1) -> None:
        """ρ → weight · A ρ B†."""
        self._add(_sandwiched(left, right), weight)

    def string(self, fermions: Collection[int], end: int) -> tuple[int, int]:
        """The channel with the parity on ket and bra of each of the `fermions` before `end`; and `end`.

        All odd jumps share it. With a string for each, their edges would grow as the length squared.
        """
        if self._string is None:
            self._string, self._channels = (self._channels, 0), self._channels + 1
        channel, reached = self._string
        for site in range(reached, end):
            word: Word = ((PARITY, False),) * (site in fermions)
            self.edges[site].append((channel if site else START, channel, (word, word), 1))
        self._string = channel, max(reached, end)
        return channel, end

    def add_dissipator(self, jump: Paths, partner: Paths, string: tuple[int, int] | None = None) -> None:
        """ρ → A ρ B† − ½ (B†A ρ + ρ A†B), for the jump A and its partner B.

        With a `string`, both go on from its end. In B†A it cancels.
        """
        _check_size(
            self._size + 3 * sum(len(edges) * len(partner.get(site, ())) for site, edges in jump.items())
        )
        square: Paths = defaultdict(list)
        for site, left, right, u, v, x, y in _pairs(partner, jump):
            square[site].append((left, right, adjoint_word(u) + v, x.conjugate() * y))
        if string is None:
            self.add_sandwich(jump, partner)
        else:
            self._add(_after(string[1], list(_sandwiched(jump, partner))), 1, string[0])
        self.add_left(square, -0.5)
        self.add_right(square, -0.5)

    def _add(self, edges: Iterator[Placed], weight: complex, start: int = START) -> None:
        own: dict[int, int] = defaultdict(count(self._channels).__next__, {START: start, END: END})
        for site, left, right, label, value in edges:
            self.edges[site].append((own[left], own[right], label, value * weight if right == END else value))
            self._size += 1
        self._channels += len(own)
        _check_size(self._size)


def _sandwiched(left: Paths, right: Paths) -> Iterator[Placed]:
    return ((site, a, b, (u, v), x * y.conjugate()) for site, a, b, u, v, x, y in _pairs(left, right))


def _after(first: int, edges: list[Placed]) -> Iterator[Placed]:
    """The same, where START is there only at the site `first`. Terms that begin later wait in a channel."""
    waiting, last = -1, max((edge[0] for edge in edges if edge[1] == START), default=first)
    for site in range(first, last):
        yield site, waiting if site > first else START, waiting, ((), ()), 1
    for site, left, right, label, weight in edges:
        yield site, waiting if left == START and site > first else left, right, label, weight


def _relabelled(paths: Paths, label: Callable[[Word], Label], conjugate: bool) -> Iterator[Placed]:
    for site, edges in paths.items():
        for left, right, word, value in edges:
            yield site, left, right, label(word), value.conjugate() if conjugate else value


def _pairs(one: Paths, other: Paths) -> Iterator[tuple[int, int, int, Word, Word, complex, complex]]:
    """The edges of two operators run side by side: (site, left, right, both words, both weights)."""
    if not one or not other:
        return
    channel: dict[tuple[int, int], int] = defaultdict(count(2).__next__)
    channel.update({(START, START): START, (END, END): END})
    for site in range(min(*one, *other), max(*one, *other) + 1):
        seconds = _with_idle_edges(other, site)
        for a, b, u, x in _with_idle_edges(one, site):
            for c, d, v, y in seconds:
                if not (a == b == c == d and a in (START, END)):
                    yield site, channel[a, c], channel[b, d], u, v, x, y


def _with_idle_edges(paths: Paths, site: int) -> list[Edge]:
    waiting: list[Edge] = [(START, START, (), 1)] * (site < next(reversed(paths)))
    complete: list[Edge] = [(END, END, (), 1)] * (site > next(iter(paths)))
    return paths.get(site, []) + waiting + complete


def _check_size(edges: int) -> None:
    if edges > limits.FACTORS:
        raise InputError(f"the generator holds more local operators than the limit of {limits.FACTORS:,}")
