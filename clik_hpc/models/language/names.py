"""The check of an expression's form and names, made once before it is evaluated."""

import ast
from collections.abc import Collection, Mapping

from clik_hpc.models.algebra.measures import SIGNATURES
from clik_hpc.models.language import hints
from clik_hpc.models.language.arithmetic import COMPARISONS, CONSTANTS, FUNCTIONS, OPERATIONS, Value
from clik_hpc.models.language.disorder import DISTRIBUTIONS
from clik_hpc.models.language.messages import suggestion
from clik_hpc.models.language.syntax import HERMITIAN_CONJUGATE, Source, spelling

FREE_INDICES = ("i", "j")
FOLDS = ("sum", "prod")


def links(node: ast.BinOp) -> tuple[ast.expr, list[ast.BinOp]]:
    """a + b * c - d as its first operand and the operations that follow, in order."""
    chain = [node]
    while isinstance(chain[-1].left, ast.BinOp):
        chain.append(chain[-1].left)
    return chain[-1].left, chain[::-1]


def is_conjugate(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id == HERMITIAN_CONJUGATE


def is_placed_matrix(node: ast.AST) -> bool:
    """Whether it is op(matrix)[sites]."""
    match node:
        case ast.Subscript(value=ast.Call(func=ast.Name(id="op"))):
            return True
    return False


def sites_of(node: ast.Subscript) -> list[ast.expr]:
    return node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]


