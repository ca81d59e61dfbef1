"""Pieces of error messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from clik_hpc._errors import InputError


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: its near match, or else what there is."""
    names = list(dict.fromkeys(known))
    folded = {name.casefold(): name for name in reversed(names)}
    near = get_close_matches(word.casefold()[:100], folded, n=1)
    if near:
        return f"; did you mean {folded[near[0]]!r}?"
    return f"; known: {', '.join(names[:30])}" if names else ""


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def shortened(text: str, most: int = 120) -> str:
    """On one line, with nothing that could drive a terminal."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= most else line[:most] + "..."


def runs(numbers: Iterable[int]) -> str:
    """0–3, 7, 9; or 1, 3, …, 39 where there are many."""
    spans: list[list[int]] = []
    for number in sorted(set(numbers)):
        if spans and number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    words = [str(a) if a == b else f"{a}{', ' if b == a + 1 else '–'}{b}" for a, b in spans]
    return ", ".join(words if len(words) <= 6 else [*words[:3], "…", words[-1]])


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the key in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None
