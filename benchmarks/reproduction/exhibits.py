"""Writing the files of a figure or a table."""

from pathlib import Path

from ...feeders.formats.writing import csv_text, write_atomically
from ..report.column import column_pdf
from ..report.markdown import markdown_table
from ..report.plotting import as_png
from .study import Exhibit


def write_exhibit(exhibit: Exhibit, folder: Path, quick: bool) -> str:
    """Write the exhibit's CSV and any figure files, and return its Markdown."""
    name, caption, data, figure, _ = exhibit
    data = data.drop(columns="added", errors="ignore")
    write_atomically(folder / f"{name}.csv", csv_text(data, "%.6g"))
    if figure is None:
        return f"{caption} ([data]({name}.csv))\n\n{markdown_table(data)}"
    if quick:
        figure.supxlabel("reduced run", color="#888888", fontsize=8)
    write_atomically(folder / f"{name}.png", as_png(figure))
    write_atomically(folder / f"{name}.pdf", column_pdf(figure))
    return f"![{name}]({name}.png)\n\n{caption} ([PDF]({name}.pdf), [data]({name}.csv))"
