"""The `[derived]` table: each expression becomes, entry by entry, a formula in the observables' entries."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.generator import Derived, Formula
from clik_hpc.models.language import arithmetic
from clik_hpc.models.language.expression import Evaluator, Parameters, Scope
from clik_hpc.models.language.messages import at, brief, runs
from clik_hpc.models.language.names import FOLDS, FREE_INDICES, Names, is_conjugate, links
from clik_hpc.models.language.syntax import Source, identifier
from clik_hpc.models.slips.diagnostics import Diagnostic, Intended
from clik_hpc.models.slips.precedence import arithmetic_diagnostics

_OPERATIONS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_NOT_SMOOTH = ("min", "max", "len", "uniform", "normal")
Step = tuple[str, Any]


class _Array(NamedTuple):
    """An observable, or an earlier derived value."""

    shape: tuple[int, ...]
    naming: Mapping[str, Any]
    formulas: Mapping[tuple[int, ...], Formula]
    """By the values of its indices, in row-major order."""


def read_derived(
    table: Any,
    observables: Mapping[str, tuple[tuple[int, ...], Mapping[str, Any]]],
    parameters: Parameters,
    intended: Intended,
) -> dict[str, Derived]:
    """`observables` holds the shape and the naming of each. An expression may use those before it."""
    if not isinstance(table, Mapping):
        raise InputError('derived: expected a dictionary from names, such as {"ratio": "m4 / m2**2"}')
    arrays, found = {}, {}
    for name, (shape, naming) in observables.items() if table else ():
        entries = [(("entry", (name, k, naming["hermitian"])),) for k in range(int(np.prod(shape)))]
        arrays[identifier(name)] = _array(shape, naming, entries)
    for name, text in table.items():
        with at(place := f"derived.{name}"):
            if not isinstance(name, str) or not name or not name.isprintable():
                raise InputError("a derived value needs a printable name")
            if identifier(name) in arrays:
                raise InputError("an observable has that name already")
            if not isinstance(text, str):
                raise InputError(f"expected an expression in quotes, not {brief(text)}")
            source = Source.parse(text)
            found[name] = own = _Reader(source, parameters, arrays).derived()
        intended.refuse_others(Diagnostic(place, slip) for slip in arithmetic_diagnostics(source))
        arrays[identifier(name)] = _array(own.shape, own.naming, own.formulas)
    return found


def _array(shape: tuple[int, ...], naming: Mapping[str, Any], formulas: list[Any]) -> _Array:
    indices = map(tuple, naming["indices"]) if naming["indices"] else np.ndindex(shape)
    return _Array(shape, naming, dict(zip(indices, formulas, strict=True)))


class _Reader(Evaluator):
    def __init__(self, source: Source, parameters: Parameters, arrays: Mapping[str, _Array]) -> None:
        super().__init__(source, parameters, Chain(()))
        self._arrays, self._entry = arrays, 0

    def derived(self) -> Derived:
        source, nodes = self._source, list(ast.walk(self._source.tree))
        used = [node for node in nodes if isinstance(node, ast.Name) and node.id in self._arrays]
        indexed = {node.value for node in nodes if isinstance(node, ast.Subscript)}
        whole = [node for node in used if node not in indexed and self._arrays[node.id].shape]
        like = self._arrays[whole[0].id] if whole else _Array((), {}, {(): ()})
        for node in used:
            if node.id in self._parameters:
                raise source.error(node, f"{node.id} is an observable and a parameter: rename one of them")
        for node in whole:
            if (shape := self._arrays[node.id].shape) != like.shape:
                cause = f"{node.id} has the shape {shape}, and {whole[0].id} has {like.shape}"
                raise source.error(node, f"{cause}, so their entries do not pair up")
        axes = [axis if axis not in self._parameters else "" for axis in like.naming.get("axes", ())]
        free = [axis for axis in axes if axis in FREE_INDICES]
        Names(source, {**self._parameters, **dict.fromkeys(self._arrays, ()), **dict.fromkeys(free, 0)}, ())
        if not used:
            raise source.error(source.tree, "the expression names no observable")
        self._listed = {node.id: list(self._arrays[node.id].formulas.values()) for node in used}
        formulas = []
        for self._entry, indices in enumerate(like.formulas):
            scope = {axis: value for axis, value in zip(axes, indices, strict=False) if axis in free}
            formulas.append(tuple(self._steps(source.tree, scope)))
        sites = [self._arrays[node.id].naming["sites"] for node in whole]
        naming = {
            "axes": list(like.naming.get("axes", ())),
            "indices": list(like.naming.get("indices", ())),
            "sites": sites[0] if sites and all(own == sites[0] for own in sites) else None,
        }
        return Derived(like.shape, formulas, naming)

    def _is_measured(self, node: ast.AST, scope: Scope) -> bool:
        names = (inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name))
        return any(name in self._arrays and name not in scope for name in names)

    def _steps(self, node: ast.expr, scope: Scope) -> Iterator[Step]:
        """In postfix order."""
        self._spend_work(node, 1)
        if not self._is_measured(node, scope):
            yield "number", complex(self._located(node, scope, arithmetic.scalar, self.value(node, scope)))
            return
        match node:
            case ast.Name(id=name):
                yield from self._inlined(
                    node, self._listed[name][self._entry * bool(self._arrays[name].shape)]
                )
            case ast.Subscript():
                yield from self._inlined(node, self._picked(node, scope))
            case ast.UnaryOp():
                yield from self._steps(node.operand, scope)
                yield from [("number", -1 + 0j), ("*", None)] * isinstance(node.op, ast.USub)
            case ast.BinOp():
                first, rest = links(node)
                yield from self._steps(first, scope)
                for link in rest:
                    if type(link.op) not in _OPERATIONS or is_conjugate(link.right):
                        raise self._source.error(link, "with an observable, the operations are + - * / **")
                    yield from self._steps(link.right, scope)
                    yield _OPERATIONS[type(link.op)], None
            case ast.Call(func=ast.Name(id=name), args=[ast.GeneratorExp() | ast.ListComp() as loops]) if (
                name in FOLDS
            ):
                self._refuse_in(loops.generators, scope, "a range or a condition")
                yield "number", complex(name == "prod")
                for inner in self.scopes(loops.generators, scope):
                    yield from self._steps(loops.elt, inner)
                    yield "+" if name == "sum" else "*", None
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name not in _NOT_SMOOTH:
                yield from self._steps(argument, scope)
                yield "conj" if name == "dag" else name, None
            case _:
                raise self._source.error(node, "an observable cannot stand here")

    def _inlined(self, node: ast.expr, formula: Formula) -> Formula:
        self._spend_work(node, len(formula))
        return formula

    def _refuse_in(self, nodes: list[Any], scope: Scope, what: str) -> None:
        for node in nodes:
            if self._is_measured(node, scope):
                raise self._source.error(getattr(node, "iter", node), f"an observable cannot stand in {what}")

    def _picked(self, node: ast.Subscript, scope: Scope) -> Formula:
        """As in n[3] or C[i][j], where an index is the value of the observable's own."""
        target: ast.expr = node
        written: list[ast.expr] = []
        while isinstance(target, ast.Subscript):
            written.insert(0, target.slice)
            target = target.value
        self._refuse_in(written, scope, "an index")
        if not isinstance(target, ast.Name):
            raise self._source.error(node, "only the name of an observable takes an index")
        array, indices = self._arrays[target.id], tuple(self._whole(k, scope, "an index") for k in written)
        if len(indices) != len(array.shape):
            raise self._source.error(
                node, f"{target.id} takes {len(array.shape)} indices, each in its own [ ]"
            )
        if indices not in array.formulas:
            known = " and ".join(runs(own) for own in zip(*array.formulas, strict=True))
            raise self._source.error(node, f"{target.id} has no entry {list(indices)}: it runs over {known}")
        return array.formulas[indices]
