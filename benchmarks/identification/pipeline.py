"""Read, check, fit and validate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np

from ...feeders.errors import InputError
from ...feeders.formats.readings.exports.reading import Sources, paths_of
from ...feeders.formats.readings.meters import Readings, read_readings
from ...feeders.formats.readings.phases import names_phases
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Needs
from ...feeders.networks.balanced import Feeder, Line
from ...feeders.networks.low_voltage import UNKNOWN
from ...methods import Estimate, Method
from ...methods.joint.progress import report
from ...methods.preparation.steps import as_checked
from . import fitting, homes
from .homes_result import HomesIdentification
from .kinds import as_balanced, is_from_homes
from .meters import fault_notes, mended, step_minutes
from .remarks import contradiction, remarks
from .result import Identification
from .samples import peak_sample, samples_to_fit
from .support import LEAST_SAMPLES, UnsupportedError, homes_verdict, implausible, objection, verdict
from .validation import balanced_error, validate


def identify(
    readings: Sources,
    source: str | None = None,
    *,
    method: str | Method | None = None,
    topology: Source | None = None,
    rx_library: Sequence[float] = (),
    day_first: bool | None = None,
    encoding: str | None = None,
    force: bool = False,
    columns: Mapping[str, str] | None = None,
    stamps: str | None = None,
    invalid: Sequence[str] = (),
) -> Identification:
    """Estimate a feeder from `readings`: CSV, Excel or Parquet files, a folder, or a DataFrame.

    source: the bus that supplies the feeder; by default the one that evidently does, if any.
    method: a name or an instance; by default the form of `joint_ml` that suits the readings.
    topology: a table of `from_bus, to_bus`; with `r_ohm, x_ohm` their ratios are held as well.
    rx_library: the R/X ratios of the conductors in use.
    day_first, encoding: for a file that leaves them open.
    force: return the estimate even if it turns out too uncertain to use.
    columns: for each heading that is not understood, one that is, such as `voltage_v` or `bus`.
    stamps: where intervals differ, whether a stamp marks the `start`, the `end` or an `instant`.
    invalid: further marks in a quality column, or error codes, that mean that there is no reading.
    """
    read = read_readings(readings, source, day_first, encoding, columns, stamps, invalid)
    needs = Needs() if method is None else fitting.named(method)[1].needs
    for_homes = needs.signals == "homes" and not needs.balanced
    has_prior = topology is not None or len(rx_library) > 0  # which only a balanced model takes
    if for_homes or names_phases(read.data.phases) or (not has_prior and is_from_homes(read.data)):
        if has_prior:
            raise InputError("homes' meters take no --topology or --rx-library; leave it out")
        found = _of_homes(read, method)
    else:
        found = _of_balanced(read, method, topology, list(rx_library))
    if found.warning and not force:
        raise UnsupportedError(
            f"the readings cannot support an estimate: {found.warning} (--force writes it anyway)"
        )
    return replace(
        found, inputs=paths_of(readings) + paths_of([] if topology is None else topology)
    )


@dataclass(frozen=True)
class Checked:
    """The `data` to fit, read at these `times`, with the `faults` of some meters undone."""

    data: Measurements
    times: list[str]
    faults: dict[str, str]
    minutes: float


def _checked(data: Measurements, read: Readings, notes: list[str], reason: str | None) -> Checked:
    """`reason` is why there is no point in going on, if there is none."""
    if reason:
        raise UnsupportedError(f"the readings cannot support an estimate: {reason}")
    report("checking the meters")
    (data, found), minutes = mended(data, read.seconds), step_minutes(read.seconds)
    faults, bus_of = fault_notes(found, minutes), dict(zip(data.nodes, data.buses, strict=True))
    notes += dict.fromkeys(
        f"Corrected the meter at {bus_of[n]}: {why}." for n, why in faults.items()
    )
    samples = samples_to_fit(data, notes)
    return Checked(
        as_checked(data.rows(samples), found), [read.times[k] for k in samples], faults, minutes
    )


def _of_balanced(
    read: Readings, method: str | Method | None, topology: Source | None, library: list[float]
) -> Identification:
    data, notes = as_balanced(read.data), list(read.notes)
    known = None if topology is None else fitting.read_topology(topology, data)
    data = data if known else _with_voltages(data, notes)
    name, chosen = fitting.choose(method, data, known, library)
    ready = _checked(data, read, notes, objection(data.rows(samples_to_fit(data, []))))
    data, fit = ready.data, partial(fitting.fit, chosen, topology=known, library=library)
    estimate = fit(data)
    notes += remarks(estimate, ready.minutes)
    error = _validated(estimate, data, fit, balanced_error, notes)
    misfit = contradiction(estimate.details, ready.times, given=known is not None)
    warning = verdict(estimate, error, data, misfit) or implausible(estimate, data, read.advice)
    if misfit and not warning:
        notes.append(f"Take care: {misfit}.")

    lines = _from_the_source(estimate.lines, data.source)
    filled, peak = data.filled(), peak_sample(data)
    kv = float(f"{np.nanmedian(data.voltage_v[:, data.source_column]) / 1e3:.6g}")
    joined = {line.to_bus for line in lines}
    loads = {
        bus: complex(va) / 1e3
        for bus, va in zip(data.buses, filled.load_va[peak], strict=True)
        if bus in joined
    }
    return Identification(
        feeder=Feeder("identified", kv, data.source, lines, loads),
        source_pu=float(filled.voltage_v[peak, data.source_column] / (1e3 * kv)),
        time=ready.times[peak],
        method=name,
        voltage_error=error,
        notes=notes,
        warning=warning,
    )


def _of_homes(read: Readings, method: str | Method | None) -> HomesIdentification:
    name, chosen = fitting.named("joint_ml_homes" if method is None else method)
    if chosen.needs.signals != "homes":
        raise InputError(
            f"{name} models balanced feeders, and these are homes' meters; leave out --method"
        )
    data = replace(read.data, phases=read.data.phases or (UNKNOWN,) * len(read.data.buses))
    notes = [*read.notes, "These are the meters of homes on a low-voltage feeder."]
    ready = _checked(data, read, notes, homes.objection(data, LEAST_SAMPLES))
    data, peak = ready.data, peak_sample(ready.data)

    def fit(some: Measurements) -> Estimate:
        return homes.without_strangers(fitting.fit(chosen, some, None, ()))

    estimate = fit(data)
    meters = homes.meters_table(estimate, data, ready.faults, ready.minutes)
    notes += homes.findings(estimate, data, meters)
    circuit, error, warning = None, np.nan, None
    if estimate.lines:
        estimate = homes.by_bus(estimate, data)
        notes += remarks(estimate, ready.minutes)
        error = _validated(estimate, data, fit, homes.voltage_error, notes)
        misfit = contradiction(estimate.details, ready.times, given=False)
        warning = homes_verdict(error, misfit) or implausible(estimate, data, read.advice)
        if misfit and not warning:
            notes.append(f"Take care: {misfit}.")
        circuit = homes.circuit(estimate, _from_the_source(estimate.lines, data.source), data, peak)
    return HomesIdentification(
        feeder=circuit.feeder if circuit else Feeder("identified", np.nan, data.source, (), {}),
        source_pu=circuit.source_pu if circuit else np.nan,
        time=ready.times[peak],
        method=name,
        voltage_error=error,
        notes=notes,
        warning=warning,
        meters=meters,
        circuit=circuit,
    )


def _validated(
    estimate: Estimate,
    data: Measurements,
    fit: Callable[[Measurements], Estimate],
    error_of: Callable[[Estimate, Measurements], float],
    notes: list[str],
) -> float:
    report("fitting again, with some readings held out")
    error, held_out = validate(estimate, data, fit, error_of)
    if not held_out:
        notes.append(
            "A trial fit with readings held out went astray, so the voltage error below is on "
            "readings that the model has seen."
        )
    return error


def _with_voltages(data: Measurements, notes: list[str]) -> Measurements:
    """Without a topology, only its voltage can place a bus."""
    placed = np.isfinite(data.voltage_v).sum(axis=0) >= min(10, data.n_samples)
    if placed.all():
        return data
    names = [bus for bus, has in zip(data.buses, placed, strict=True) if not has]
    notes.append(
        f"Buses dropped for having next to no voltage readings: {len(names)}, such as {names[0]}."
    )
    return data.columns(np.flatnonzero(placed))


def _from_the_source(lines: Sequence[Line], source: str) -> tuple[Line, ...]:
    """The lines that the source reaches, nearest first, each pointing away from it."""
    graph = nx.Graph()
    graph.add_node(source)
    graph.add_edges_from((line.from_bus, line.to_bus, {"line": line}) for line in lines)
    return tuple(
        Line(**vars(graph[upper][lower]["line"]) | {"from_bus": upper, "to_bus": lower})
        for upper, lower in nx.edge_bfs(graph, source)
    )
