"""The papers that are slow to measure are drawn and judged from stored cases of a quick run.

After a change of their settings, cases or columns, run this file as a script to store them again.
"""

import gzip
import json
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest

from gridid.benchmarks.publishing.studies import Study
from gridid.benchmarks.reproduction.measuring import measurements_of, table_of
from gridid.benchmarks.reproduction.paper import Paper, study_in
from gridid.benchmarks.sweep.fingerprint import Fingerprints

STORED = Path(__file__).with_name("stored")
COMMITTED = Path(__file__).parents[3] / "results" / "papers"
PAPERS = {"ardakanian": "ardakanian2019", "guo": "guo2022", "xu": "xu2020"}


def restored(name, folder):
    """Put the paper's stored cases in `folder`, as if the present code had measured them."""
    records = json.loads(gzip.decompress((STORED / f"{name}.cases.gz").read_bytes()))
    cases = measurements_of(Paper.load(name, quick=True), folder, Fingerprints())
    folder.mkdir(parents=True, exist_ok=True)
    for one in cases:
        assert one.path.stem in records, f"a case is not stored; run python {__file__}"
        one.path.write_text(json.dumps(records[one.path.stem] | {"code": one.code.digest}))
    return cases


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return [
        one for name in PAPERS.values() for one in restored(name, tmp_path_factory.mktemp(name))
    ]


@pytest.fixture
def spoiling(cases):
    """What a study's `function` yields from its rows, and with `value` in some of one column."""

    def before_and_after(study, function, rows, column, value):
        module = f"gridid.benchmarks.papers.{study}"
        settings = Paper.load(PAPERS[study.partition(".")[0]], quick=True).settings
        table = table_of([one for one in cases if one.module == module]).assign(added=False)
        spoiled = table.assign(**{column: table[column].mask(table.eval(rows), value)})
        return [list(getattr(study_in(module), function)(settings, t)) for t in (table, spoiled)]

    return before_and_after


@pytest.mark.parametrize("name", PAPERS.values())
def test_a_paper_gets_the_files_claims_and_findings_that_are_published(gridid, name):
    restored(name, Path("out/cases"))
    settings = ["--quick", "--out", "out", "mlflow.enabled=false", "hydra/launcher=basic"]
    status, out, _ = gridid("reproduce", name, *settings)
    assert status == 0 and " 0 measured" in out
    files = {path.name for path in Path("out", name).iterdir()} - {"ranges.csv"}
    assert files == {path.name for path in (COMMITTED / name).iterdir()} - {"ranges.csv"}
    for file in (file for file in files if file.endswith(".csv")):
        drawn, published = (pd.read_csv(root / name / file) for root in (Path("out"), COMMITTED))
        assert len(drawn) and list(drawn) == list(published), file
    for file, column in {"claims.csv": "claim", "extensions.csv": "extension"}.items():
        made, published = (pd.read_csv(root / file) for root in (Path("out"), COMMITTED))
        assert list(made[column]) == list(published[column][published["paper"] == name])
    assert not re.search(r"\b(nan|inf)\b", Path("out", name, "README.md").read_text("utf-8"))


def test_each_studys_quickest_case_is_measured_into_the_columns_that_are_stored(cases):
    slowest_first = sorted(cases, key=lambda one: -json.loads(one.path.read_bytes())["seconds"])
    for module, one in {one.module: one for one in slowest_first}.items():
        measured = study_in(module).measure(one.settings, **one.case)
        assert {*one.case, *measured} == set(one.table()), f"{module}; run python {__file__}"


