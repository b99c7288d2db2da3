import sys
from textwrap import dedent

import pytest

FAULTY = """
    import os, time
    from dataclasses import replace
    from gridid.methods import OLS, Estimate, NotApplicableError

    class Raises(OLS):
        def fit(self, data, prior):
            raise ValueError("=1+1 <b>went</b> wrong")

    class Hangs(OLS):
        def fit(self, data, prior):
            time.sleep(60)

    class Dies(OLS):
        def fit(self, data, prior):
            os.abort() if len(data.buses) > 8 else os._exit(3)

    class Declines(OLS):
        def fit(self, data, prior):
            raise NotApplicableError("not today")

    class Biased(OLS):
        def fit(self, data, prior):
            lines = super().fit(data, prior).lines
            return Estimate(tuple(replace(line, x_ohm=1.05 * line.x_ohm) for line in lines))

    class DropsALine(OLS):
        def fit(self, data, prior):
            return Estimate(super().fit(data, prior).lines[:-1])
"""


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    """A user's module `faulty`, in the working folder."""
    (tmp_path / "faulty.py").write_text(dedent(FAULTY))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("faulty", None)


@pytest.fixture
def run(gridid):
    """A small serial sweep into `out`, with no MLflow unless a setting asks for it."""
    usual = (
        "feeder=ieee8 method=ols samples=40 output=out mlflow.enabled=false hydra/launcher=basic"
    )
    return lambda settings="": gridid("run", *usual.split(), *settings.split())
