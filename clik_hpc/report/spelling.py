"""What a stream can take: who reads it, and symbols spelt in ASCII where it carries nothing else."""

import codecs
import io
import os
import sys
import unicodedata
from typing import IO

_HANDLER = "clik-spelling"
_SYMBOLS = {"±": "+-", "−": "-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "†": "^dag", "⟨": "<", "⟩": ">"}


def is_screen(stream: IO[str]) -> bool:
    """Whether a person reads it. Open MPI gives its ranks a terminal even where the output goes to a file."""
    return stream.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ


def needs_ascii() -> bool:
    """MPICH's mpiexec.gforker closes a rank's stream at the first byte that is not ASCII."""
    return "PMI_RANK" in os.environ


def use_ascii() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="ascii", errors=_HANDLER)


def for_output(text: str) -> str:
    """The text as this process can print it. Call it before the layout, so that columns stay straight."""
    encoding = "ascii" if needs_ascii() else getattr(sys.stdout, "encoding", None) or "utf-8"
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