class Names:
    """Refuses all syntax outside the language and all unknown names, and notes the free indices."""

    def __init__(
        self,
        source: Source,
        parameters: Mapping[str, Value],
        operators: Collection[str],
        part: ast.expr | None = None,
    ) -> None:
        """With `part`, only that is checked."""
        self._source, self._parameters, self._operators = source, parameters, operators
        self._free: set[str] = set()
        self.has_operator = self._in_index = False
        self._check(part or source.tree, frozenset())
        self.free = [index for index in FREE_INDICES if index in self._free]

    def _check(self, node: ast.expr, bound: frozenset[str]) -> None:
        match node:
            case ast.Constant(value=int() | float() | complex()) if not isinstance(node.value, bool):
                pass
            case ast.Name():
                self._check_name(node, bound)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                self._check(node.operand, bound)
            case ast.BinOp():
                first, rest = links(node)
                self._check(first, bound)
                for link in rest:
                    if isinstance(link.op, ast.MatMult):
                        raise self._source.error(link, "write the product of operators with *, not @")
                    if type(link.op) not in OPERATIONS:
                        raise self._source.error(link, "the operations are + - * / ** % //")
                    if not (is_conjugate(link.right) and isinstance(link.op, ast.Add | ast.Sub)):
                        self._check(link.right, bound)
            case ast.Subscript(value=ast.Call(args=arguments, keywords=[])) if is_placed_matrix(node):
                if len(arguments) != 1 or not self._operators:
                    raise self._source.error(node, "a matrix is a term when written as op(M)[i, i+1]")
                self.has_operator = True
                for part in (*arguments, *sites_of(node)):
                    self._check(part, bound)
            case ast.Subscript():
                self._check_subscript(node, bound)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                self._check_call(node, name, bound)
            case ast.ListComp():
                self._check_loops(node, bound)
            case ast.List():
                for entry in node.elts:
                    self._check(entry, bound)
            case ast.Tuple():
                raise self._source.error(node, "stray comma: write a decimal point, or a list in [ ]")
            case ast.Attribute() | ast.Call(func=ast.Attribute()):
                raise self._source.error(node, "a dot is allowed only in h.c.; write dag(x), sqrt(x) or pi")
            case _:
                raise self._source.error(node, "this is not part of the expression language")

    def _check_name(self, node: ast.Name, bound: frozenset[str]) -> None:
        name = node.id
        if name in bound or name in self._parameters or name in CONSTANTS:
            return
        if name in FREE_INDICES and self._operators:
            self._free.add(name)
        elif name == HERMITIAN_CONJUGATE:
            raise self._source.error(node, "h.c. must follow + or -, as in J * (A + h.c.)")
        elif name in self._operators:
            raise self._source.error(node, f"the operator {name} needs a site, as in {name}[i]")
        else:
            raise self._source.error(node, f"unknown name {spelling(name)!r}{self._advice(node, bound)}")

    def _advice(self, node: ast.Name, bound: frozenset[str]) -> str:
        name, known = spelling(node.id), [*map(spelling, self._parameters), *sorted(bound)]
        following = self._source.text_after(node)
        if name.casefold() not in map(str.casefold, known) and (
            advice := hints.for_name(name, following, self._operators, in_index=self._in_index)
        ):
            return f"; {advice}"
        near = suggestion(name, [*known, "pi"])
        if "did you mean" in near:
            return near
        return "; give it a value under [parameters]" + f", beside {', '.join(known[:30])}" * bool(known)

    def _check_subscript(self, node: ast.Subscript, bound: frozenset[str]) -> None:
        target = node.value
        if not isinstance(target, ast.Name) or target.id in bound:
            self._check(target, bound)
        elif target.id in self._operators:
            self.has_operator = True
            if isinstance(self._parameters.get(target.id), tuple):
                raise self._source.error(target, f"{target.id} is an operator and a list: rename the list")
            for inner in ast.walk(node.slice):
                clash = isinstance(inner, ast.Name) and inner.id in set(FREE_INDICES) - bound and inner.id
                if clash and clash in self._parameters:
                    raise self._source.error(
                        node, f"{clash} is an index and a parameter: rename the parameter"
                    )
        elif target.id not in self._parameters:
            lists = [name for name, value in self._parameters.items() if isinstance(value, tuple)]
            kind = "operator" if self._operators else "list"
            known = [*self._operators, *lists]
            own = target.id.casefold() not in map(str.casefold, known) and hints.operator_for(
                target.id, self._operators
            )
            hint = (
                f"; write {own}[{self._source.text_of(node.slice)}]" if own else suggestion(target.id, known)
            )
            raise self._source.error(target, f"unknown {kind} {spelling(target.id)!r}{hint}")
        if isinstance(node.slice, ast.Tuple):
            advice = "an operator takes one site, as in X[i] * X[j], and a matrix's entry is W[i][j]"
            raise self._source.error(node.slice, f"stray comma: {advice}")
        outer, self._in_index = self._in_index, True
        self._check(node.slice, bound)
        self._in_index = outer

    def _check_call(self, node: ast.Call, name: str, bound: frozenset[str]) -> None:
        if name in FOLDS:
            if len(node.args) != 1 or not isinstance(node.args[0], ast.GeneratorExp | ast.ListComp):
                raise self._source.error(node, f"write {name}(... for i in range(L))")
            self._check_loops(node.args[0], bound)
        elif name in DISTRIBUTIONS and getattr(self._parameters, "stream", None) is None:
            example = f'h = "{name}({DISTRIBUTIONS[name]})"'
            raise self._source.error(
                node.func, f"only a parameter draws random numbers: write {example} there, and h[i] here"
            )
        elif name in FUNCTIONS or name in DISTRIBUTIONS:
            for argument in node.args:
                self._check(argument, bound)
        elif name in SIGNATURES:
            cause = (
                f"{name}(...) stands alone as an observable. To compute with it, use its name in [derived]"
            )
            raise self._source.error(node, cause)
        elif name in self._operators:
            raise self._source.error(node, f"a site goes in square brackets, as in {name}[i]")
        elif name in self._parameters:
            raise self._source.error(node, f"a * is missing after {spelling(name)}")
        elif own := "op(M)" if name == "op" else hints.operator_for(name, self._operators):
            raise self._source.error(node, f"a site goes in square brackets, as in {own}[i]")
        else:
            raise self._source.error(
                node.func, f"unknown function {name!r}{suggestion(name, (*FUNCTIONS, *FOLDS, *SIGNATURES))}"
            )

    def _check_loops(self, node: ast.GeneratorExp | ast.ListComp, bound: frozenset[str]) -> None:
        if len(node.generators) > 8:
            raise self._source.error(node, "more than the limit of 8 fors")
        for loop in node.generators:
            match loop:
                case ast.comprehension(
                    target=ast.Name(id=index),
                    iter=ast.Call(func=ast.Name(id="range"), args=arguments, keywords=[]),
                    is_async=0,
                ) if 1 <= len(arguments) <= 3:
                    for argument in arguments:
                        self._check(argument, bound)
                    bound |= {index}
                case _:
                    raise self._source.error(loop.iter, "a loop is written: for i in range(...)")
            for condition in loop.ifs:
                if not isinstance(condition, ast.Compare) or {*map(type, condition.ops)} - {*COMPARISONS}:
                    raise self._source.error(condition, "a condition is a comparison, such as i != j")
                for side in (condition.left, *condition.comparators):
                    self._check(side, bound)
        self._check(node.elt, bound)
