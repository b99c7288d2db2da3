"""Splitting MATLAB source into statements and tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# After a name, a bracket or a dot, an apostrophe transposes. Anywhere else it starts a string.
TEXT_OR_COMMENT = re.compile(r"""(?<![\w)\]}.'])('(?:[^']|'')*'|"[^"]*")|[%#].*""")
TOKEN = re.compile(
    r"""([ \t]*)(
        (?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eE][-+]?\d+)? | [A-Za-z]\w* | "" | \.[*/^'] | [=~!<>]=
        | && | \|\| | [-+*/^'()\[\]{},;:.=<>~!&|@\\\n]
    )""",
    re.VERBOSE,
)


class Statement(NamedTuple):
    line: int
    text: str


class Token(NamedTuple):
    """A token, and whether a space precedes it, which may start a new entry inside brackets."""

    text: str
    spaced: bool


def statements(text: str) -> Iterator[Statement]:
    """Yield each statement without comments, and with `""` in place of each string literal."""
    text = re.sub(
        r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text
    )
    depth, start, pieces = 0, 0, []
    for number, line in enumerate(text.splitlines(), 1):
        code = TEXT_OR_COMMENT.sub(lambda found: '""' if found[1] else "", line)
        code, continued, _ = code.partition("...")
        for piece in re.split(r"([\[\]{}(),;\n])", code + (" " if continued else "\n")):
            depth += (piece in ("[", "{", "(")) - (piece in ("]", "}", ")"))
            if depth or piece not in (",", ";", "\n"):
                start = start or (number if piece.strip() else 0)
                pieces.append(piece)
                continue
            if start:
                yield Statement(start, "".join(pieces).strip())
            start, pieces = 0, []
    if start:
        yield Statement(start, "".join(pieces).strip())


def tokens(text: str) -> list[Token]:
    found, at, text = [], 0, text.rstrip()
    while at < len(text):
        if not (token := TOKEN.match(text, at)):
            raise SyntaxError(text[at])
        found.append(Token(token[2], bool(token[1])))
        at = token.end()
    return found
