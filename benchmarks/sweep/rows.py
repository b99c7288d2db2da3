"""The columns of a result row that describe its cell. Nothing here can change a fit."""

import json
from typing import Any

from ..scoring import marks
from .cells import Cell
from .conditions import conditions_of, outside
from .fingerprint import code_version

NATIVE, ADAPTER = "three", "positive sequence"  # how a method models a three-phase feeder


def description(cell: Cell) -> dict[str, Any]:
    job, track = cell.job, cell.needs.track
    config = {group: component.config for group, component in job.components.items()} | job.campaign
    config |= {"prepared": True} if cell.prepared else {}
    at_loads = getattr(job.sensors, "at", "") == "loads"
    all_buses_metered = job.numbers["observability"] == 1 and not at_loads
    three_phase = job.feeder.is_three_phase
    return cell.axes() | {
        "track": track,
        "ranked_by": marks.ranking_score(track, all_buses_metered, three_phase),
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
