"""What a report writes for a paper fits one."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from gridid.benchmarks.cli import main
from gridid.benchmarks.report.entrants import papers
from gridid.benchmarks.sweep.store import read_results

DOCUMENT = r"""\documentclass[journal]{IEEEtran}\usepackage{booktabs,graphicx}\begin{document}
\input{protocol}\input{compact}
\begin{figure}\includegraphics{figures/ranking_phasor_blind_fully}\end{figure}
\bibliographystyle{IEEEtran}\bibliography{references}\end{document}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("manuscript")
    settings = "feeder=ieee8,ieee13 samples=40 noise.level=0.001,0.01 mlflow.enabled=false"
    settings = [*settings.split(), "hydra/launcher=basic", f"output={out}"]
    assert main(["run", "method.only=[ols,lindistflow]", *settings]) == 0
    assert main(["run", "method=gridid.methods.TLS", "method.name='[50%_&]'", *settings]) == 0
    assert main(["report", str(out)]) == 0
    return out / "report"


@pytest.mark.slow
def test_every_figure_is_a_column_wide_with_its_fonts(folder):
    pdfs = {path.stem: path.read_bytes() for path in folder.glob("figures/*.pdf")}
    assert {path.stem for path in folder.glob("figures/*.png")} < pdfs.keys()
    for pdf in pdfs.values():
        boxes = re.findall(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]", pdf)
        assert boxes and all(245 < float(w) <= 252 and float(h) < 650 for w, h in boxes)
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_the_compact_table_has_each_feeders_error_and_the_best_in_bold(folder):
    rows = read_results(folder.parent).query("feeder == 'ieee13' and track == 'phasor-blind'")
    errors = 100 * rows["tve_lines"].clip(upper=1).groupby(rows["method"]).prod() ** 0.5
    table = (folder / "compact.tex").read_text().split("Phasors")[2]
    assert "Impedances" in table and r"Method & ieee8 & ieee13 & All \\" in table
    cells = [line.split(" & ")[2] for line in table.splitlines() if " & " in line][1:]
    shown = [f"{error:.2g}" for error in sorted(errors)]
    assert sorted(cells) == sorted([rf"\textbf{{{shown[0]}}}", shown[1]])


def test_the_protocol_says_what_each_method_was_given(folder):
    text = " ".join((folder / "protocol.tex").read_text().split())
    assert re.search(r"power at the source was used by [^.]*ols", text)
    assert "true R/X ratios" in text


def test_the_references_are_those_of_the_methods_shown(folder):
    cited = set(re.findall(r"\\cite\{(\w+)\}", (folder / "protocol.tex").read_text()))
    listed = set(re.findall(r"@\w+\{(\w+),", (folder / "references.bib").read_text()))
    assert cited == listed == {"gridid", "yu2018", "xu2020"}
    shipped = Path(__file__).parents[3] / "benchmarks" / "report" / "references.bib"
    assert all(f"{{{key}," in shipped.read_text() for key in papers())
    assert papers()["lin2021"] == ["alternating_min", "alternating_min_records", "zero_injection"]


def test_it_compiles_in_ieeetran_and_fits(folder):
    if not shutil.which("kpsewhich") or subprocess.run(["kpsewhich", "IEEEtran.cls"]).returncode:
        pytest.skip("LaTeX with IEEEtran is not installed")
    (folder / "paper.tex").write_text(DOCUMENT)
    for program in ("pdflatex -halt-on-error", "bibtex", *["pdflatex -halt-on-error"] * 2):
        subprocess.run([*program.split(), "paper"], cwd=folder, check=True, capture_output=True)
    log = (folder / "paper.log").read_text("latin-1")
    assert "Overfull" not in log and "Citation" not in log
