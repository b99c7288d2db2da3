"""Interpreting the code of a MATPOWER case, without running MATLAB.

Many distribution cases list ohms and kW, and convert them in code after the matrices. A value that
cannot be evaluated is marked unknown, and is an error only if the case depends on it.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ....arrays import Array
from .expressions import Reader, UnknownError
from .syntax import Statement, statements, tokens

NUMBERED = {
    "idx_bus": "PQ PV REF NONE | BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
CONSTANTS = {
    name: number
    for names in NUMBERED.values()
    for group in names.split("|")
    for number, name in enumerate(group.split(), 1)
} | {"ANGMIN": 12, "ANGMAX": 13}
HARMLESS = re.compile(
    r"(define_constants|clc|close|format|warning|tic|toc|disp|display|fprintf|end|endfunction)\b"
    r"(?!\s*=)"
)
# Calls that could change any variable.
DYNAMIC_CALL = re.compile(r"\b(eval|evalc|evalin|assignin|feval|load|run|global)\s*\(")
FUNCTION = re.compile(r"function\b(?:\s*\[?([\w\s,]*)\]?\s*=)?")
ASSIGNMENT = re.compile(r"([^=]*(?:[=~!<>]=[^=]*)*?)(?<![=~!<>])=(?!=)(.*)", re.S)
PLAIN_MATRIX = re.compile(r"\[([^\[\]()]*)\]")
MAX_STEPS = 1_000_000
FAILURES = (ValueError, SyntaxError, LookupError, TypeError, ArithmeticError, AttributeError)


class Workspace:
    """The result of interpreting a case's code.

    `values` are its variables, `outputs` the names that its function returns, and `changed` the
    names that code computed or modified. A value that cannot be evaluated is stored as an
    `UnknownError`. That error is raised if a statement could affect any variable.
    """

    def __init__(self, text: str) -> None:
        known = {**CONSTANTS, "pi": np.pi, "true": True, "false": False}
        self._known = {name: np.atleast_2d(value) for name, value in known.items()}
        self.values: dict[str, Any] = dict(self._known)
        self.outputs: list[str] = []
        self.changed: set[str] = set()
        self._steps = 0
        code = list(statements(text))
        if code and (header := FUNCTION.match(code[0].text)):
            self.outputs, code = re.findall(r"\w+", header[1] or ""), code[1:]
        with np.errstate(all="ignore"):
            self._run(code)

    def _run(self, code: list[Statement]) -> bool:
        """Interpret the statements. Return False if the case's function has ended."""
        pending = iter(code)
        for statement in pending:
            self._steps += 1
            if _keyword(statement) in ("return", "function"):
                return False
            try:
                if self._steps > MAX_STEPS or DYNAMIC_CALL.search(statement.text):
                    raise UnknownError(statement)
                if _keyword(statement) not in ("for", "if"):
                    self._do(statement)
                elif not self._block(_branches(statement, pending)):
                    return False
            except (*FAILURES, RecursionError) as error:
                raise UnknownError(statement) from error
        return True

    def _block(self, branches: list[tuple[Statement, list[Statement]]]) -> bool:
        for head, body in branches:
            rest = head.text.removeprefix(_keyword(head)).strip()
            if _keyword(head) == "for":
                name, _, over = rest.partition("=")
                for column in self._value(over).T:
                    self.values[name.strip()] = column[:, None]
                    if not self._run(body):
                        return False
            elif _keyword(head) == "else" and rest:
                raise UnknownError(head)
            elif not rest or ((test := self._value(rest)).size and test.all()):
                return self._run(body)
        return True

    def _do(self, statement: Statement) -> None:
        text = statement.text
        if HARMLESS.match(text) or (_keyword(statement) in self.values and "=" not in text):
            return
        if re.fullmatch(r"clear(vars)?(\s+all)?", text):
            self.values = dict(self._known)
        elif not (found := ASSIGNMENT.fullmatch(text)) or _keyword(statement) in (
            "while",
            "switch",
        ):
            raise UnknownError(statement)
        elif found[1].startswith("["):
            self._assign_several(re.findall(r"[\w.~]+", found[1]), found[2].strip(), statement)
        else:
            self._assign(found[1], found[2].strip(), statement)

    def _assign_several(self, names: list[str], function: str, statement: Statement) -> None:
        """Interpret `[a, b] = f`. Only MATPOWER's `idx_` functions (column numbers) are known."""
        given = NUMBERED.get(function.removesuffix("()"), "").replace("|", "").split()
        for k, name in enumerate(names):
            constant = given[k] if k < len(given) else name
            known = given and constant in CONSTANTS and "." not in name
            value = self._known[constant] if known else UnknownError(statement)
            self.values[name.partition(".")[0]] = value

    def _assign(self, target: str, expression: str, statement: Statement) -> None:
        reader, holder = Reader(tokens(target), self.values), self.values
        name = reader.take()
        while reader.next() == ".":
            if not isinstance(struct := holder.get(name, {}), dict):
                return  # it is unknown already
            holder[name] = dict(struct)  # a copy, as another name may share the struct
            holder = holder[name]
            reader.take()
            name = reader.take()
        if not name.isidentifier():
            raise UnknownError(statement)
        if not reader.next() and (listed := _plain_matrix(expression)) is not None:
            holder[name] = listed
            return
        right = Reader(tokens(expression), self.values)
        if reader.next() or not expression.endswith("]"):
            self.changed.add(name)
        try:
            value = right.whole()
            holder[name] = _with_part(holder.get(name), reader, value) if reader.next() else value
        except UnknownError as earlier:
            holder[name] = earlier
        except FAILURES:
            holder[name] = UnknownError(statement)

    def _value(self, text: str) -> Array:
        return Reader(tokens(text), self.values).whole()


