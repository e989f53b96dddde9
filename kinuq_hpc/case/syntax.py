"""The expression language: text becomes a NumPy function, and nothing in the text is ever executed."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.special

from ..errors import InputError
from .table import as_number, suggest

Evaluate: TypeAlias = Callable[[Mapping[str, Any]], Any]
# An expression's function, and the variables that it reads.
Compiled: TypeAlias = tuple[Evaluate, frozenset[str]]


LONGEST = 4000
DEEPEST = 40

CONSTANTS = {"pi": np.pi}
_ONE_ARGUMENT = (
    "abs sign sqrt cbrt exp expm1 log log1p log2 log10 floor ceil "
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh"
)
# name: (function, number of arguments, or None for two or more)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    **{name: (getattr(scipy.special, name), 1) for name in ("erf", "erfc", "gamma")},
    **dict.fromkeys(("min", "minimum"), (lambda *values: reduce(np.minimum, values), None)),
    **dict.fromkeys(("max", "maximum"), (lambda *values: reduce(np.maximum, values), None)),
    "arctan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "where": (lambda condition, then, otherwise: np.where(condition != 0, then, otherwise), 3),
}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_LOGIC = "comparisons are worth 0 or 1, so multiply them for 'and', and use max(a, b) for 'or'"
_HINTS: dict[type[ast.AST], str] = {
    ast.BoolOp: _LOGIC,
    ast.BitAnd: _LOGIC,
    ast.BitOr: _LOGIC,
    ast.IfExp: "write where(condition, a, b)",
    ast.Tuple: "use a decimal point, not a comma",
    ast.Attribute: "functions take no prefix: write exp(w), not np.exp(w)",
}


def compile_text(text: str, key: str, variables: Collection[str]) -> Compiled:
    """The function that `text` describes, and those of `variables` that it reads."""
    return compile_node(parse(text, key, variables), key, variables)


def parse(text: str, key: str, variables: Collection[str]) -> ast.expr:
    return _Compiler(key, variables).parse(text)


def compile_node(node: ast.expr, key: str, variables: Collection[str]) -> Compiled:
    compiler = _Compiler(key, variables)
    return compiler.compile(node, depth=0), frozenset(compiler.used)


def _identifier(name: str) -> str:
    """How Python's parser sees a name. An input may well be called `lambda`."""
    return f"_keyword_{name}" if keyword.iskeyword(name) else unicodedata.normalize("NFKC", name)


class _Compiler:
    def __init__(self, key: str, variables: Collection[str]) -> None:
        self._key = key
        self._variables = {_identifier(name): name for name in variables}
        self.used: list[str] = []

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._key}: {cause}")

    def parse(self, text: str) -> ast.expr:
        if len(text) > LONGEST:
            raise self._error(f"the expression is too long: {len(text)} characters, and the limit is {LONGEST}")
        if "^" in text:
            raise self._error("'^' is not a power here; write ** instead, as in w**2")
        if "#" in text:
            raise self._error("'#' is not allowed in an expression; put comments outside the quotes")
        source = " ".join(text.replace("\u2212", "-").split())
        if not source:
            raise self._error("the expression is empty")
        for name in filter(keyword.iskeyword, self._variables.values()):
            source = re.sub(rf"\b{name}\b", _identifier(name), source)
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._error("the expression is nested too deeply") from None
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            hint = "; a product needs its *" if re.search(r"\b\d+ ?[a-df-z(]|\) ?\w", source) else ""
            raise self._error(f"cannot read {text[:60]!r}: {cause}{hint}") from None

    def compile(self, node: ast.expr, depth: int) -> Evaluate:
        if depth > DEEPEST:
            raise self._error(f"the expression is nested too deeply: the limit is {DEEPEST} levels")
        used_before = len(self.used)
        evaluate = self._translate(node, depth + 1)
        if len(self.used) > used_before:
            return evaluate
        # All arithmetic is in floating point, so 9**9**9 overflows at once.
        with np.errstate(all="ignore"):
            constant = evaluate({})
        if not np.isfinite(constant):
            raise self._error(f"{quoted(node)} overflows or is undefined: it gives {constant}")
        return lambda values: constant

    def _translate(self, node: ast.expr, depth: int) -> Evaluate:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = np.float64(as_number(value, self._key))
                return lambda values: number
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp():
                sign, operand = self._operator(node.op, node), self.compile(node.operand, depth)
                return lambda values: sign(operand(values))
            case ast.BinOp():
                return self._chain(node, depth)
            case ast.Compare():
                return self._comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args, depth)
            case ast.Call(func=ast.Attribute() as function):
                raise self._forbidden(function, node)
        raise self._forbidden(node, node)

    def _forbidden(self, part: ast.AST, node: ast.expr) -> InputError:
        hint = _HINTS.get(type(part), "expressions take numbers, names, arithmetic, comparisons and functions")
        return self._error(f"{quoted(node)} is not allowed; {hint}")

    def _operator(self, operator: ast.AST, node: ast.expr) -> Callable[..., Any]:
        if type(operator) not in OPERATORS:
            raise self._forbidden(operator, node)
        return OPERATORS[type(operator)]

    def _name(self, identifier: str) -> Evaluate:
        if identifier in self._variables:
            name = self._variables[identifier]
            self.used.append(name)
            return lambda values: values[name]
        if identifier in CONSTANTS:
            return lambda values: CONSTANTS[identifier]
        known = [*self._variables.values(), *CONSTANTS]
        raise self._error(f"unknown name {identifier!r}; {suggest(identifier, known)}")

    def _chain(self, node: ast.expr, depth: int) -> Evaluate:
        """a + b - c ..., in a loop: a long sum is not deep nesting."""
        links = []
        while isinstance(node, ast.BinOp):
            links.append((self._operator(node.op, node), self.compile(node.right, depth)))
            node = node.left
        first = self.compile(node, depth)

        def evaluate(values: Mapping[str, Any]) -> Any:
            result = first(values)
            for operator, operand in reversed(links):
                result = operator(result, operand(values))
            return result

        return evaluate

    def _comparison(self, node: ast.Compare, depth: int) -> Evaluate:
        tests = [self._operator(operator, node) for operator in node.ops]
        operands = [self.compile(operand, depth) for operand in (node.left, *node.comparators)]

        def evaluate(values: Mapping[str, Any]) -> Any:
            result: Any = 1.0
            left = operands[0](values)
            for test, operand in zip(tests, operands[1:], strict=True):
                right = operand(values)
                # A NaN must stay visible, where a bare comparison would turn it into 0.
                result = result * np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))
                left = right
            return result

        return evaluate

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> Evaluate:
        if name not in FUNCTIONS:
            raise self._error(f"the function {name!r} is not allowed; {suggest(name, FUNCTIONS)}")
        function, count = FUNCTIONS[name]
        if len(nodes) != (count or max(2, len(nodes))):
            raise self._error(f"{name} takes {count or 'two or more'} argument(s), not {len(nodes)}")
        arguments = [self.compile(node, depth) for node in nodes]
        return lambda values: function(*(argument(values) for argument in arguments))


def quoted(node: ast.expr) -> str:
    try:
        return repr(ast.unparse(node)[:60])
    except (RecursionError, ValueError):
        return "part of the expression"
