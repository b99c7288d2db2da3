"""Decoding text, and normalising names for comparison."""

import re
import unicodedata

from ...errors import InputError

MARKED = ("utf-8-sig", "utf-16", "utf-32")  # these begin with a byte-order mark
ENCODINGS = (*MARKED, "ascii", "utf-8", "utf-16-le", "utf-16-be", "cp1252")
SHORTEST_SAMPLE = 16  # bytes that show UTF-16 without a mark
ASSUMED = (
    "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give its encoding."
)


def encoding_of(raw: bytes) -> str | None:
    """Return which of `ENCODINGS` the start of `raw` is in, or None if it looks binary."""
    import chardet

    # The first letter beyond ASCII decides. That is quick, and a file in two encodings then fails
    # to decode.
    first_letter = next(re.finditer(rb"[\0-\x7f]*[\x80-\xff]*", raw))
    enough = max(first_letter.end() + 1, SHORTEST_SAMPLE)
    found = chardet.detect(raw, max_bytes=enough, include_encodings=ENCODINGS, compat_names=False)
    return found["encoding"]


def decoded(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text in `raw`, and a note if its encoding had to be assumed.

    A byte-order mark overrules `encoding`.
    """
    name = encoding_of(raw) or "cp1252"
    if encoding and name not in MARKED:
        name = encoding
    elif name == "cp1252":  # a file in another code page has bytes that this one lacks
        return raw.decode(name, errors="replace"), ASSUMED
    try:
        return raw.decode(name), None
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding}; use a name such as cp1251") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} of the file is not {name.upper()}; save it in one encoding"
        ) from error


def folded(name: str) -> str:
    """Return a key for `name` that ignores case, width, spacing and invisible characters."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    if not (plain.isascii() and plain.isprintable()):
        plain = "".join(letter for letter in plain if not _is_invisible(letter))
    return " ".join(plain.split())


def spelled_out(name: str) -> str:
    """`name` in quotes, with a code for each character that cannot be seen."""
    return "'" + "".join(ascii(c)[1:-1] if _is_invisible(c) else repr(c)[1:-1] for c in name) + "'"


def _is_invisible(letter: str) -> bool:
    if unicodedata.category(letter) in ("Cf", "Cc"):
        return not letter.isspace()
    marks = ("VARIATION SELECTOR", "COMBINING GRAPHEME JOINER", "FILLER")
    return any(mark in unicodedata.name(letter, "") for mark in marks)