def _keyword(statement: Statement) -> str:
    return re.split(r"\W", statement.text, maxsplit=1)[0]


def _branches(
    head: Statement, pending: Iterator[Statement]
) -> list[tuple[Statement, list[Statement]]]:
    """Each `for`, `if`, `elseif` or `else` of a block, with its statements."""
    branches, depth = [(head, [])], 0
    for statement in pending:
        keyword = _keyword(statement)
        depth += (keyword in ("for", "if", "while", "switch", "try")) - (
            keyword in ("end", "endif", "endfor")
        )
        if depth < 0:
            return branches
        if not depth and keyword in ("elseif", "else"):
            branches.append((statement, []))
        else:
            branches[-1][1].append(statement)
    raise UnknownError(head)


def _plain_matrix(text: str) -> Array | None:
    """Parse a matrix of number literals quickly. Return None for any other expression."""
    if found := PLAIN_MATRIX.fullmatch(text):
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", found[1])]
        with suppress(ValueError):
            return np.array([row for row in rows if row], dtype=float, ndmin=2)
    return None


def _with_part(matrix: Any, target: Reader, value: Array) -> Array:
    """Return `matrix` after `matrix(...) = value`. It grows as needed, and `[]` deletes rows."""
    if isinstance(matrix, UnknownError):
        raise matrix
    matrix = np.zeros((0, 0)) if matrix is None else matrix
    index = target.index(matrix)
    target.take("")
    if len(index) == 1 and min(matrix.shape) <= 1:
        index = (np.array([0]), index[0]) if len(matrix) <= 1 else (index[0], np.array([0]))
    rows, columns = list(index)
    if value.shape == (0, 0) and len(set(columns)) == matrix.shape[1]:
        return np.delete(matrix, rows, axis=0)
    more = [
        (0, max(0, k.max(initial=-1) + 1 - n)) for k, n in zip(index, matrix.shape, strict=True)
    ]
    grown = np.pad(1.0 * matrix, more)
    if value.size > 1 and 1 in value.shape and 1 in (len(rows), len(columns)):
        value = value.reshape(len(rows), len(columns))
    if value.size != 1 and value.shape != (len(rows), len(columns)):
        raise ValueError("the sizes differ")
    grown[np.ix_(rows, columns)] = value
    return grown
