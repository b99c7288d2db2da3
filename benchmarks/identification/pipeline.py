"""Read, check, fit and validate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...feeders.errors import InputError, check_choice
from ...feeders.formats.readings.exports.reading import Sources, paths_of
from ...feeders.formats.readings.meters import Readings, read_readings
from ...feeders.formats.readings.phases import names_phases
from ...feeders.formats.readings.plausibility import ABOVE_THE_SOURCE
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Needs
from ...methods import Estimate, Method
from ...methods.joint.progress import report
from ...methods.preparation.regulators import Regulation
from ...methods.preparation.sampling import VOLTAGES
from ...methods.preparation.steps import as_checked, is_three_phase
from . import fitting
from .balanced import Balanced
from .cores import on_all_cores
from .homes import LowVoltage, is_from_homes
from .kinds import Checked, Kind
from .meters import fault_notes, mended, step_minutes
from .remarks import by_bus, contradiction, remarks
from .result import Identification
from .samples import samples_to_fit
from .support import UnsupportedError, implausible
from .three_phase import ThreePhase, models_branches
from .validation import validate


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
    voltages: str | None = None,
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
    voltages: whether a voltage is its interval's `mean`, or a sample at its `start` or `end`; by
        default the readings tell.
    """
    if voltages is not None:
        check_choice("--voltages", voltages, VOLTAGES)
    has_prior = topology is not None or len(rx_library) > 0  # which only a balanced model takes
    by_phase = not has_prior and models_branches(method)
    read = read_readings(readings, source, day_first, encoding, columns, stamps, invalid, by_phase)
    kind = _kind_of(read.data, method, topology, list(rx_library))
    if reason := kind.objection():
        raise UnsupportedError(f"the readings cannot support an estimate: {reason}")
    notes = [*read.notes, *kind.notes]
    checked = _checked(kind.data, read, voltages, notes)
    with on_all_cores():
        estimate = kind.fit(checked.data)
    model = kind.model(estimate, checked)
    if estimate.branches:
        notes = [note for note in notes if not note.startswith(ABOVE_THE_SOURCE)]
    inputs = paths_of(readings) + paths_of([] if topology is None else topology)
    found = replace(model, notes=[*notes, *model.notes], inputs=inputs)
    if kind.has_lines(estimate):
        found = _judged(found, by_bus(estimate, checked.data), kind, checked, read.advice)
    if found.warning and not force:
        raise UnsupportedError(
            f"the readings cannot support an estimate: {found.warning} (--force writes it anyway)"
        )
    return found


def _kind_of(
    data: Measurements, method: str | Method | None, topology: Source | None, library: list[float]
) -> Kind:
    needs = Needs() if method is None else fitting.named(method)[1].needs
    for_homes = needs.signals == "homes" and not needs.balanced
    has_prior = topology is not None or len(library) > 0
    has_branches = not has_prior and models_branches(method)
    if names_phases(data.phases) and is_three_phase(data):
        if not has_branches:
            raise InputError(
                "these readings are of an unbalanced feeder above 1 kV, and some buses lack a "
                "phase; leave out --method, --topology and --rx-library"
            )
        return ThreePhase.of(data, method)
    if not (for_homes or names_phases(data.phases) or (not has_prior and is_from_homes(data))):
        balanced = Balanced.of(data, method, topology, library)
        if has_branches and Regulation.of(balanced.data).taps:
            return ThreePhase.of(replace(data, phases=None), method)
        return balanced
    if has_prior:
        raise InputError("homes' meters take no --topology or --rx-library; leave it out")
    return LowVoltage.of(data, method)


def _checked(data: Measurements, read: Readings, voltages: str | None, notes: list[str]) -> Checked:
    report("checking the meters")
    (data, found), minutes = mended(data, read.seconds, voltages), step_minutes(read.seconds)
    faults, bus_of = fault_notes(found, minutes), dict(zip(data.nodes, data.buses, strict=True))
    notes += dict.fromkeys(
        f"Corrected the meter at {bus_of[n]}: {why}." for n, why in faults.items()
    )
    if found.sampling:
        notes.append(
            f"The voltages are samples at each interval's {found.sampling.at}"
            f"{'' if voltages else ', as the readings show; --voltages says otherwise'}. The "
            "powers were moved to those instants. What a load does within an interval stays "
            "unknown, so the voltage error below is large even for a right model."
        )
    samples = samples_to_fit(data, notes)
    return Checked(
        as_checked(data.rows(samples), found), [read.times[k] for k in samples], faults, minutes
    )


def _judged(
    found: Identification, estimate: Estimate, kind: Kind, checked: Checked, advice: str
) -> Identification:
    """Add the held-out voltage error, and what speaks against the model.

    `advice` says what would change the size of the powers.
    """
    data, notes = checked.data, [*found.notes, *remarks(estimate, checked.minutes)]
    report("fitting again, with some readings held out")
    with on_all_cores():
        error, held_out = validate(estimate, data, kind)
    if not held_out:
        notes.append(
            "A trial fit with readings held out went astray, so the voltage error below is on "
            "readings that the model has seen."
        )
    misfit = contradiction(estimate.details, checked.times, given=kind.has_topology)
    warning = kind.verdict(estimate, error, data, misfit) or implausible(estimate, data, advice)
    if misfit and not warning:
        notes.append(f"Take care: {misfit}.")
    return replace(found, voltage_error=error, notes=notes, warning=warning)
