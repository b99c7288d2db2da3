"""The identification pipeline: read, check, fit and validate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError, check_choice, some
from ...feeders.formats.circuits.changes import dated_table
from ...feeders.formats.circuits.records import RecordsFile
from ...feeders.formats.readings.exports.powers import SHARED_EQUALLY
from ...feeders.formats.readings.exports.reading import Sources, paths_of
from ...feeders.formats.readings.meters import Readings, read_readings
from ...feeders.formats.readings.phases import names_phases
from ...feeders.formats.readings.plausibility import ABOVE_THE_SOURCE
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Needs
from ...methods import Method
from ...methods.changes.outages import rows_in, silences_in
from ...methods.joint.changes.fitting import Followed, fit_through_changes
from ...methods.joint.changes.survey import Survey
from ...methods.joint.progress import report
from ...methods.preparation.regulators import Regulation
from ...methods.preparation.sampling import VOLTAGES
from ...methods.preparation.steps import as_checked, is_three_phase
from ..output.folder import OutputFolder
from . import fitting
from .balanced import Balanced
from .capacitors import with_capacitors
from .causes import unsigned_meters
from .changes import findings, outages, silence_notes, without_dead_meters
from .cores import on_all_cores
from .homes import LowVoltage, is_from_homes, without_network
from .kinds import Kind, ReadingsToFit
from .meters import corrected, fault_notes, step_minutes, without_false_readings
from .records import Recorded
from .remarks import contradiction, remarks
from .result import LISTED, Identification, UnsupportedError
from .samples import samples_to_fit
from .support import implausible, verdict
from .three_phase import ThreePhase, models_branches
from .validation import validate
from .voltages import VoltagesAlone, has_voltages_alone

LEAST_CHECKED = 384  # samples of one state, for the meters to be checked on those alone


def identify(
    readings: Sources,
    source: str | Literal[False] | None = None,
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
    out: str | Path | None = None,
    records: str | Path | None = None,
    meters: Source | None = None,
    changes: bool = True,
) -> Identification:
    """Estimate a feeder's topology and line impedances from meter readings.

    This is `gridid identify` in Python. It reads and checks the readings, corrects meters with a
    wrong clock or sign, fits a model, and tests a trial fit on held-out readings. The readings
    decide whether the model is a balanced feeder, an unbalanced or regulated one, or a low-voltage
    feeder of homes. Voltages with no powers, above 1 kV, give a topology with no impedances.

    Parameters
    ----------
    readings : str, Path, DataFrame, or a sequence of these
        CSV, Excel or Parquet files, folders of them, or tables. The plainest layout has a row for
        each bus and time, with the columns `timestamp`, `bus`, `voltage_v`, `p_kw` and `q_kvar`,
        and optionally `angle_deg`, `phase` and `transformer`. Consumption is positive.
    source : str or False, default=None
        The bus that supplies the feeder. By default it is inferred from the readings, if one bus
        clearly is the source. Homes' meters need no source, and False says that none is read.
    method : str or Method, default=None
        A method's name or import path, or an instance. The default is the form of `joint_ml` that
        suits the readings, or `variance_tree` for voltages alone.
    topology : str, Path or DataFrame, default=None
        The known topology of a balanced feeder, as a table of `from_bus` and `to_bus`. If it also
        has `r_ohm` and `x_ohm` for every line, their ratios are held fixed.
    rx_library : sequence of float, default=()
        The R/X ratios of the conductors in use on a balanced radial feeder. With the default
        method, each line gets the nearest of them.
    day_first : bool, default=None
        Whether a date such as 03/04 is 3 April. It is needed only if the dates are ambiguous.
    encoding : str, default=None
        The encoding of text files that are not Unicode, such as `cp1251`.
    force : bool, default=False
        Return the model even if it is too uncertain or implausible to use. Its `warning` says why.
    columns : mapping of str to str, default=None
        The meaning of each heading that is not recognised, as in `{"Spg": "voltage_v"}`.
    stamps : {"start", "end", "instant"}, default=None
        Whether a timestamp marks its interval's start, its end, or an instant. This matters if the
        meters have different intervals. By default it is inferred from the readings.
    invalid : sequence of str, default=()
        Further quality flags or error codes that mark a reading as missing.
    voltages : {"mean", "start", "end"}, default=None
        Whether each voltage is its interval's mean, or an instantaneous value at its start or end.
        By default it is inferred from the readings.
    out : str or Path, default=None
        The folder that you will `write` the model into. If it holds a file that the model may not
        replace, that is refused now, and not only after the fit.
    records : str or Path, default=None
        Your present model of the feeder, in any format of `read_feeder`. It is corrected, and the
        result keeps its buses and has its `corrections`. Meters are matched to buses by name.
    meters : str, Path or DataFrame, default=None
        A table of `meter` and `bus`, for the meters that are not named like their recorded bus.
    changes : bool, default=True
        Whether to look for lines and capacitors that were switched, and homes that changed their
        phase. The result is then the network at the end. It is not done with a `topology`, an
        `rx_library`, or a `method` other than a form of `joint_ml`.

    Returns
    -------
    Identification
        The estimated feeder and a summary. Its `write` exports them as files.

    Raises
    ------
    UnsupportedError
        If the readings are too few, too coarse or too uniform to fit; or, unless `force` is set,
        if the fitted model is unreliable. For homes, its `found` may still hold their phases.
    InputError
        If the readings cannot be read, the arguments do not suit them, or `out` is refused.

    Examples
    --------
    Make a table of readings from a simulated feeder, and identify that feeder.

    >>> import pandas as pd
    >>> from gridid.benchmarks import identify
    >>> from gridid.feeders import load_feeder, simulate
    >>> feeder = load_feeder("ieee8")
    >>> data = simulate(feeder, 100).measurements
    >>> times = pd.date_range("2024-01-01", periods=100, freq="15min")
    >>> readings = pd.DataFrame({
    ...     "timestamp": times.repeat(len(data.buses)),
    ...     "bus": data.buses * 100,
    ...     "voltage_v": data.voltage_v.ravel(),
    ...     "p_kw": data.p_kw.ravel(),
    ...     "q_kvar": data.q_kvar.ravel(),
    ... })
    >>> found = identify(readings, source=feeder.source)
    >>> {line.ends for line in found.feeder.lines} == {line.ends for line in feeder.lines}
    True
    >>> found.method, found.voltage_error < 0.01
    ('joint_ml', True)
    """
    if voltages is not None:
        check_choice("--voltages", voltages, VOLTAGES)
    has_prior = topology is not None or len(rx_library) > 0  # only balanced models take one
    if (records is not None and has_prior) or (records is None and meters is not None):
        raise InputError("--meters goes with --records, and --topology and --rx-library do not")
    file = None if records is None else RecordsFile.read(records, encoding)
    tables = [table for table in (topology, meters) if table is not None]
    inputs = paths_of(readings) + paths_of(tables) + (file.files if file else [])
    _check_folder(out, Kind.files, inputs)
    blind = None if file else method  # the readings alone decide their kind
    by_phase = not has_prior and models_branches(blind)
    read = read_readings(readings, source, day_first, encoding, columns, stamps, invalid, by_phase)
    read = without_dead_meters(without_false_readings(read))
    kind = _kind_of(read.data, blind, topology, list(rx_library))
    dead, notes = outages(read, kind.data), list[str]()
    is_out = dead.any(axis=1) | rows_in(silences_in(kind.data, dead), len(dead))
    samples = samples_to_fit(kind.data, notes, is_out & (changes and kind.may_change))
    survey = _surveyed(kind, samples, dead, changes)
    kind = _with_regulators(kind, survey, samples) if by_phase else kind
    kind = Recorded.of(kind, file, meters, method, encoding) if file else kind
    _check_folder(out, kind.files, inputs)
    if reason := kind.objection() or _lost_signs(kind.data, read):
        raise UnsupportedError(f"the readings cannot support an estimate: {reason}")
    if not (changes := changes and kind.may_change):
        survey = Survey.of_a_fixed_network(kind.data.rows(samples))
    elif survey.is_blind:
        changes = False
        notes.append("Changes were not looked for, as too few times have readings of every meter.")
    elif file:  # which may lack some of the meters
        dead = outages(read, kind.data)[samples]
        silences = tuple(silences_in(kind.data.rows(samples), dead))
        survey = replace(survey, dead=dead, silences=silences)
    checked, faults = _checked(kind.data, read, voltages, samples, survey)
    notes = [*read.notes, *kind.notes, *faults, *notes]
    with on_all_cores():
        followed = fit_through_changes(checked.data, survey, kind.fit)
    estimate, times = followed.estimate, checked.times
    checked = replace(checked, data=followed.steady, times=[times[k] for k in followed.rows])
    last = _still_supplied(checked, followed)
    notes += silence_notes(kind.data, survey, last.data)
    model = kind.model(estimate, last)
    if estimate.branches:
        notes = [note for note in notes if not note.startswith(ABOVE_THE_SOURCE)]
    found = replace(
        model,
        notes=[*notes, *findings(estimate.changes, times), *model.notes],
        inputs=inputs,
        diagnostics=estimate.diagnostics,
        changes=dated_table(estimate.changes, times) if changes else None,
    )
    found = with_capacitors(found, estimate.diagnostics.capacitors) if estimate.lines else found
    so_far = found.notes
    if kind.has_lines(estimate):
        found = _validated(found, followed, kind, checked, read)
    unsuited = kind.unsuited(followed.fitted, checked.data)
    found = replace(found, warning=unsuited or found.warning)
    if found.warning and not force:
        refusal = UnsupportedError(
            f"the readings cannot support an estimate: {found.warning} (--force writes it anyway)"
        )
        refusal.found = None if unsuited else without_network(found, so_far)
        raise refusal
    return found


def _lost_signs(data: Measurements, read: Readings) -> str | None:
    if not (buses := unsigned_meters(data, read.seconds)):
        return None
    return (
        f"the meters at {some(buses, LISTED)} export at some hours, and their readings have no "
        "sign to show it; give signed power, or import and export apart"
    )


def _check_folder(out: str | Path | None, names: Sequence[str], inputs: Sequence[Path]) -> None:
    if out is not None:
        OutputFolder(Path(out), "identify", inputs).check(names)


def _kind_of(
    data: Measurements, method: str | Method | None, topology: Source | None, library: list[float]
) -> Kind:
    needs = Needs() if method is None else fitting.method_of(method)[1].needs
    if needs.changes:
        raise InputError("that method is for the benchmark; leave it out, and changes are found")
    if needs.task.has_records:
        raise InputError("that method corrects records; give them with --records")
    for_homes = needs.signals == "homes" and not needs.balanced
    has_prior = topology is not None or len(library) > 0
    has_branches = not has_prior and models_branches(method)
    is_at_homes = names_phases(data.phases) and not is_three_phase(data)
    is_alone = needs.signals == "voltage" if method else has_voltages_alone(data)
    if is_alone and not is_at_homes:
        if has_prior:
            raise InputError(
                "voltages alone give only a topology; leave out --topology and --rx-library, or "
                "add the columns p_kw and q_kvar"
            )
        return VoltagesAlone.by(method, data)
    if names_phases(data.phases) and is_three_phase(data):
        if not has_branches:
            raise InputError(
                "these readings are of an unbalanced feeder above 1 kV, and some buses lack a "
                "phase; leave out --method, --topology and --rx-library"
            )
        return ThreePhase.of(data, method)
    if not (for_homes or names_phases(data.phases) or (not has_prior and is_from_homes(data))):
        return Balanced.of(data, method, topology, library)
    if has_prior:
        raise InputError("homes' meters take no --topology or --rx-library; leave it out")
    return LowVoltage.of(data, method)


def _surveyed(kind: Kind, samples: Array, dead: Array, changes: bool) -> Survey:
    data = kind.data.rows(samples)
    if not (changes and kind.may_change):
        return Survey.of_a_fixed_network(data)
    report("looking for changes")
    return Survey.of(data, dead[samples], isinstance(kind, LowVoltage))


def _with_regulators(kind: Kind, survey: Survey, samples: Array) -> Kind:
    """Give a balanced feeder a model with ratios if taps move in a period with no other change."""
    if type(kind) is not Balanced:
        return kind
    regulation = survey.regulation or Regulation.of(kind.data.rows(samples[survey.steady_rows]))
    return ThreePhase(kind.data, kind.name, kind.notes, kind.method) if regulation.taps else kind


def _still_supplied(checked: ReadingsToFit, followed: Followed) -> ReadingsToFit:
    """Leave out the meters of a lateral that has tripped, and is not restored at the end."""
    fitted, last = (
        {bus for line in e.lines for bus in line.ends} for e in (followed.fitted, followed.estimate)
    )
    kept = np.flatnonzero(~np.isin(checked.data.buses, list(fitted - last)))
    return replace(checked, data=checked.data.columns(kept)) if fitted - last else checked


def _checked(
    data: Measurements, read: Readings, voltages: str | None, samples: Array, survey: Survey
) -> tuple[ReadingsToFit, list[str]]:
    """Return the `samples` with the meters' faults corrected, and the notes on those."""
    report("checking the meters")
    rows, minutes = samples[survey.steady_rows], step_minutes(read.seconds)
    is_partial = survey.silences or (not survey.is_steady and len(rows) >= LEAST_CHECKED)
    steady = slice(rows[0], rows[-1] + 1) if is_partial else slice(None)
    data, found = corrected(data, read.seconds, voltages, steady)
    faults, bus_of = fault_notes(found, minutes), dict(zip(data.nodes, data.buses, strict=True))
    notes = list(
        dict.fromkeys(f"Corrected the meter at {bus_of[n]}: {why}." for n, why in faults.items())
    )
    if found.sampling:
        means = some((bus_of[node] for node in found.sampling.means), LISTED)
        notes.append(
            f"The voltages are samples at each interval's {found.sampling.at}"
            f"{f', and means at {means}' if means else ''}"
            f"{'' if voltages else ', as the readings show; --voltages says otherwise'}. The "
            "powers were moved to those instants. What a load does within an interval stays "
            "unknown, so the voltage error below is large even for a right model."
        )
    times = [read.times[k] for k in samples]
    return ReadingsToFit(as_checked(data.rows(samples), found), times, faults, minutes), notes


