"""What an expression's text shows of its structure: its factors, its parts, its switches and its symmetry."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .syntax import OPERATORS, Compiled, Evaluate, compile_node, parse, quoted

_MOST_PRODUCTS = 8


class Switch(NamedTuple):
    """A piecewise constant `label`, at whose changes an expression may jump, or else peak more narrowly than shows."""

    label: Evaluate
    variables: frozenset[str]
    may_jump: bool


def compile_factors(text: str, key: str, variables: Collection[str], apart: Collection[str] = ()) -> Iterator[Compiled]:
    """The factors whose product is `text`, each compiled. A divisor comes as its reciprocal.

    The exponential of a sum is a product too, if each term reads just one of the names to set `apart`.
    """
    nodes = [(parse(text, key, variables), False)]
    while nodes:
        node, divides = nodes.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
            nodes += [(node.right, divides != isinstance(node.op, ast.Div)), (node.left, divides)]
        else:
            for factor, used in _exponentials(node, key, variables, set(apart)) or [compile_node(node, key, variables)]:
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
        return [compile_node(ast.Call(node.func, [own], []), key, variables) for own in sums.values()]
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
        products = expanded(parse(text, key, variables))
        return [(compile_node(a, key, variables), compile_node(b, key, variables)) for a, b in products]
    except (_InseparableError, InputError, RecursionError):  # a factor may be undefined, or deeper than the whole
        return []


def compile_parts(text: str, key: str, variables: Collection[str], name: str) -> list[tuple[Compiled, list[Switch]]]:
    """The terms and factors of `text` that read `name`, each with its switches that do. Inner switches come first.

    A product of factors in `name` alone stays whole, as one may silence another.
    """

    def reads(node: ast.expr) -> frozenset[str]:
        return compile_node(node, key, variables)[1]

    parts: dict[str, ast.expr] = {}
    nodes = [parse(text, key, variables)]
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
        (compile_node(part, key, variables), [own for own in _switches(part, key, variables) if name in own.variables])
        for part in parts.values()
    ]


def _switches(root: ast.expr, key: str, variables: Collection[str]) -> Iterator[Switch]:
    def switch(operation: Callable[..., Any], *nodes: ast.expr, may_jump: bool = True) -> Switch:
        operands, used = zip(*(compile_node(node, key, variables) for node in nodes), strict=True)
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
    parts, nodes = {}, [(parse(text, key, variables), False)]
    while nodes:
        node, is_inside = nodes.pop()
        if not is_inside or isinstance(node, ast.Compare | ast.Call):
            evaluate, used = compile_node(node, key, variables)
            if used.isdisjoint(names):
                continue
            if is_inside := used.issubset(names):
                parts[quoted(node)] = evaluate, used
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
                return float(OPERATORS[type(sign)](slope(operand)))
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
                return float(OPERATORS[type(op)](slope(left), slope(right)))
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=ast.Constant(value=int() | float() as by)):
                return float(OPERATORS[type(op)](slope(left), float(by)))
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
            return slope(parse(text, key, variables)) == 0
    except RecursionError:  # a very long sum
        return False


class _InseparableError(Exception):
    """Ends the search for products."""


def _reciprocal(evaluate: Evaluate, values: Mapping[str, Any]) -> Any:
    return np.divide(1.0, evaluate(values))
