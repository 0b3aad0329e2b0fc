"""The formula language: text → a tree of NumPy operations. Nothing is ever passed to eval."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from ptsolve.errors import InputError, brief, nearest

MAX_LENGTH = 20_000
MAX_DEPTH = 300
MAX_FACTORS, MAX_EXPONENT = 6, 30  # so that no factor can lift another out of underflow
VARIABLES = ("t", "x", "y", "z")
CONSTANTS = {"pi": np.pi, "e": np.e}
SPELLINGS = {"^": "**", "&": " and ", "|": " or ", "~": " not ", "−": "-", "×": "*", "·": "*", "π": "pi"}


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return function


def _where(test: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test, yes, no))


UNARY = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh "
    "exp expm1 log log1p log2 log10 sqrt cbrt abs sign floor ceil"
)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in UNARY.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    **{name: (_special(name), 1) for name in ("erf", "erfc", "j0", "j1", "y0", "y1")},
    "where": (_where, 3),
}
FUNCTIONS |= {"a" + name[3:]: entry for name, entry in FUNCTIONS.items() if name.startswith("arc")}
FUNCTIONS |= {"min": (np.minimum, 2), "max": (np.maximum, 2), "pow": (np.power, 2), "ln": (np.log, 1)}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 0.0 or 1.0, and keeps a NaN operand visible."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: lambda a, b: np.asarray(a) ** b,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda a: 1 - np.abs(np.sign(a)),
    ast.And: lambda a, b: np.where(a == 0, 0.0, np.abs(np.sign(a) * np.sign(b))),
    ast.Or: lambda a, b: np.where(np.abs(a) > 0, 1.0, np.abs(np.sign(a)) + np.abs(np.sign(b))),
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Eq: _truth(np.equal),
    ast.NotEq: _truth(np.not_equal),
}


@dataclass(frozen=True, eq=False)
class Node:
    """A number, a variable's name, or an operation on other nodes."""

    head: float | str | Callable[..., Any]
    arguments: tuple[Node, ...] = ()
    variables: frozenset[str] = frozenset()

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if not callable(self.head):
            return values[self.head] if isinstance(self.head, str) else np.float64(self.head)
        if self.head is np.exp and (factors := self._exponentials(values)):
            return reduce(np.multiply, factors)
        return self.head(*[argument(values) for argument in self.arguments])

    @cached_property
    def _summands(self) -> list[Node]:
        """Through sums, and through products with numbers."""
        operation, arguments = self.head, self.arguments
        if operation in (np.add, np.subtract, np.negative):
            *left, right = (argument._summands for argument in arguments)
            return [*chain(*left), *(right if operation is np.add else (apply(np.negative, term) for term in right))]
        if operation in (np.multiply, np.divide) and not arguments[1].variables:
            return [Node(operation, (term, arguments[1]), term.variables) for term in arguments[0]._summands]
        if operation is np.multiply and not arguments[0].variables:
            return [Node(operation, (arguments[0], term), term.variables) for term in arguments[1]._summands]
        return [self]

    @cached_property
    def factors(self) -> list[Node]:
        """Through products, and through exponentials of sums."""
        if self.head is np.multiply:
            return [factor for argument in self.arguments for factor in argument.factors]
        if self.head is np.exp:
            return [Node(self.head, (term,), term.variables) for term in self.arguments[0]._summands]
        return [self]

    def _exponentials(self, values: Mapping[str, Any]) -> list[Any] | None:
        """Whose product is this one. On a tensor grid, a Gaussian then needs exp only along the axes."""
        terms = self.arguments[0]._summands
        if len(terms) > MAX_FACTORS or 4 * sum(term._size(values) for term in terms) > self._size(values):
            return None
        exponents = sorted((term(values) for term in terms), key=np.size)
        is_safe = sum(np.max(exponent, initial=0) for exponent in exponents) < MAX_EXPONENT
        return list(map(np.exp, exponents)) if is_safe else None

    def _size(self, values: Mapping[str, Any]) -> int:
        return prod(np.broadcast_shapes(*(np.shape(values[name]) for name in self.variables)))


