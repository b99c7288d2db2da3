"""MATLAB's arithmetic on matrices. A value is a two-dimensional array, or a struct as a dict."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ....arrays import Array
from .syntax import Token

LARGEST = 10_000_000  # entries of a range or a new matrix


class UnknownError(Exception):
    """A value that could not be evaluated. The argument is the statement that failed."""


def _matrix(value: Any) -> Array:
    return np.atleast_2d(value)


def _filled(value: float) -> Callable[..., Array]:
    def matrix(*sizes: Array) -> Array:
        shape = [int(n) for size in sizes for n in size.ravel()]
        rows, columns = shape * 2 if len(shape) == 1 else shape
        if rows * columns > LARGEST:
            raise ValueError("too large")
        return np.full((rows, columns), value)

    return matrix


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "acos": np.arccos, "asin": np.arcsin, "atan": np.arctan, "floor": np.floor,
    "ceil": np.ceil, "numel": np.size, "zeros": _filled(0.0), "ones": _filled(1.0),
    "length": lambda a: max(a.shape) if a.size else 0,
    "size": lambda a, axis=None: a.shape if axis is None else a.shape[int(axis.item()) - 1],
    "sum": lambda a: a.sum(axis=0 if len(a) > 1 else 1),
    "find": lambda a: (1 + np.flatnonzero(a.T)).reshape((1, -1) if len(a) == 1 else (-1, 1)),
}  # fmt: skip


def _scalar(value: Array) -> float:
    return float(value.item())


def _range(*parts: Array) -> Array:
    first, *step, last = map(_scalar, parts)
    (by,) = step or [1.0]
    count = int(np.floor((last - first) / by + 1e-10)) + 1
    return first + by * np.cumsum(_filled(1.0)(_matrix([1, max(count, 0)])), axis=1) - by


# From the loosest binding to the tightest. `:` stands between the comparisons and the sums.
LEVELS: list[dict[str, Callable[[Array, Array], Any]]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "<": np.less, ">": np.greater,
     "<=": np.less_equal, ">=": np.greater_equal},
    {},
    {"+": lambda a, b: 1.0 * a + b, "-": lambda a, b: 1.0 * a - b},
    {"*": lambda a, b: 1.0 * a * b if 1 in (a.size, b.size) else 1.0 * a @ b,
     "/": lambda a, b: a / _scalar(b), ".*": lambda a, b: 1.0 * a * b, "./": np.divide},
]  # fmt: skip


class Reader:
    """A recursive-descent parser that evaluates an expression as it reads the tokens."""

    def __init__(self, tokens: list[Token], values: Mapping[str, Any]) -> None:
        self._tokens, self._at, self._values = [*tokens, Token("", False)], 0, values
        self._in_brackets, self._end = False, None

    def next(self) -> str:
        return self._tokens[self._at].text

    def take(self, *wanted: str) -> str:
        if wanted and self.next() not in wanted:
            raise SyntaxError(self.next())
        self._at += 1
        return self._tokens[self._at - 1].text

    def whole(self) -> Any:
        value = self._expression()
        self.take("")
        return value

    def index(self, matrix: Array) -> tuple[Array, ...]:
        """Parse `(rows, columns)` or `(entries)`, and return the zero-based positions."""
        self.take("(")
        first = self._at
        depths = np.cumsum([(t.text in "([{") - (t.text in ")]}") for t in self._tokens[first:-1]])
        inside = zip(self._tokens[first:], depths[: np.argmax(depths < 0)], strict=False)
        two = any(token.text == "," and not depth for token, depth in inside)
        found = []
        for size, closing in zip(matrix.shape, ",)", strict=True) if two else [(matrix.size, ")")]:
            with self._within(brackets=False, end=size):
                found.append(self._positions(size))
            self.take(closing)
        return tuple(found)

    def _positions(self, size: int) -> Array:
        if self.next() == ":":
            self.take()
            return np.arange(size)
        value = self._expression().ravel(order="F")
        if value.dtype == bool:
            return np.flatnonzero(value)
        if (value < 1).any() or (value > LARGEST).any() or (value % 1).any():
            raise IndexError("not a position")
        return value.astype(int) - 1

    @contextmanager
    def _within(self, brackets: bool, end: int | None) -> Iterator[None]:
        outside = self._in_brackets, self._end
        self._in_brackets, self._end = brackets, end
        yield
        self._in_brackets, self._end = outside

    def _starts_entry(self) -> bool:
        """Whether the next token starts an entry, as in `[a -b]` and `[a (b)]`, not `[a - b]`."""
        token = self._tokens[self._at]
        if not (self._in_brackets and token.spaced):
            return False
        signed = token.text in ("+", "-") and not self._tokens[self._at + 1].spaced
        return signed or token.text == "("

    def _expression(self, level: int = 0) -> Any:
        if level == len(LEVELS):
            return self._signed(self._power)
        parts = [self._expression(level + 1)]
        while not LEVELS[level] and self.next() == ":":
            self.take()
            parts.append(self._expression(level + 1))
        value = _range(*parts) if len(parts) > 1 else parts[0]
        while self.next() in LEVELS[level] and not self._starts_entry():
            value = LEVELS[level][self.take()](value, self._expression(level + 1))
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        if self.next() not in ("+", "-", "~", "!"):
            return operand()
        sign, value = self.take(), self._signed(operand)
        return {"+": 1.0 * value, "-": -1.0 * value}.get(sign, value == 0)

    def _power(self) -> Any:
        value = self._operand()
        while self.next() in ("^", ".^", "'", ".'"):
            if (operator := self.take()).endswith("'"):
                value = value.T
                continue
            exponent = self._signed(self._operand)
            if operator == "^" and value.size * exponent.size != 1:
                raise ValueError("a power of a matrix")
            value = (1.0 * value) ** exponent
        return value

    def _operand(self) -> Any:
        token = self.take()
        if token == "(":
            with self._within(brackets=False, end=self._end):
                value = self._expression()
            self.take(")")
            return value
        if token == "[":
            with self._within(brackets=True, end=self._end):
                return self._rows()
        if token == "end" and self._end is not None:
            return _matrix(float(self._end))
        if token in self._values:
            return self._variable(self._values[token])
        if token in FUNCTIONS:
            return _matrix(FUNCTIONS[token](*self._arguments()))
        return _matrix(float(token))

    def _variable(self, value: Any) -> Any:
        while isinstance(value, dict) and self.next() == ".":
            self.take()
            value = value[self.take()]
        if isinstance(value, UnknownError):
            raise value
        if isinstance(value, dict) or self.next() != "(" or self._starts_entry():
            return value
        index = self.index(value)
        if len(index) == 2:
            return value[np.ix_(*index)]
        if 1 not in value.shape:
            raise ValueError("a matrix taken as a list")
        return value[:, index[0]] if len(value) == 1 else value[index[0]]

    def _arguments(self) -> list[Array]:
        self.take("(")
        with self._within(brackets=False, end=self._end):
            arguments = [self._expression()]
            while self.take(",", ")") == ",":
                arguments.append(self._expression())
        return arguments

    def _rows(self) -> Array:
        rows: list[list[Array]] = [[]]
        while self.next() != "]":
            if self.next() not in (",", ";", "\n"):
                rows[-1] += [entry] if (entry := self._expression()).size else []
            elif self.take() != ",":
                rows.append([])
        self.take()
        blocks = [np.hstack(row) for row in rows if row]
        return np.vstack(blocks) if blocks else np.zeros((0, 0))
