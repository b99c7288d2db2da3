"""The columns of a result row that describe its cell. Nothing here can change a fit."""

import json
from typing import Any

from ...feeders.meters.noise import SnrNoise
from ..scoring import marks
from ..scoring.questions import asked
from .cells import Cell, Job
from .conditions import conditions_of, outside
from .fingerprint import code_version

NATIVE, ADAPTER = "three", "positive sequence"  # how a method models a three-phase feeder
# The questions whose answers can be on record, and the sensors' settings that put them there.
ON_RECORD = {"phases": "known_phases", "transformers": "known_transformers"}
METER_ERRORS = ("has_faults", "voltage_step_v", "power_gain", "power_angle_deg")


def description(cell: Cell) -> dict[str, Any]:
    job, track = cell.job, cell.needs.track
    config = {group: component.config for group, component in job.components.items()} | job.campaign
    config |= {"prepared": True} if cell.prepared else {}
    three_phase = job.feeder.is_three_phase
    return cell.axes() | {
        "track": track,
        "questions": ", ".join(asked(cell.needs.task, job.feeder)),
        "on_record": ", ".join(
            n for n, known in ON_RECORD.items() if getattr(job.sensors, known, 0)
        ),
        "noise_free": "yes" * _is_noise_free(job),
        "given": ", ".join(cell.needs.extras) or "nothing",
        "outside": outside(cell.method.built, cell.prepared, conditions_of(job)),
        "phases": (ADAPTER if cell.adapted else NATIVE) if three_phase else "",
        "cell": cell.key,
        "fit_code": cell.fit_code,
        "code": cell.code,
        "version": code_version(),
        "scoring": marks.SCORING,
        "config": json.dumps(config | {"method": cell.method.config}, default=repr),
    }


def _is_noise_free(job: Job) -> bool:
    has_noise = job.noise.level != 0 or isinstance(job.noise, SnrNoise)  # whose level is in dB
    return not (has_noise or any(getattr(job.sensors, name, 0) for name in METER_ERRORS))
