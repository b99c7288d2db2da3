"""The table of tasks, one for each track.

It has to hold data alone: a result's keys cover the fields of its own task, and not this file.
"""

from .task import Task

_READINGS = {"magnitude": "Magnitudes", "phasor": "Phasors", "homes": "Homes' meters"}
_TABLE = (
    Task("magnitude", "blind", "Magnitudes; topology unknown"),
    Task("magnitude", "candidates", "Magnitudes; candidate topologies given"),
    Task("magnitude", "known", "Magnitudes; topology given"),
    Task("magnitude", "records", "Magnitudes; imperfect records given"),
    Task("phasor", "blind", "Phasors; topology unknown", withheld=()),
    Task("phasor", "candidates", "Phasors; candidate topologies given", withheld=()),
    Task("phasor", "known", "Phasors; topology given", withheld=()),
    Task("phasor", "records", "Phasors; imperfect records given", withheld=()),
    Task(
        "voltage",
        "blind",
        "Voltage magnitudes alone; topology unknown",
        withheld=("angle_deg", "p_kw", "q_kvar"),
        questions=("topology",),
    ),
    Task(
        "homes",
        "blind",
        "Homes' meters on a low-voltage feeder",
        questions=("topology", "impedances", "voltages", "phases", "transformers"),
    ),
    Task(
        "homes",
        "records",
        "Homes' meters; imperfect records given",
        questions=("topology", "impedances", "voltages", "phases"),
    ),
    *(
        Task(
            signals,
            "blind",
            f"{readings}; changes found {changes}",
            withheld=() if signals == "phasor" else ("angle_deg",),
            questions=("changes",),
            changes=changes,
        )
        for signals, readings in _READINGS.items()
        for changes in ("online", "offline")
    ),
)
TASKS = {task.track: task for task in _TABLE}


def task_of(track: str) -> Task:
    """Return a track's task, or a plain one for the rows of a track that is not in the table."""
    return TASKS.get(track) or Task(track, "", track)
