"""Extensions: ZI with a ridge of its own, and both methods with the defaults that gridid ranks."""

from collections.abc import Iterator

import pandas as pd

from ....methods import AlternatingMin, ZeroInjection
from ...reproduction.checks import listed
from ...reproduction.claims import Finding
from ...reproduction.study import Case, Exhibit, fitted, grid, median
from .errors import errors_of
from .exhibits import tve_table
from .observability import PLAIN
from .settings import Settings

VALIDATED, AM, ZI = "ZI, cross-validated", "AM, as ranked", "ZI, as ranked"


def cases(settings: Settings) -> list[Case]:
    return grid(observability=settings.observabilities, seed=range(settings.runs))


def measure(settings: Settings, observability: float, seed: int) -> pd.DataFrame:
    scenario = settings.scenario(observability, seed)
    methods = {
        VALIDATED: ZeroInjection(**PLAIN),
        AM: AlternatingMin(alpha=settings.alpha, penalty=settings.penalty),
        ZI: ZeroInjection(),
    }
    return pd.DataFrame(
        {"method": name} | errors_of(fitted(method, scenario), scenario)
        for name, method in methods.items()
    )


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    caption = "**Table I with gridid's defaults.**"
    closed = "its methods also read the source's power, which the paper's do not"
    yield Exhibit("as_ranked", caption, tve_table(table, {}), closed=closed)


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    def tve(method: str) -> str:
        errors = (median(table, "tve", method=method, observability=k) for k in settings.partial)
        return f"{listed((100 * error for error in errors), '.0f')}%"

    shares = f"{listed((100 * share for share in settings.partial), '.0f')}% observability"
    yield Finding(
        "A ridge for ZI",
        f"The paper gives ZI the alpha that suits AM. With one that is cross-validated for ZI "
        f"itself, we find a TVE of {tve(VALIDATED)} at {shares}.",
    )
    yield Finding(
        "The source's power",
        "gridid ranks both methods with the paper's Remark 3, which its experiments leave out, and "
        f"with a ridge towards a typical reactance. We then find {tve(AM)} for AM, and {tve(ZI)} "
        "for ZI.",
    )
