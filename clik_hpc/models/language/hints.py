"""What to write in place of a spelling that comes from paper or from another library."""

import re
from collections.abc import Collection

_AXES = {"x": ("X", "Sx"), "y": ("Y", "Sy"), "z": ("Z", "Sz")}
_LADDERS = {"p": "Sp", "plus": "Sp", "+": "Sp", "m": "Sm", "minus": "Sm", "-": "Sm"}
_SYNONYMS = {
    "a|b|c|f|destroy|annihilate": ("b", "c"),
    "[abcf](d|dag|dagger)|create": ("bdag", "cdag"),
    "num|number|ntot": ("n",),
    "c(u|up)": ("cup",),
    "c(dn|down)": ("cdn",),
    "cd(ag)?(u|up)|cupdag": ("cdagup",),
    "cd(ag)?(dn|down)|c(dn|down)dag": ("cdagdn",),
    "n(u|up)": ("nup",),
    "n(d|dn|down)": ("ndn",),
}
_CONSTANTS = {
    "hc|h_c|cc": "write the Hermitian conjugate as h.c., with its dots",
    "i|j|im|ii": "write √−1 as 1j, and the identity as the number 1",
    "e": "write a power of e as exp(...)",
    "id|eye|qeye|identity": "write the identity as the number 1",
    "hbar": "ħ is 1: leave it out",
}
_LENGTH = (
    'nothing gives it a value: set {0} = ... under [parameters] (in Python, parameters={{"{0}": ...}}), '
    'and write length = "{0}" if it is the length of the chain'
)
_SCRIPTS = re.compile(r"(?:_|\^|\*\*)\s*[{(]|[_^]\s*[+\-−]\s*[\[_]|\^\s*(?:[xyz]|dag)")


def operator_for(word: str, operators: Collection[str]) -> str | None:
    """The site's own name for `word`: X for sigmax, sigma_x or σx, Sp for S+, bdag for adag."""
    plain = re.sub(r"[_^\s]", "", word).casefold().replace("−", "-")
    names: tuple[str, ...] = ()
    if spin := re.fullmatch(r"(sigma|sig|σ|pauli|s|j)([xyz]|p|plus|m|minus|[+-])", plain):
        kind, axis = spin.groups()
        names = (_LADDERS[axis],) if axis in _LADDERS else _AXES[axis][kind in "sj" :]
    for pattern, synonyms in _SYNONYMS.items():
        names += synonyms if re.fullmatch(pattern, plain) else ()
    return next((name for name in names if name in operators), None)


def for_name(name: str, following: str, operators: Collection[str], *, in_index: bool) -> str | None:
    """Advice on an unknown name, which the text `following` comes after."""
    if (sign := re.match(r"\s*(?:\^|\*\*)?\s*([+\-−xyz])\s*\[", following)) and (
        own := operator_for(name + sign[1], operators)
    ):
        return f"write {own}[i]"
    if name in ("L", "N", "length"):
        return _LENGTH.format(name)
    if in_index and operators:
        return f"the free indices are i and j; any other needs a loop, as in sum(... for {name} in range(L))"
    if placed := re.fullmatch(r"(.+?)_?([ij]|\d+)", name):
        stem, site = placed.groups()
        if own := stem if stem in operators else operator_for(stem, operators):
            return f"a site goes in square brackets: write {own}[{site}]"
    if own := operator_for(name, operators):
        return f"write {own}[i]"
    return next(
        (text for pattern, text in _CONSTANTS.items() if re.fullmatch(pattern, name.casefold())), None
    )


def for_syntax(text: str) -> str:
    """Advice on an expression that cannot be parsed."""
    if _SCRIPTS.search(text):
        return " (there are no subscripts or superscripts: write X[i+1], Sp[i], bdag[i] or dag(...))"
    if imaginary := re.search(r"(?<![\w.])(\d[\d.]*) ?i\b", text):
        return f" (write {imaginary[1]}j for a multiple of √−1, or {imaginary[1]} * i for one of the index)"
    return " (is a * or an operand missing?)"