def _validated(
    found: Identification, followed: Followed, kind: Kind, checked: ReadingsToFit, read: Readings
) -> Identification:
    """Return `found` with its held-out voltage error, and any notes or warning about the fit."""
    data, estimate = checked.data, followed.fitted
    notes = [*found.notes, *remarks(followed.estimate, checked)]
    report("fitting again, with some readings held out")
    with on_all_cores():
        error, held_out = validate(estimate, data, kind)
    error = max(error, followed.voltage_error)
    if not held_out:
        notes.append(
            "A trial fit with readings held out went astray, so the voltage error below is on "
            "readings that the model has seen."
        )
    misfit = contradiction(estimate, checked, given=kind.has_topology)
    warning = verdict(estimate, error, data, misfit, kind.most_error)
    warning = warning or implausible(estimate, data, read.advice)
    if SHARED_EQUALLY in read.notes and (warning or misfit or estimate.diagnostics.hidden_loads):
        unequal = (
            "the fit is poor, and some meters' total power had to be shared equally among their "
            "phases; give each phase's power or current"
        )
        warning = f"{unequal}. As it is, {warning}" if warning else unequal
    if misfit and not warning:
        notes.append(f"Take care: {misfit}.")
    return replace(found, voltage_error=error, notes=notes, warning=warning)