def apply(operation: Callable[..., Any], *arguments: Node) -> Node:
    return Node(operation, arguments, frozenset().union(*(argument.variables for argument in arguments)))


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH:,} characters")
    source = text.lower().replace("&&", "&").replace("||", "|")
    # As `and` and `or`, & and | bind more weakly than comparisons: x < 1 & y < 1 means what it says.
    for spelling, replacement in SPELLINGS.items():
        source = source.replace(spelling, replacement)
    source = " ".join(source.split())
    if stray := re.search(r"[^a-z0-9 .,+\-*/%()<>=!]", source):
        raise InputError(f"the formula {brief(text)} contains the character {stray[0]!r}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"the formula {brief(text)} does not parse: {error.args[0]}") from None
    return _convert(tree.body, 0)


def _convert(node: ast.expr, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Constant(value=int() | float() as value):
            return Node(float(value) if value < 1e308 else np.inf)
        case ast.Name(id=name) if name in VARIABLES:
            return Node(name, variables=frozenset(name))
        case ast.Name(id=name) if name in CONSTANTS:
            return Node(CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(f"unknown name {brief(name)}; a formula may use t, x, y, z, pi and e")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            return apply(OPERATORS[type(op)], _convert(operand, depth + 1))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in OPERATORS:
            return apply(OPERATORS[type(op)], _convert(left, depth + 1), _convert(right, depth + 1))
        case ast.BoolOp(op=op, values=operands):
            return _chain(OPERATORS[type(op)], [_convert(v, depth + len(operands)) for v in operands])
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in OPERATORS for op in ops):
            terms = [_convert(term, depth + len(ops) + 1) for term in (left, *rest)]
            if any(isinstance(inner, ast.Compare) for term in rest[:-1] for inner in ast.walk(term)):
                raise InputError("the middle of a chained comparison must not hold another comparison")
            tests = [apply(OPERATORS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
            return _chain(OPERATORS[ast.And], tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name, [_convert(argument, depth + 1) for argument in arguments])
        case ast.Tuple():
            raise InputError("a comma stands outside a function's arguments; write decimals with a point")
    raise InputError("a formula may hold only numbers, names, arithmetic, comparisons and function calls")


def _chain(operation: Callable[..., Any], operands: list[Node]) -> Node:
    return reduce(lambda left, right: apply(operation, left, right), operands)


def _call(name: str, arguments: list[Node]) -> Node:
    if name not in FUNCTIONS:
        raise InputError(f"unknown function {brief(name)}{nearest(name, FUNCTIONS)}")
    function, count = FUNCTIONS[name]
    if len(arguments) != count:
        raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
    return apply(function, *arguments)


def _too_deep() -> InputError:
    return InputError(f"the formula is nested deeper than the limit of {MAX_DEPTH} operations")


def separate(node: Node) -> list[tuple[Node, Node]] | None:
    """Write the formula as Σ aᵢ(t)·bᵢ(x, y, z), if its sums and products already have that form."""
    if "t" not in node.variables:
        return [(Node(1.0), node)]
    if node.variables == {"t"}:
        return [(node, Node(1.0))]
    operation = node.head
    if operation not in (np.add, np.subtract, np.negative, np.multiply, np.divide):
        return None
    left = [] if operation is np.negative else separate(node.arguments[0])
    right = separate(node.arguments[-1])
    if left is None or right is None:
        return None
    if operation is np.add:
        return left + right
    if operation is np.subtract or operation is np.negative:
        return left + [(apply(np.negative, a), b) for a, b in right]
    if callable(operation) and (len(right) == 1 or (len(left) == 1 and operation is np.multiply)):
        return [(apply(operation, a, c), apply(operation, b, d)) for a, b in left for c, d in right]
    return None
