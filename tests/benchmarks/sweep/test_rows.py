"""No row of results.csv is lost, and no two things are ranked as one."""

from pathlib import Path

import pandas as pd
import pytest

from gridid.benchmarks.report.origins import told_apart
from gridid.benchmarks.sweep.store import read_results

NETWORK = "from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\ns,a,{},0.5,100,30\na,b,0.3,0.2,80,20\n"
FEEDER = "feeder=file feeder.kv=11 feeder.path="


def write_network(path, version):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(NETWORK.format(0.4 * version))


def write_loads(path, version):
    times = pd.date_range("2024-01-01", periods=192, freq="15min")
    homes = {f"h{k}": [1 + (t * k * version) % 7 for t in range(192)] for k in (1, 2, 3)}
    pd.DataFrame({"timestamp": times, **homes}).to_csv(path, index=False)


def column(name, folder="out"):
    return list(read_results(Path(folder))[name])


def test_settings_are_part_of_a_rows_identity(run):
    run("method=lasso method.penalty=0.1,1,3")
    run("method=lasso method.penalty=2")
    run("method=lasso method.penalty=3.0 --force")
    assert column("method_settings") == ["penalty=0.1", "penalty=1", "penalty=2", "penalty=3.0"]


@pytest.mark.parametrize(
    ("write", "settings"),
    [(write_network, f"{FEEDER}mine.csv"), (write_loads, "loads=file loads.path=mine.csv")],
)
def test_the_rows_of_an_edited_file_are_replaced(run, write, settings):
    run("method=tls")
    write("mine.csv", 1)
    run(f"{settings} method=ols,tls seed=0,1")
    assert "Rows removed" not in run(f"{settings} seed=2")[1]
    before = column("scenario")
    write("mine.csv", 2)
    assert "file has changed: 5." in run(f"{settings} seed=0,3")[1]
    assert len(column("scenario")) == 3 and set(column("scenario")) & set(before) == {before[0]}


def test_another_file_of_the_same_name_is_another_feeder(run, gridid):
    for version, folder in enumerate("ab", 1):
        write_network(f"{folder}/net.csv", version)
        run(f"{FEEDER}{folder}/net.csv")
    assert column("feeder") == ["net", "net"]
    hashes = [text.partition("@")[2] for text in column("feeder_file")]
    assert f"net ({hashes[0]}), net ({hashes[1]})" in gridid("report", "out", "--alone")[1]


def test_a_reused_row_goes_by_its_files_present_place(run):
    write_network("a/net.csv", 1)
    run(f"{FEEDER}a/net.csv")
    Path("a").rename("b")
    assert "1 reused" in run(f"{FEEDER}b/net.csv")[1]
    write_network("b/net.csv", 2)
    run(f"{FEEDER}b/net.csv")
    assert [text.partition("@")[0] for text in column("feeder_file")] == ["../b/net.csv"]


def test_two_classes_of_one_name_are_two_methods(run, scaling):
    def errors():
        return dict(zip(column("method"), [round(e, 2) for e in column("tve_x")], strict=True))

    scaling("old", 1.1)
    scaling("new", 1.9)
    run("method=old.py:Mine,new.py:Mine")
    assert errors() == {"old.py:Mine": 0.1, "new.py:Mine": 0.9}
    run("method=new.Mine")
    assert errors() == {"old.py:Mine": 0.1, "new.py:Mine": 0.9}


def test_they_are_so_across_sweeps_and_folders_too(run, scaling):
    scaling("old", 1.1)
    scaling("new", 1.9)
    for target in ("old.py:Mine", "new.py:Mine", "./old.py:Mine"):
        run(f"method={target}")
    assert column("method") == ["new.py:Mine", "Mine"]
    for name in ("old", "new"):
        run(f"method={name}.py:Mine prepared=both output={name}-rows")
    rows = pd.concat(map(read_results, [Path("old-rows"), Path("new-rows")]), ignore_index=True)
    assert list(told_apart(rows)["method"]) == [
        f"{name}.py:Mine{form}" for name in ("old", "new") for form in ("", "+prepared")
    ]


def test_a_class_does_not_pass_for_a_built_in_method(run, module):
    module("fake", "from gridid.methods import TLS\nclass joint_ml(TLS): pass")
    assert "(ours)" not in run("method=fake.py:joint_ml")[1]
    assert column("method") == ["fake.py:joint_ml"]


@pytest.mark.parametrize("edited", ["net", "copy"])
def test_a_file_keeps_its_rows_when_its_twin_is_edited(run, edited):
    for name in ("net", "copy"):
        write_network(f"{name}.csv", 1)
        run(f"{FEEDER}{name}.csv")
    assert list(told_apart(read_results(Path("out")))["feeder"]) == ["copy", "copy"]
    write_network(f"{edited}.csv", 2)
    run(f"{FEEDER}{edited}.csv")
    assert sorted(column("feeder")) == ["copy", "net"] and len(set(column("scenario"))) == 2


def test_the_rows_come_back_when_an_edited_table_is_moved_away(run):
    run("seed=0,1")
    read_results(Path("out")).assign(note="mine").to_csv("out/results.csv", index=False)
    assert "move it away" in run("seed=2")[2]
    Path("out/results.csv").rename("out/notes.csv")
    assert run("seed=2")[0] == 0 and column("seed") == [0, 1, 2]


def test_a_report_says_if_other_code_of_the_same_name_is_left_out(run, gridid, scaling):
    for folder, factor in {"mine": 1.1, "theirs": 1.9}.items():
        scaling("method", factor)
        run(f"method=method.py:Mine output={folder}")
    assert "Mine in mine is left out of 1 cell" in gridid("report", "mine", "theirs", "--alone")[2]


def test_files_of_one_name_in_several_working_folders_are_several_methods(
    run, scaling, monkeypatch
):
    root = Path.cwd()
    for folder, factor in [("a", 1.1), ("b", 1.2), ("c", 1.3), ("b", 1.5), ("c", 1.6), ("a", 1.4)]:
        scaling("mine", factor)
        (root / folder).mkdir(exist_ok=True)
        (root / "mine.py").replace(root / folder / "mine.py")
        with monkeypatch.context() as patch:
            patch.chdir(root / folder)
            patch.syspath_prepend(root / folder)
            assert run("method=mine.py:Mine output=../out")[0] == 0
    assert [round(error, 2) for error in column("tve_x")] == [0.5, 0.6, 0.4]
    assert len(set(column("method"))) == 3
