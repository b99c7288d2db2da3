"""Low-voltage feeders from their homes' meters: 28 days at 15 minutes, with gain errors of 0.1%."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import AbsoluteNoise, Scenario, Sensors, load_feeder, random_low_voltage, simulate
from ....methods.base import SURE
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.scores import score
from ...sweep.registry import built_in_class
from ..costs import fitted_with_cost
from ..homes.paths import path_error
from ..target import Target
from .settings import Settings
from .stated import stated_lines

SAMPLES, NOISE = 2688, AbsoluteNoise(1.25e-4)
FINE, COARSE, NO_BUSBAR = "steps of 0.1 V", "steps of 1 V", "no busbar"
INSTANTS = "steps of 0.1 V, not averaged"  # no target: it tests what averaging costs
LARGE, SECONDS, GIGABYTES = "large", {"european_lv": 30, "large": 300}, 4
AVERAGED = "The readings are means over an interval, and the model takes them for one power flow."
ENTRY, RIVALS = "joint_ml_homes", ["free_regression", "recursive_grouping"]
SHOWN = ["phase_accuracy", "split_jaccard", "path_r", "voltage_error", *RIVALS]


def cases(settings: Settings) -> list[Case]:
    feeders = ["european_lv", "cables", "overhead"]
    usual = grid(
        metering=[FINE, COARSE, NO_BUSBAR, INSTANTS],
        feeder=feeders,
        seed=settings.seeds(),
        method=[ENTRY, *RIVALS],
    )
    return usual + grid(metering=[FINE], feeder=[LARGE], seed=settings.seeds(1), method=[ENTRY])


def _scenario(settings: Settings, metering: str, feeder: str, seed: int) -> Scenario:
    homes = settings.large_homes if feeder == LARGE else 60
    network = random_low_voltage(homes, seed, overhead=feeder == "overhead")
    sensors = Sensors(
        source_drift=0.01,
        substeps=1 if metering == INSTANTS else 3,
        voltage_gain=0.001,
        power_gain=0.001,
        voltage_step_v=1 if metering == COARSE else 0.1,
        busbar=metering != NO_BUSBAR,
    )
    network = load_feeder(feeder) if feeder == "european_lv" else network
    return simulate(network, SAMPLES, noise=NOISE, sensors=sensors, seed=seed)


def measure(settings: Settings, metering: str, feeder: str, seed: int, method: str) -> pd.DataFrame:
    scenario = _scenario(settings, metering, feeder, seed)
    entrant = built_in_class(method)()
    if method in RIVALS:
        error = score(fitted(entrant, scenario), scenario, entrant.needs).voltage_error
        return pd.DataFrame([{method: error or np.nan}])
    estimate, row = fitted_with_cost(entrant, scenario)
    scores = score(estimate, scenario, entrant.needs)
    row |= {
        name: getattr(scores, name) for name in ("phase_accuracy", "split_jaccard", "voltage_error")
    }
    row["path_r"] = np.nan if metering == NO_BUSBAR else path_error(estimate, scenario)
    lines = stated_lines(estimate, scenario, by_ends=False)
    sure = lines[lines["confidence"] >= SURE]
    row |= {
        "sure": len(sure),
        "exist": sure["exists"].sum(),
        "found": (sure["exists"] * sure["share"]).sum(),
    }
    return pd.DataFrame([row | {name: lines[name].mean() for name in ("r_covered", "x_covered")}])


def _runs(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario, with the rivals' errors beside our entry's scores."""
    return table.groupby(["metering", "feeder", "seed"], sort=False).first().reset_index()


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    means = 100 * _runs(table).groupby(["metering", "feeder"], sort=False)[SHOWN].mean()
    caption = (
        "**Homes' meters**, as means in percent. `path_r` is the median error of a home's path "
        "resistance. The last two columns are the rivals' voltage errors. `cables` and `overhead` "
        f"are generated feeders of 60 homes, and `large` one of {settings.large_homes}."
    )
    yield Exhibit("homes", caption, means.reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    table = _runs(table)
    usual = table[(table["feeder"] != LARGE) & (table["metering"] != INSTANTS)]
    instants = where(table, metering=INSTANTS)
    fine, coarse, blind = (where(usual, metering=kind) for kind in (FINE, COARSE, NO_BUSBAR))
    yield Target(
        name=f"From homes, with {FINE}",
        goal="every phase; path resistance within 1%; splits 0.9; voltage error below 1% and "
        "the regression's",
        measured=f"at worst {_worst(fine)}, path resistance {fine['path_r'].max():.2%}",
        rule=Check(
            "all hold in every run",
            (fine["phase_accuracy"] == 1).all()
            and (fine["path_r"] <= 0.01).all()
            and (fine["split_jaccard"] >= 0.9).all()
            and (fine["voltage_error"] < fine["free_regression"].clip(upper=0.01)).all(),
        ),
        cause=Check(
            f"{AVERAGED} From readings of one instant, the path resistance errs by "
            f"{instants['path_r'].max():.2%} at worst.",
            instants["path_r"].max() <= 0.01 < fine["path_r"].max(),
        ),
    )
    yield Target(
        name=f"From homes, with {COARSE}",
        goal="every phase; voltage error below 3%",
        measured=f"at worst {_worst(coarse)}",
        rule=Check(
            "both hold in every run",
            ((coarse["phase_accuracy"] == 1) & (coarse["voltage_error"] < 0.03)).all(),
        ),
    )
    yield Target(
        name="From homes, with no voltage at the source",
        goal="every home with its phase; splits 0.8",
        measured=f"at worst {_worst(blind)}",
        rule=Check(
            "both hold in every run",
            ((blind["phase_accuracy"] == 1) & (blind["split_jaccard"] >= 0.8)).all(),
        ),
    )
    exist, covered = (
        usual["exist"].sum() / usual["sure"].sum(),
        usual[["r_covered", "x_covered"]].mean(),
    )
    yield Target(
        name=f"From homes, lines with a confidence of {SURE} or more exist, and intervals cover",
        goal="97%, and most of the true lines; 90% to 98%",
        measured=f"{exist:.1%}, and {usual['found'].mean():.0%}; "
        f"r {covered.iloc[0]:.1%}, x {covered.iloc[1]:.1%}",
        rule=Check(
            "all hold",
            exist >= 0.97 and usual["found"].mean() > 0.5 and covered.between(0.9, 0.98).all(),
        ),
        cause=Check(
            f"{AVERAGED} From readings of one instant, the intervals cover "
            f"{instants['r_covered'].mean():.1%} of r, against {fine['r_covered'].mean():.1%}.",
            covered.iloc[0] < 0.9 <= instants["r_covered"].mean(),
        ),
    )
    for feeder, seconds in SECONDS.items():
        runs = where(table, feeder=feeder)
        yield Target(
            name=f"Speed from {settings.large_homes if feeder == LARGE else 55} homes",
            goal=f"{seconds} s, {GIGABYTES} GB",
            measured=f"{runs['seconds'].max():.0f} s of one core, {runs['gigabytes'].max():.2f} GB",
            rule=Check(
                "it needs no more",
                runs["seconds"].max() <= seconds and runs["gigabytes"].max() <= GIGABYTES,
            ),
        )


def _worst(runs: pd.DataFrame) -> str:
    return (
        f"phases {runs['phase_accuracy'].min():.0%}, splits {runs['split_jaccard'].min():.2f}, "
        f"voltage {runs['voltage_error'].max():.2%}"
    )
