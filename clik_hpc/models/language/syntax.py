"""An expression's text → its syntax tree, with errors that point into the text as the user wrote it."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from clik_hpc._errors import InputError
from clik_hpc.models.language import hints, limits

HERMITIAN_CONJUGATE = "_h_c_"
_LAMBDA = "_lambda_"
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = {"^": "**", "lambda": _LAMBDA, **dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∗", "*")}
_TOKENS = re.compile(
    r"(?P<conjugate>(?<![\w.])[hH]\s?\.\s?[cC]\b\.?)|(?P<power>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)|\blambda\b|.", re.DOTALL
)


def identifier(name: str) -> str:
    """The name as it appears in a syntax tree: Python reads µ and μ, or ϕ and φ, as one letter."""
    return _LAMBDA if name == "lambda" else unicodedata.normalize("NFKC", name)


def spelling(name: str) -> str:
    return "lambda" if name == _LAMBDA else name


@dataclass(frozen=True)
class Source:
    text: str
    tree: ast.expr
    _origins: list[int]
    """For each byte that Python parsed, the character of `text` that it came from."""

    @staticmethod
    def parse(text: str) -> "Source":
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"the expression is above the limit of {limits.EXPRESSION_CHARACTERS:,} characters"
            )
        python, origins = _as_python(text)
        if not python:
            raise InputError("the expression is empty")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(python, mode="eval").body
        except SyntaxError as error:
            column = len(python[: error.offset - 1 if error.offset else None].encode())
            cause = error.msg.split(". Perhaps")[0].split(";")[0]
            hint = hints.for_syntax(text) if cause.startswith("invalid") else ""
            raise _pointing(text, origins[column], origins[column] + 1, cause + hint) from None
        except (RecursionError, MemoryError):
            raise InputError("the expression is too long or too deep: split it, or use sum(...)") from None
        source = Source(text, tree, origins)
        source._check_nesting()
        return source

    def _span(self, node: ast.expr) -> tuple[int, int]:
        return self._origins[node.col_offset], self._origins[
            (node.end_col_offset or node.col_offset + 1) - 1
        ] + 1

    def error(self, node: ast.expr, cause: str) -> InputError:
        return _pointing(self.text, *self._span(node), cause)

    def text_of(self, node: ast.expr) -> str:
        return self.text[slice(*self._span(node))]

    def text_after(self, node: ast.expr) -> str:
        return self.text[self._span(node)[1] :]

    def replaced(self, new: Mapping[ast.expr, str]) -> str:
        """The text, with each of these nodes written anew."""
        text = self.text
        for node in sorted(new, key=self._span, reverse=True):
            start, end = self._span(node)
            text = text[:start] + new[node] + text[end:]
        return text

    def _check_nesting(self) -> None:
        pending: list[tuple[ast.AST, int]] = [(self.tree, 0)]
        while pending:
            node, depth = pending.pop()
            if isinstance(node, ast.expr) and depth > limits.NESTING:
                raise self.error(node, f"the expression is nested deeper than the limit of {limits.NESTING}")
            # a + b + c + ... leans left in the tree, but is read in a loop.
            leaning = node.left if isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp) else None
            pending += [(child, depth + (child is not leaning)) for child in ast.iter_child_nodes(node)]


def _as_python(text: str) -> tuple[str, list[int]]:
    pieces: list[str] = []
    origins: list[int] = []
    for token in _TOKENS.finditer(text):
        piece = _SPELLINGS.get(token[0], token[0])
        if token["conjugate"]:
            piece = HERMITIAN_CONJUGATE
        elif token["power"]:
            piece = f"**({token[0].translate(_SUPERSCRIPTS)})"
        elif piece.isspace() or piece in "\u200b\ufeff":
            piece = " " if pieces else ""
        elif piece == "†":
            raise _pointing(
                text, token.start(), token.end(), "write an adjoint as dag(...), or as bdag or cdag"
            )
        elif piece in "#\\'\"" or not piece.isprintable():
            advice = ": there is no LaTeX, so write X[i], Sp[i] or bdag[i]" * (piece == "\\")
            raise _pointing(
                text, token.start(), token.end(), f"{piece!r} cannot stand in an expression{advice}"
            )
        if piece:
            pieces.append(piece)
            origins += [token.start()] + [token.end() - 1] * (len(piece.encode()) - 1)
    return "".join(pieces), [*origins, len(text)]


def _pointing(text: str, start: int, end: int, cause: str) -> InputError:
    first = max(0, start - 50)
    shown = "".join(c if c.isprintable() else " " for c in text[first : first + 100])
    lead = "..." * (first > 0)
    marks = " " * (len(lead) + start - first) + "^" * max(1, min(end, first + 100) - start)
    tail = "..." * (len(text) > first + 100)
    return InputError(f"{cause}\n    {lead}{shown}{tail}\n    {marks}")