@pytest.mark.parametrize(
    ("study", "rows", "column", "value", "claims"),
    [
        ("ardakanian.properties", "feeder == '34 buses'", "rank", 80, ["rank .*34 buses"]),
        ("ardakanian.exact", "method == 'adaptive lasso'", "M2", 50, ["beats .*34 buses"]),
        ("ardakanian.exact", "method == 'lasso'", "entries off", 2, ["Both lassos"]),
        (
            "ardakanian.noise",
            "method == 'adaptive lasso' and unit == 'V'",
            "relative_error",
            0.02,
            ["adaptive lasso bears a voltage noise", "more noise than"],
        ),
        ("ardakanian.events", "kind == 'trip'", "on time", False, ["detected .*the trip"]),
        ("ardakanian.events", "kind == 'switching'", "M1", 0.5, ["A few samples .*13 buses"]),
        ("guo.linearised", "method == 'nonlinear, with library'", "x_ohm", 1, ["linearised"]),
        ("guo.topology", "feeder == 'ieee37'", "jaccard", 0.9, ["clustering .*37 buses"]),
        (
            "guo.impedances",
            "feeder == 'ieee13' and method != 'true' and line == 3",
            "r_ohm",
            1,
            ["sweep .*13 buses"],
        ),
        ("guo.relaxation", "solver == 'conic'", "ratio", 1e-7, ["relaxation is exact"]),
        ("xu.configurations", "configuration == 8", "configuration", 9, ["nine radial"]),
        ("xu.residuals", "figure == 'fig6' and seed == 1", "configuration_2", 0, ["Laplace"]),
        (
            "xu.errors",
            "axis == 'samples' and value == 1 and of == 'x'",
            "mape_percent",
            70,
            ["1 s"],
        ),
        ("xu.control", "control == 'data-driven'", "lowest", 0.94, ["data-driven controller"]),
        ("xu.control", "control == 'model-based'", "lowest", 0.96, ["model-based controller"]),
    ],
)
def test_spoiled_rows_overturn_their_claims_alone(spoiling, study, rows, column, value, claims):
    before, after = spoiling(study, "judge", rows, column, value)
    flipped = [old for old, new in zip(before, after, strict=True) if old.holds != new.holds]
    for claim, pattern in zip(flipped, claims, strict=True):
        assert claim.holds and re.search(pattern, claim.name)


@pytest.mark.parametrize(
    ("study", "rows", "column", "value", "words"),
    [
        ("ardakanian.exact", "nodes == 'Algorithm 1'", "M2", 77, "M2 is 77 / 77 / 77 / 77 S"),
        ("ardakanian.noise", "unit == 'pu' and sigma == 1e-4", "relative_error", 0.77, "by 77%."),
        ("ardakanian.events", "kind == 'switching of ideal switches'", "M1", 77, "an M1 of 77 S"),
        ("ardakanian.false_alarms", "noise == 'laplace'", "false alarms (%)", 77, "to 77.00% of"),
        ("ardakanian.updates", "model == 'one line far off'", "before", 77, "M2 from 77 to"),
        ("guo.other_settings", "method == 'laplacian_sweep'", "jaccard", 0.77, "0.77 with gridid"),
    ],
)
def test_a_finding_reports_its_rows(spoiling, study, rows, column, value, words):
    before, after = spoiling(study, "findings", rows, column, value)
    assert words in str(after) and words not in str(before)


@pytest.mark.parametrize(
    ("study", "function", "rows", "column", "name"),
    [
        ("ardakanian.exact", "draw", "`tuned on` == 'truth'", "M1", "table2"),
        ("ardakanian.exact", "draw_extensions", "`tuned on` != 'truth'", "M1", "untuned"),
        ("ardakanian.noise", "draw", "unit == 'V'", "M2", "fig3"),
        ("ardakanian.noise", "draw_extensions", "unit == 'pu'", "M2", "noise_per_unit"),
        ("guo.topology", "draw", "method == 'clustering'", "jaccard", "topology"),
        ("xu.errors", "draw", "axis == 'snr_db'", "mape_percent", "fig8"),
        ("xu.control", "draw", "control == 'none'", "mape_X_percent", "fig11"),
    ],
)
def test_an_exhibit_shows_its_rows_and_no_others(spoiling, study, function, rows, column, name):
    def moved_by(spoiled):
        exhibits = zip(*spoiling(study, function, spoiled, column, 77), strict=True)
        return [old.name for old, new in exhibits if not old.data.equals(new.data)]

    assert moved_by(rows) == [name] and name not in moved_by(f"not ({rows})")


def test_guos_table_of_other_settings_keeps_the_feeders_and_the_methods_apart(spoiling):
    rows = "feeder == 'ieee69' and method == 'laplacian_sweep'"
    _, (exhibit,) = spoiling("guo.other_settings", "draw_extensions", rows, "jaccard", 77)
    means = exhibit.data.melt(["feeder", "loads"], var_name="method")
    assert list(means["value"] == 77) == list(means.eval(rows)) and means.eval(rows).any()


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for name in PAPERS.values():
            Study(Path(scratch), f"papers/{name}", quick=True).compute([])
            shutil.copy(Path(scratch, "papers", f"{name}.cases.gz"), STORED)
