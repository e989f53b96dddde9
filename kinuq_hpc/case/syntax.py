"""The expression language: text becomes a NumPy function, and nothing in the text is ever executed."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.special

from ..errors import InputError
from .table import as_number, suggest

Evaluate: TypeAlias = Callable[[Mapping[str, Any]], Any]
# An expression's function, and the variables that it reads.
Compiled: TypeAlias = tuple[Evaluate, frozenset[str]]


class Switch(NamedTuple):
    """A piecewise constant `label`, at whose changes an expression may jump, or else peak more narrowly than shows."""

    label: Evaluate
    variables: frozenset[str]
    may_jump: bool


_MOST_PRODUCTS = 8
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
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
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
    return _compiled(_Compiler(key, variables).parse(text), key, variables)


def compile_factors(text: str, key: str, variables: Collection[str], apart: Collection[str] = ()) -> Iterator[Compiled]:
    """The factors whose product is `text`, each compiled. A divisor comes as its reciprocal.

    The exponential of a sum is a product too, if each term reads just one of the names to set `apart`.
    """
    nodes = [(_Compiler(key, variables).parse(text), False)]
    while nodes:
        node, divides = nodes.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            nodes += [(node.right, divides != isinstance(node.op, ast.Div)), (node.left, divides)]
        else:
            for factor, used in _exponentials(node, key, variables, set(apart)) or [_compiled(node, key, variables)]:
                yield partial(_reciprocal, factor) if divides else factor, used


def _exponentials(node: ast.expr, key: str, variables: Collection[str], apart: set[str]) -> list[Compiled]:
    """exp(a(x) + b(w)) as exp(a) and exp(b). Empty if it is not of that form."""

    def names(node: ast.expr) -> frozenset[str]:
        return frozenset(part.id for part in ast.walk(node) if isinstance(part, ast.Name) and part.id in apart)

    def terms(node: ast.expr) -> list[ast.expr]:
        match node:
            case _ if len(names(node)) <= 1:
                return [node]
            case ast.UnaryOp(op=sign, operand=operand):
                return [ast.UnaryOp(sign, term) for term in terms(operand)]
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
                return terms(left) + terms(ast.UnaryOp(ast.USub(), right) if isinstance(op, ast.Sub) else right)
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right) if not names(right):
                return [ast.BinOp(term, op, right) for term in terms(left)]
            case ast.BinOp(left=left, op=ast.Mult() as op, right=right) if not names(left):
                return [ast.BinOp(left, op, term) for term in terms(right)]
        return [node]

    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "exp"):
        return []
    try:
        sums: dict[frozenset[str], ast.expr] = {}
        for term in terms(node.args[0]):
            own = names(term)
            sums[own] = ast.BinOp(sums[own], ast.Add(), term) if own in sums else term
        if any(len(own) != 1 for own in sums):
            return []
        return [_compiled(ast.Call(node.func, [own], []), key, variables) for own in sums.values()]
    except (InputError, RecursionError):  # a factor may be deeper than the whole
        return []


def compile_products(
    text: str, key: str, variables: Collection[str], first: Collection[str], second: Collection[str]
) -> list[tuple[Compiled, Compiled]]:
    """`text` as a short sum of products of a factor free of the names in `second` and one free of those in `first`.

    Only sums, products and quotients are multiplied out. The list is empty if that does not separate them.
    """
    one = ast.Constant(1)

    def expanded(node: ast.expr) -> list[tuple[ast.expr, ast.expr]]:
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        match node:
            case _ if names.isdisjoint(second):
                products: list[tuple[ast.expr, ast.expr]] = [(node, one)]
            case _ if names.isdisjoint(first):
                products = [(one, node)]
            case ast.UnaryOp(op=sign, operand=operand):
                products = [(ast.UnaryOp(sign, a), b) for a, b in expanded(operand)]
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                products = expanded(left) + expanded(right)
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                products = expanded(left) + [(ast.UnaryOp(ast.USub(), a), b) for a, b in expanded(right)]
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
                factors = expanded(right)
                if isinstance(op, ast.Div) and len(factors) > 1:
                    raise _InseparableError
                products = [(ast.BinOp(a, op, c), ast.BinOp(b, op, d)) for a, b in expanded(left) for c, d in factors]
            case _:
                raise _InseparableError
        if len(products) > _MOST_PRODUCTS:
            raise _InseparableError
        return products

    try:
        products = expanded(_Compiler(key, variables).parse(text))
        return [(_compiled(a, key, variables), _compiled(b, key, variables)) for a, b in products]
    except (_InseparableError, InputError, RecursionError):  # a factor may be undefined, or deeper than the whole
        return []


def compile_parts(text: str, key: str, variables: Collection[str], name: str) -> list[tuple[Compiled, list[Switch]]]:
    """The terms and factors of `text` that read `name`, each with its switches that do. Inner switches come first.

    A product of factors in `name` alone stays whole, as one may silence another.
    """

    def reads(node: ast.expr) -> frozenset[str]:
        return _compiled(node, key, variables)[1]

    parts: dict[str, ast.expr] = {}
    nodes = [_Compiler(key, variables).parse(text)]
    while nodes:
        match node := nodes.pop():
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                nodes += [left, right]
            case _ if name not in reads(node):
                pass
            case ast.UnaryOp(operand=operand):
                nodes.append(operand)
            case ast.BinOp(left=left, op=ast.Mult(), right=right) if not reads(left) == reads(right) == {name}:
                nodes += [left, right]
            case ast.BinOp(left=left, op=ast.Div(), right=right) if name not in reads(right):
                nodes.append(left)
            case ast.Call(func=ast.Name(id="where"), args=[condition, *branches]) if name not in reads(condition):
                nodes += branches
            case _:
                parts[ast.dump(node)] = node
    return [
        (_compiled(part, key, variables), [own for own in _switches(part, key, variables) if name in own.variables])
        for part in parts.values()
    ]


def _switches(root: ast.expr, key: str, variables: Collection[str]) -> Iterator[Switch]:
    def switch(operation: Callable[..., Any], *nodes: ast.expr, may_jump: bool = True) -> Switch:
        operands, used = zip(*(_compiled(node, key, variables) for node in nodes), strict=True)
        return Switch(lambda values: operation(*(own(values) for own in operands)), frozenset().union(*used), may_jump)

    for node in reversed(list(ast.walk(root))):
        match node:
            case ast.Compare(left=left, comparators=others):
                yield from (switch(lambda a, b: np.sign(a - b), *pair) for pair in pairwise([left, *others]))
            case ast.BinOp(left=left, op=ast.Mod() | ast.FloorDiv(), right=right):
                yield switch(np.floor_divide, left, right)
            case ast.Call(func=ast.Name(id="floor" | "ceil")):
                yield switch(np.positive, node)
            case ast.Call(func=ast.Name(id="sign" | "where" | "arctan2"), args=[first, *_]):
                yield switch(np.sign, first)
            # A narrow pulse sits where a difference vanishes, or at a zero or a crest of a wave.
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                yield switch(np.sign, node, may_jump=False)
            case ast.Call(func=ast.Name(id="sin" | "cos" | "tan"), args=[phase]):
                yield switch(lambda angle: np.floor(angle / (np.pi / 2)), phase, may_jump=False)


def compile_within(text: str, key: str, variables: Collection[str], names: Collection[str]) -> dict[str, Compiled]:
    """The largest parts of `text` that read only `names`, and the comparisons and calls inside those, as quoted."""
    parts, nodes = {}, [(_Compiler(key, variables).parse(text), False)]
    while nodes:
        node, is_inside = nodes.pop()
        if not is_inside or isinstance(node, ast.Compare | ast.Call):
            evaluate, used = _compiled(node, key, variables)
            if used.isdisjoint(names):
                continue
            if is_inside := used.issubset(names):
                parts[_quoted(node)] = evaluate, used
        children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        nodes += [(child, is_inside) for child in children if isinstance(child, ast.expr)]
    return parts


def reads_only_differences(text: str, key: str, variables: Collection[str], names: Collection[str]) -> bool:
    """Whether `text` is seen to keep its value when one amount is added to all of `names`."""

    def slope(node: ast.expr) -> float:
        """What the node gains for a unit of that amount, or NaN if that is not a known constant."""
        match node:
            case ast.Name(id=name):
                return float(name in names)
            case ast.UnaryOp(op=sign, operand=operand):
                return float(_OPERATORS[type(sign)](slope(operand)))
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
                return float(_OPERATORS[type(op)](slope(left), slope(right)))
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=ast.Constant(value=int() | float() as by)):
                return float(_OPERATORS[type(op)](slope(left), float(by)))
            case ast.BinOp(left=ast.Constant(value=int() | float() as by), op=ast.Mult(), right=right):
                return by * slope(right)
            case ast.Compare(left=left, comparators=others):
                return 0 * shared([left, *others])
            case ast.Call(func=ast.Name(id="min" | "minimum" | "max" | "maximum"), args=arguments):
                return shared(arguments)
        slopes = [slope(child) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        return np.nan if any(slopes) else 0.0

    def shared(nodes: list[ast.expr]) -> float:
        first, *others = map(slope, nodes)
        return first if all(other == first for other in others) else np.nan

    try:
        with np.errstate(all="ignore"):
            return slope(_Compiler(key, variables).parse(text)) == 0
    except RecursionError:  # a very long sum
        return False


class _InseparableError(Exception):
    """Ends the search for products."""


def _compiled(node: ast.expr, key: str, variables: Collection[str]) -> Compiled:
    compiler = _Compiler(key, variables)
    return compiler.compile(node, depth=0), frozenset(compiler.used)


def _reciprocal(evaluate: Evaluate, values: Mapping[str, Any]) -> Any:
    return np.divide(1.0, evaluate(values))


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
            raise self._error(f"{_quoted(node)} overflows or is undefined: it gives {constant}")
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
        return self._error(f"{_quoted(node)} is not allowed; {hint}")

    def _operator(self, operator: ast.AST, node: ast.expr) -> Callable[..., Any]:
        if type(operator) not in _OPERATORS:
            raise self._forbidden(operator, node)
        return _OPERATORS[type(operator)]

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


def _quoted(node: ast.expr) -> str:
    try:
        return repr(ast.unparse(node)[:60])
    except (RecursionError, ValueError):
        return "part of the expression"
