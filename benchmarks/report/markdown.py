"""Markdown tables, with special characters escaped."""

import math
import re
from typing import Any


def escaped(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    text = " ".join(str(value).split()).replace("&", "&amp;").replace("<", "&lt;")
    return re.sub(r"([\\|*`\[\]]|(?<!\w)_)", r"\\\1", text)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def markdown_table(table: Any) -> str:
    """Return a DataFrame as a Markdown table, without its index."""
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(escaped, row))} |" for row in rows)
