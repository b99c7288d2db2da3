"""Writing figures into the README and the docs, each between `<!--NAME-->` and `<!--/-->`.

Markdown takes a line that begins with a comment for HTML, and so ends the paragraph there. Within a
sentence, a marker therefore has to follow a word of its line.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from ...feeders.errors import InputError

QUOTATION = re.compile(r"(?s)<!--(\w+)-->.*?<!--/-->")


def quoting_pages(root: Path) -> list[Path]:
    pages = [root / "README.md", *sorted((root / "docs").rglob("*.md"))]
    return [page for page in pages if QUOTATION.search(page.read_text("utf-8"))]


def filled_in(page: Path, figures: Mapping[str, str]) -> str:
    """Return the page's text, with each figure that it quotes as it is in `figures`."""
    text = page.read_text("utf-8")
    if unknown := set(QUOTATION.findall(text)) - figures.keys():
        raise InputError(f"{page} quotes {min(unknown)}, which publishing/figures.py does not give")
    return QUOTATION.sub(lambda found: f"<!--{found[1]}-->{figures[found[1]]}<!--/-->", text)
