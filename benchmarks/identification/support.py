"""Whether readings can support an estimate, before the fit and after it."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...feeders.arrays import Array
from ...feeders.formats.readings.source import LOW_VOLTAGE
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.lines import Line
from ...methods.base import SURE, Estimate

LEAST_SAMPLES = 30
SURE_SPREAD = 0.25  # the relative standard deviation of an impedance that puts it in doubt
# A fit is refused above these shares: of lines in doubt, of buses with a misfit, and of the drop.
MOST_DOUBTED, MOST_CONTRADICTED, MOST_VOLTAGE_ERROR = 0.75, 1 / 3, 0.5
MOST_HOMES_ERROR = 0.95  # for homes, where coarse rounding gives even the true model a large error
# The plausible range of impedance from the source to a far meter, at low voltage and above it.
PATH_OHM_LOW, PATH_OHM = (0.003, 5), (0.01, 300)
MOST_DROP = 0.2  # the largest plausible relative difference between the meters' median voltages
MOST_PATHS = 1000  # the most meters, and samples, that the plausibility check looks at
MOST_GAIN = 0.03  # of a meter's voltage, against the source's
LEAST_GAINS, SIGNIFICANT_TREND = 6, 5  # meters, and standard errors, to show a trend in the gains


def resolution(values: Array) -> float:
    """Return the step to which readings were rounded, or a tiny number if they were not."""
    steps = np.concatenate([np.diff(np.unique(v[np.isfinite(v)])) for v in values.T[:50]])
    return float(steps.min()) if len(steps) else 0.0


def objection(data: Measurements) -> str | None:
    """Return why the readings cannot be fitted, or None if they can."""
    if reason := too_little(data):
        return reason
    loads = data.load_va[:, np.array(data.buses) != data.source]
    if not np.nan_to_num(loads).any():
        return "no bus but the source has a load; give the meters' P and Q"
    if loads.std(axis=0).max() <= 1e-4 * abs(loads).max():
        return "the loads do not vary over time; give a period in which they do"
    return coarse_voltages(data) or collinear_loads(loads)


def too_little(data: Measurements) -> str | None:
    if data.n_samples < LEAST_SAMPLES:
        return (
            f"{data.n_samples} samples are too few; give {LEAST_SAMPLES} at the least, and "
            "better some hundreds"
        )
    if set(data.buses) == {data.source}:
        return f"{data.source} is the only bus; give the other meters' readings too"
    return None


def coarse_voltages(data: Measurements, steps: float = 1) -> str | None:
    """Object unless the usual drop varies by more than so many `steps` of the rounding."""
    others = np.array(data.buses) != data.source
    drops = data.voltage_v[:, [data.buses.index(data.source)]] - data.voltage_v[:, others]
    spread, step = float(np.nanmedian(np.nanstd(drops, axis=0))), resolution(data.voltage_v)
    if spread > max(steps * step, 1e-9 * np.nanmean(data.voltage_v)):
        return None
    if not step:
        return "the voltages do not vary over time; give them with more decimals"
    return (
        f"the voltages are rounded to {step:.3g} V, which is too coarse for drops that vary by "
        f"{spread:.2g} V; give them with more decimals"
    )


def collinear_loads(loads: Array) -> str | None:
    """Return why the (samples, buses) `loads` cannot be fitted if they are collinear, or None."""
    singular_values = np.linalg.svd(np.real(loads - loads.mean(axis=0))[:2000], compute_uv=False)
    if len(singular_values) > 2 and singular_values[1] <= 1e-5 * singular_values[0]:
        return (
            "every load follows the same curve, so no line can be told from another; give "
            "measured loads"
        )
    return None


def plausible_gains(estimate: Estimate, data: Measurements) -> Array:
    """Return (columns,) what each meter multiplies its voltage by, as far as a meter could.

    Gains that grow with the meters' mean drops are the model's own error, and do not count.
    """
    gains = np.array(estimate.diagnostics.gain_factors(data.nodes)) - 1
    is_meter, buses = gains != 0, np.array(data.buses)
    if is_meter.sum() >= LEAST_GAINS:
        ohms = abs(estimate.network(data.source).path_impedances(buses[is_meter].tolist()))
        ohms, centred = ohms - ohms.mean(), gains[is_meter] - gains[is_meter].mean()
        slope = ohms @ centred / max(ohms @ ohms, 1e-300)
        if abs(slope) * np.linalg.norm(ohms) > SIGNIFICANT_TREND * np.std(centred - slope * ohms):
            gains[is_meter] = centred - slope * ohms
    return 1 + gains.clip(-MOST_GAIN, MOST_GAIN)


def doubts(lines: Sequence[Line]) -> dict[Line, str]:
    """Return the lines whose estimates are unreliable, each with the reason."""
    return {line: why for line in lines if (why := _doubt(line))}


def _doubt(line: Line) -> str | None:
    size, spread = abs(line.impedance), np.hypot(line.r_std_ohm or 0, line.x_std_ohm or 0)
    if line.confidence is not None and line.confidence < SURE:
        return f"it may not exist (confidence {line.confidence:.2f})"
    if not size or min(line.r_ohm, line.x_ohm) < 0:
        return "its impedance could not be told"
    if spread > SURE_SPREAD * size:
        return f"its impedance is uncertain by {spread / size:.0%}"
    return None


def contradicted_buses(estimate: Estimate, data: Measurements) -> list[str]:
    """Return the buses whose readings contradict the model, the worst first."""
    misfit = by_bus(estimate.diagnostics.misfit, data)
    return sorted(misfit, key=lambda bus: -misfit[bus])


def by_bus(by_node: Mapping[str, float], data: Measurements) -> dict[str, float]:
    bus_of = dict(zip(data.nodes, data.buses, strict=True))
    return {bus_of[node]: value for node, value in by_node.items()}


def verdict(
    estimate: Estimate,
    voltage_error: float,
    data: Measurements,
    misfit: str | None,
    most_error: float,
) -> str | None:
    """Return why a finished fit should not be used, or None if it can be.

    `misfit` says where the readings contradict the model, if they do. `most_error` is the limit on
    the `voltage_error`.
    """
    lines, step = estimate.lines, resolution(data.voltage_v)
    if misfit and len(contradicted_buses(estimate, data)) > MOST_CONTRADICTED * len(data.buses):
        return misfit
    rounded = (
        f" (the voltages are rounded to {step:.3g} V)"
        if step > 1e-5 * np.nanmean(data.voltage_v)
        else ""
    )
    if voltage_error > most_error:
        return misfit or (
            f"the model does not fit, and misses the held-out voltage drops by {voltage_error:.0%}"
            f"{rounded}; check that the source is right, and that the meters are of one feeder"
        )
    doubted = len(doubts(lines))
    if doubted > MOST_DOUBTED * len(lines) or not lines:
        return misfit or (
            f"{doubted} of the {len(lines)} lines are in doubt{rounded}; give more samples, or "
            "finer readings"
        )
    return None


def implausible(estimate: Estimate, data: Measurements, advice: str) -> str | None:
    """Return why the impedances or drops are implausible at this voltage level, or None.

    This catches a wrong unit or interval, which scales every impedance.
    """
    meters = [bus for bus in dict.fromkeys(data.buses) if bus != data.source][:MOST_PATHS]
    network = estimate.network(data.source).fed_at(estimate.transformers.values())
    paths = abs(network.path_impedances(meters))
    if not paths.any() or any(one.is_transformer for one in estimate.branches):
        return None
    volts, ohm = float(np.nanmedian(data.voltage_v[:MOST_PATHS])), float(np.quantile(paths, 0.9))
    least, most = PATH_OHM_LOW if volts < LOW_VOLTAGE else PATH_OHM
    if not least < ohm < most:
        return (
            f"the far meters come out {ohm:.2g} ohm from the source, where a feeder at "
            f"{volts:,.0f} V has {least:g} to {most:g}; {advice}"
        )
    levels = np.nanmedian(
        data.voltage_v[:MOST_PATHS, np.isfinite(data.voltage_v[:MOST_PATHS]).any(axis=0)], axis=0
    )
    if (drop := 1 - levels.min() / levels.max()) > MOST_DROP:
        return (
            f"the meters' usual voltages differ by {drop:.0%}, which is more than a feeder's drop; "
            "check that they are of one voltage level, and all to the neutral or all between lines"
        )
    return None
