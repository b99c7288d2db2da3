"""Fig. 3: the two lassos on the 13-bus feeder as the voltages' noise grows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import default_rng

from ....feeders import Measurements, load_feeder
from ....feeders.arrays import Array
from ....methods import Lasso
from ....methods.ardakanian.programs import independent_nodes
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import metered, metrics
from .settings import Settings
from .tuning import errors_of_y22, inner_rows

UNITS = ("pu", "V")


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.noise_runs), unit=UNITS)


def measure(settings: Settings, seed: int, unit: str) -> pd.DataFrame:
    feeder, rows = load_feeder("ieee13_3ph_35"), []
    exact = metered(settings, feeder, settings.samples, seed).measurements
    true, voltage = exact.aligned(feeder.admittance(), feeder.nodes), exact.phasor_v
    independent = independent_nodes(voltage, Lasso().rank_tolerance)
    inner = inner_rows(exact, true, independent)
    size = np.linalg.norm(true[np.ix_(independent, independent)][inner])
    parts = default_rng([seed, 1]).standard_normal((len(voltage), 2 * voltage.shape[1]))
    base = exact.voltage_v.mean(axis=0) if unit == "pu" else 1
    for sigma in settings.sigmas:
        data = _with_voltage(exact, voltage + sigma * base * parts.view(complex))
        rows += [
            {"sigma": sigma, "method": f"{method}, tuned on the {tuning}"}
            | metrics(error)
            | {"inner_error": np.linalg.norm(error[inner]) / size}
            for (method, tuning), error in errors_of_y22(settings, data, true, independent).items()
        ]
    return pd.DataFrame(rows)


def _with_voltage(data: Measurements, voltage: Array) -> Measurements:
    """The same currents beside other voltages."""
    power = -voltage * data.current_a.conj() / 1e3
    angle = np.degrees(np.angle(voltage))
    return replace(
        data, voltage_v=abs(voltage), angle_deg=angle, p_kw=np.real(power), q_kvar=np.imag(power)
    )


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(2, 2, (3.6, 2.4), sharex="col", sharey="row")
    for column, unit in zip(axes.T, UNITS, strict=True):
        for axis, metric in zip(column, ("M1", "M2"), strict=True):
            bands(axis, where(table, unit=unit), "sigma", metric, "method")
            axis.set(xscale="log", yscale="log", ylabel=f"{metric} (S)")
        column[1].set_xlabel(f"Voltage noise ({unit})")
    legend_above(figure, axes[0, 0], 2)
    caption = "**Fig. 3.** The 13-bus feeder, with the paper's sigma read as per unit and as volts."
    data = table[["unit", "sigma", "seed", "method", "M1", "M2", "inner_error"]]
    yield Exhibit("fig3", caption, data, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for method, sigma in {"adaptive lasso": 1e-3, "lasso": 1e-4}.items():
        own = where(table, method=f"{method}, tuned on the truth", sigma=sigma)
        in_pu, in_volts = (median(own, "inner_error", unit=unit) for unit in UNITS)
        yield Claim(
            claim=f"The {method} holds up to a voltage noise of {sigma:g}",
            published="errors below 1%",
            measured=f"{in_pu:.0%} at {sigma:g} pu",
            rule=Check(
                "the error of the inner rows of Y22 is below 1%, tuned on the truth", in_pu < 0.01
            ),
            cause=Check(
                "the paper works in per unit, but its noise levels only fit volts. At "
                f"{sigma:g} V the error is {in_volts:.2%}.",
                in_volts < 0.01,
            ),
        )
