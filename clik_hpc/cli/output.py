"""The command's streams and exit statuses."""

import json
import sys
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, TextIO

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from clik_hpc.report.spelling import for_output, is_screen


class Exit(IntEnum):
    CONVERGED = 0
    FAILED = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    STOPPED = 75


class Output:
    """Results go to standard output, and all else to standard error. No text is read as markup."""

    def __init__(self, json: TextIO | None = None, silent: bool = False) -> None:
        self._json = None if silent else json
        self._results = _console(sys.stderr if json else sys.stdout, silent)
        self.messages = _console(sys.stderr, silent)
        self._has_answered = False
        self._warnings: list[str] | None = None

    def show(self, *parts: RenderableType) -> None:
        for part in parts:
            _print(self._results, part)

    def show_verbatim(self, script: str) -> None:
        if not self._results.quiet:
            self._results.file.write(script)

    def say(self, message: str) -> None:
        _print(self.messages, message)

    def warn(self, texts: Iterable[str]) -> None:
        """Each text once. From here on the answer lists them, even if there are none."""
        self._warnings = known = self._warnings or []
        for text in texts:
            if text not in known:
                known.append(text)
                _print(self.messages, Text.assemble(("warning: ", "bold yellow"), plain(text)))

    def answer(self, value: dict[str, Any]) -> None:
        """The one object of `--json`: later answers are dropped."""
        if self._json and not self._has_answered:
            warnings = {} if self._warnings is None else {"warnings": self._warnings}
            print(json.dumps(value | warnings, allow_nan=False), file=self._json, flush=True)
        self._has_answered = True

    def fail(self, message: str) -> None:
        _print(self.messages, Text.assemble(("error: ", "bold red"), plain(message)))
        self.answer({"error": message})


def plain(text: object, style: str = "") -> Text:
    """Control characters are spelt out, so that a user's text cannot drive the terminal."""
    letters = (
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in str(text)
    )
    return Text(for_output("".join(letters)), style=style)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """A header that starts with ">" makes a column of numbers, set flush right."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headers))
    for header in headers:
        made.add_column(
            plain(header.removeprefix(">")), justify="right" if header[:1] == ">" else "left", overflow="fold"
        )
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    return made


def _console(file: TextIO, silent: bool) -> Console:
    return Console(
        file=file,
        width=None if is_screen(file) else 120,
        force_terminal=False if file.isatty() and not is_screen(file) else None,
        quiet=silent,
        markup=False,
        highlight=False,
        emoji=False,
    )


def _print(console: Console, part: RenderableType) -> None:
    if isinstance(part, str):
        part = plain(part)
    console.print(part, soft_wrap=isinstance(part, Text))
