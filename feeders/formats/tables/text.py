"""Decoding text, and normalising names for comparison."""

import codecs
import unicodedata

from ...errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(raw: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark or by the zero bytes of UTF-16, or None."""
    if marked := next((name for mark, name in MARKS.items() if raw.startswith(mark)), None):
        return marked
    even, odd = raw[:64:2].count(0), raw[1:64:2].count(0)
    if max(even, odd) > len(raw[:64]) // 4 and min(even, odd) <= 1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decoded(raw: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text in `raw`, and a note if its encoding had to be assumed."""
    marked = marked_encoding(raw) if not encoding or raw.startswith(tuple(MARKS)) else None
    try:
        return raw.decode(marked or encoding or "utf-8"), None
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding}; use a name such as cp1251") from error
    except UnicodeDecodeError as error:
        if marked or encoding or not raw[: error.start].isascii():
            line, assumed = raw.count(b"\n", 0, error.start) + 1, marked or encoding or "UTF-8"
            raise InputError(
                f"line {line} of the file is not {assumed}; save it in one encoding"
            ) from error
    note = (
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give "
        "its encoding."
    )
    return raw.decode("cp1252", errors="replace"), note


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
