"""Writing scenarios as plain files: a folder of inputs for each track, and one for the truth."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...feeders.errors import InputError, NotApplicableError
from ...feeders.formats.writing import csv_text, write_atomically
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.meters.task import Task
from ...feeders.meters.tasks import TASKS
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from ...methods.exchange.command import ABILITIES, needs_in
from ...methods.exchange.estimates import estimate_files
from ...methods.exchange.inputs import prior_files, reading_files
from ...methods.preparation.method import SUFFIX
from ...methods.preparation.steps import prepare
from ..output.folder import OutputFolder
from ..output.unlisted import LOOKS
from ..scoring.marks import checksum
from ..scoring.truth import true_estimate
from ..sweep.cells import Job, forms_of, scenarios_of
from ..sweep.fingerprint import code_version
from ..sweep.store import FORMAT_VERSION

INDEX, TRUTH, RECORD = "index.csv", "truth", "scenarios.json"


def export(
    jobs: Sequence[Job],
    tracks: Sequence[str],
    folder: Path,
    experiment: str,
    advance: Callable[[], object],
) -> pd.DataFrame:
    """Write the `jobs` into `folder`, in place of any earlier export, and return the index.

    The earlier export stays until the new one is whole. `advance` is called after each job.
    """
    for track in tracks:
        check_exportable(TASKS[track])
    out = OutputFolder(folder, "export", [path for job in jobs for path in job.files])
    out.check(LOOKS["export"].files)
    with out.drafting() as drafts:
        index = _write_export(jobs, tracks, drafts, experiment, advance)
        out.commit(drafts, supersedes=["*"])
    return index


def check_exportable(task: Task) -> None:
    if task.is_online:
        raise InputError(
            "files cannot keep an online method from looking ahead; run it with method=command, or "
            f"choose the track {task.signals}-offline"
        )


def _write_export(
    jobs: Sequence[Job],
    tracks: Sequence[str],
    folder: Path,
    experiment: str,
    advance: Callable[[], object],
) -> pd.DataFrame:
    index, records = [], {}
    for job, scenario in zip(jobs, scenarios_of(jobs), strict=True):
        if offered := _write_inputs(job, scenario, tracks, folder):
            for name, text in estimate_files(_truth(scenario, offered)).items():
                write_atomically(folder / TRUTH / job.key / name, text, durable=False)
            index.append(job.description | {"tracks": " ".join(offered)})
            records[job.key] = {
                "config": _config(job),
                "checksum": checksum(scenario.measurements),
                "aliases": scenario.aliases,
            }
        advance()
    if not index:
        raise InputError(f"no scenario suits the track {tracks[0]}; leave out --track")
    made = {"format_version": FORMAT_VERSION, "version": code_version(), "experiment": experiment}
    write_atomically(folder / TRUTH / RECORD, json.dumps(made | {"scenarios": records}, indent=1))
    table = pd.DataFrame(index)
    table.insert(0, "scenario", table.pop("scenario"))
    table["settings"] = table.pop("settings")  # last, as it may have commas
    write_atomically(folder / INDEX, csv_text(table))
    return table


def _truth(scenario: Scenario, tracks: Sequence[str]) -> Estimate:
    """Files hold no ratios, so a three-phase line's ohms are referred to the source's level."""
    has_records = any(TASKS[track].has_records for track in tracks)
    needs = Needs(topology="records" if has_records else "blind")
    truth, source = true_estimate(scenario, needs), scenario.feeder.source
    truth = replace(truth, changes=true_estimate(scenario, Needs(changes="offline")).changes)
    if not truth.branches:
        return truth
    network = truth.network(scenario.aliases.get(source, source), is_balanced=False)
    earthed = replace(network, branches=tuple(branch.earthed() for branch in network.branches))
    return replace(truth, branches=earthed.referred().branches)


def _write_inputs(job: Job, scenario: Scenario, tracks: Sequence[str], folder: Path) -> list[str]:
    """Write the inputs of the tracks that suit the scenario, and return those tracks.

    Identical files are hard links to one another.
    """
    inputs = dict(_inputs(scenario, tracks))
    for prepared in (False,) if job.history else forms_of(job.config["prepared"]):
        readings: dict[tuple[str, ...], dict[str, bytes]] = {}
        written: dict[bytes, Path] = {}
        for track, (data, prior) in inputs.items():
            if (withheld := TASKS[track].withheld) not in readings:
                readings[withheld] = reading_files(prepare(data) if prepared else data)
            files = readings[withheld] | prior_files(prior)
            _write_or_link(files, folder / (track + SUFFIX * prepared) / job.key, written)
    return list(inputs)


def _inputs(
    scenario: Scenario, tracks: Sequence[str]
) -> Iterator[tuple[str, tuple[Measurements, Prior]]]:
    for track in (track for track in tracks if scenario.history or not TASKS[track].changes):
        needs = needs_in(track, ["accuracy", *["records"] * bool(TASKS[track].changes)], ABILITIES)
        needs = replace(needs, rx_library=scenario.feeder.is_balanced and not needs.changes)
        try:
            yield track, scenario.inputs(needs)
        except NotApplicableError:
            continue


def _write_or_link(files: Mapping[str, bytes], folder: Path, written: dict[bytes, Path]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = folder / name
        try:
            os.link(written[content], path)
        except (KeyError, OSError):
            path.write_bytes(content)
            written[content] = path


def _config(job: Job) -> dict[str, Any]:
    """Return the settings that reproduce the job's scenario."""
    return {group: job.config[group] for group in job.components} | job.campaign
