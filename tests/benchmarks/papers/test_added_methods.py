"""A user's method joins a paper's figures, gets no more than the paper's, and changes nothing."""

from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest

from gridid.benchmarks.reproduction.added_methods import inputs_for
from gridid.methods import Needs, NotApplicableError

MINE = """
    import numpy as np
    from gridid.methods import Estimate, Method, Needs

    class OneOhm(Method):
        needs = Needs(topology="known")

        def fit(self, data, prior):
            source = data.buses.index(data.source)
            assert data.angle_deg is None and np.isnan(data.p_kw[:, source]).all()
            tree = prior.topologies[0].tree
            return Estimate.from_tree(tree, np.full(len(tree.edges), 1 + 1j))

    class Broken(OneOhm):
        def fit(self, data, prior):
            raise ValueError("<b>oops</b>")
"""
LIN = ["reproduce", "lin2021", "--quick", "--out", "papers", "mlflow.enabled=false"]
LIN += ["hydra/launcher=basic"]


@pytest.mark.usefixtures("no_pdfs")
@pytest.mark.slow
def test_methods_join_the_figures_and_reuse_the_papers_cases(gridid, lins_quick_cases):
    lins_quick_cases("papers")
    Path("added_methods.py").write_text(dedent(MINE))
    assert gridid(*LIN)[0] == 0
    cases, claims = len(list(Path("papers/cases").iterdir())), Path("papers/claims.csv").read_text()
    extensions = Path("papers/extensions.csv").read_text()

    status, out, err = gridid(*LIN, "method=added_methods.OneOhm,added_methods.Broken,patopa")
    assert status == 1 and f"{cases} reused" in out and "oops" in err
    assert Path("papers/claims.csv").read_text() == claims
    assert Path("papers/extensions.csv").read_text() == extensions
    for name in ("table1", "fig1", "fig2"):
        text = Path(f"papers/lin2021/{name}.csv").read_text()
        assert "OneOhm" in text and "Broken" not in text and "patopa" not in text
    lines = pd.read_csv("papers/lin2021/fig1.csv")
    assert set(lines.query("method == 'OneOhm'")["x_ohm"]) == {1}
    page = Path("papers/lin2021/README.md").read_text("utf-8")
    assert "it needs angles" in page and "oops" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("needs", "reason"),
    [
        (Needs(signals="phasor"), "angles"),
        (Needs(topology="known"), "the topology"),
        (Needs(topology="candidates"), "candidate topologies"),
        (Needs(rx_library=True), "R/X ratios"),
        (Needs(accuracy=True), "accuracy"),
        (Needs(signals="homes"), "low-voltage"),
        (Needs(min_samples=301), "301 samples"),
    ],
)
def test_an_added_method_is_refused_what_the_papers_methods_lack(scenario, needs, reason):
    with pytest.raises(NotApplicableError, match=reason):
        inputs_for(needs, *scenario().inputs(Needs()))


def test_an_added_method_gets_only_what_it_declares(scenario):
    all_of_it = scenario().inputs(Needs(signals="phasor", topology="known", accuracy=True))
    data, prior = inputs_for(Needs(), *all_of_it)
    assert data.angle_deg is None and not prior.topologies and prior.accuracy is None
    assert np.array_equal(data.voltage_v, all_of_it[0].voltage_v)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["yu", "samples=10"], "leave out samples=10"),
        (["yu", "prepared=true"], "give method=NAME too"),
        (["tuning", "method=ols"], "only the papers' figures"),
    ],
)
def test_a_paper_keeps_its_own_settings(gridid, words, message):
    status, _, err = gridid("reproduce", *words)
    assert status == 2 and message in err
