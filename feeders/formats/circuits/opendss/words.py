"""The statements of a script and their words, split as OpenDSS splits them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ....engine import QUOTES, quoted

_QUOTED = "|".join(
    rf"{re.escape(start)}[^{re.escape(end)}]*{re.escape(end)}?" for start, end in QUOTES.items()
)
TOKEN = re.compile(rf"[ \t]*(?:({_QUOTED})|((?:(?!//)[^ \t,=!])*))[ \t]*([,=]?)")
VARIABLE = re.compile(r"@[^.^]+")


class Word(NamedTuple):
    """`name=value`, or a value alone. OpenDSS evaluates a quoted number as an expression."""

    name: str
    value: str
    in_quotes: bool = False

    def __str__(self) -> str:
        value = quoted(self.value) if self.in_quotes or not self.value else self.value
        if not self.name:
            return value
        plain = re.fullmatch(r"[\w%.@-]+", self.name)
        return f"{self.name if plain else quoted(self.name)}={value}"


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line outside a block comment, with its number."""
    in_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", line).strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        else:
            yield number, line


def words_of(line: str, variables: Mapping[str, Word]) -> list[Word]:
    """The words before any comment, with `variables` filled in. Names are in lower case."""
    words, name, at = [], "", 0
    while line[at:].strip() and not line[at:].lstrip().startswith(("!", "//")):
        token = TOKEN.match(line, at)
        assert token is not None  # every part of it is optional
        in_quotes, at = token[1] is not None, token.end()
        value = token[1][1:].removesuffix(QUOTES[token[1][0]]) if in_quotes else token[2]
        if token[3] == "=" and not name:
            name = value.lower()
        else:
            words.append(filled_in(Word(name, value, in_quotes), variables))
            name = ""
    return words


def filled_in(word: Word, variables: Mapping[str, Word]) -> Word:
    found = VARIABLE.match(word.value)
    if not found or found[0].lower() not in variables:
        return word
    known = variables[found[0].lower()]
    value = known.value + word.value[found.end() :]
    return Word(word.name, value, word.in_quotes or known.in_quotes)


def full_name(written: str, names: Sequence[str]) -> str | None:
    """Expand an abbreviation as OpenDSS does: an exact match, else the first name it begins."""
    written = written.lower()
    if written in names:
        return written
    return next((name for name in names if written and name.startswith(written)), None)


def fully_named(words: Sequence[Word], names: Sequence[str]) -> list[Word]:
    """Return `words` with full names. An unnamed value takes the name after the previous word's.

    An unknown name is left as it is, and the first empty value ends the statement.
    """
    with_names, position = [], -1
    for word in words:
        if not word.value:
            break
        if word.name:
            name = full_name(word.name, names)
        else:
            name = names[position + 1] if position + 1 < len(names) else None
        position = names.index(name) if name else len(names)
        with_names.append(word._replace(name=name or word.name))
    return with_names
