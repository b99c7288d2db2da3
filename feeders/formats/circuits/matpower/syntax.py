"""MATLAB's text as statements, and a statement as tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# After a name, a bracket or a dot, an apostrophe transposes. Anywhere else it starts a text.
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
    """Within square brackets, a space before a token may start a new entry."""

    text: str
    spaced: bool


def statements(text: str) -> Iterator[Statement]:
    """Each statement without its comments, and with `""` for each text in it."""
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
