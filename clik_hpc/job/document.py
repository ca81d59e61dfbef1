"""A job file's bytes → its tables, as people really save them, with `--set` overrides applied."""

import io
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import brief

Tables = dict[str, Any]

_TYPOGRAPHY = {
    "−": "-",
    "–": "-",
    "“": '"',
    "”": '"',
    "„": '"',
    "‘": "'",
    "’": "'",
    "\u200b": "",
    "\ufeff": "",
}
_TYPOGRAPHY |= dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
_STRING_OR_COMMENT = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*'''
_STRING_OR_WORD = re.compile(rf"(?P<kept>{_STRING_OR_COMMENT})|(?P<word>\w+)(?P<key>(?=[ \t]*[=.\]]))?")
_STRING_OR_CHARACTER = re.compile(rf"(?P<kept>{_STRING_OR_COMMENT})|[^\x00-\x7f]")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the job file: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"the job file is above the limit of {limits.FILE_BYTES:,} bytes")
    try:
        return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text: save the file as UTF-8") from None


def parse(text: str) -> Tables:
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        shown = "".join(c if c.isprintable() else " " for c in line.strip()[:120])
        raise InputError(f"not valid TOML: {error}{_hint(line)}" + f"\n    {shown}" * bool(shown)) from None


def _loads(text: str) -> Tables:
    """TOML, but with keys in any alphabet and with a word processor's signs outside strings."""
    plain = _STRING_OR_CHARACTER.sub(lambda m: m["kept"] or _TYPOGRAPHY.get(m[0], m[0]), text)
    quoted = _STRING_OR_WORD.sub(
        lambda m: f'"{m[0]}"' if m["key"] == "" and not m[0].isascii() else m[0], plain
    )
    structure = _STRING_OR_CHARACTER.sub("", quoted)
    depth = 0
    for bracket in re.findall(r"[][{}]", structure):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.NESTING:
            break
    if depth > limits.NESTING or re.search(rf"(?:\.[\w \t-]*){{{limits.NESTING}}}", structure):
        raise InputError(f"lists or tables are nested deeper than the limit of {limits.NESTING}")
    try:
        return tomllib.loads(quoted)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a number has too many digits") from None


def _hint(line: str) -> str:
    if line.lstrip().startswith("```"):
        return "; leave out the lines with ```, which belong to the page that it was copied from"
    value = line.partition("#")[0].partition("=")[2].strip()
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", value) or re.search(r"\d,(0\d|\d+\s*;)", value):
        return "; write a decimal point, not a comma"
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", value):
        return "; a decimal point needs a digit on each side"
    if value and value[0] not in "\"'[{" and not re.fullmatch(r"[-+\d.eE_]+", value):
        return "; a name or an expression goes in quotes"
    return ""


def override(tables: Tables, setting: str) -> list[str]:
    """Apply `table.key=value` and give the key's path. A value that is not TOML is taken as text."""
    key, equals, written = setting.partition("=")
    path = [part.strip() for part in key.split(".")]
    if not equals or not 2 <= len(path) <= 5 or not all(path) or not written.strip():
        raise InputError(f"--set {brief(setting)}: write table.key=value, as in solver.modes=4")
    try:
        (value,) = _loads(f"value = {written}").values()
    except ValueError:
        value = written.strip()
    table = tables
    for part in path[:-1]:
        table = table.setdefault(part, {})
        if isinstance(table, list) and len(table) == 1:  # the only [[model.baths]]
            table = table[0]
        if not isinstance(table, dict):
            raise InputError(f"--set {brief(setting)}: {part} is not a single table")
    table[path[-1]] = value
    return path
