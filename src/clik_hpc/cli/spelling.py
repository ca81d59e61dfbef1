"""Symbols spelt in ASCII, for streams that carry nothing else."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "clik-spelling"
_SYMBOLS = {"±": "+-", "−": "-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "†": "^dag", "⟨": "<", "⟩": ">"}


def use_ascii() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="ascii", errors=_HANDLER)


def for_output(text: str) -> str:
    """Spelt before the layout, so that columns stay straight."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def _spell(letter: str) -> str:
    letter = _SYMBOLS.get(letter) or unicodedata.normalize("NFKC", letter)
    if letter.isascii():
        return letter
    words = unicodedata.name(letter[0], "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return letter.encode("ascii", "backslashreplace").decode()


def _spell_what_failed(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell_what_failed)
