"""The questions on which methods are ranked, each by one score."""

from dataclasses import dataclass
from typing import Any

from ...feeders.meters.task import Task
from ...feeders.networks.catalog import AnyFeeder
from ...methods.base import Estimate
from .metrics import METRICS, Metric


@dataclass(frozen=True)
class Question:
    """Something that a user asks of a model: in a word as its `name`, and in full as its `text`.

    The scores `beside` its own are shown in its tables, and do not rank.
    """

    name: str
    metric: Metric
    text: str
    beside: tuple[Metric, ...] = ()


_OF_ALARMS = "change_delay", "false_alarms", "change_jaccard"
_TABLE = (
    Question("topology", METRICS["topology_jaccard"], "which lines exist"),
    Question("impedances", METRICS["tve_lines"], "each line's complex impedance"),
    Question("voltages", METRICS["tve_z"], "how the network behaves at the meters"),
    Question("phases", METRICS["phase_accuracy"], "which phase each home is on"),
    Question("transformers", METRICS["pair_jaccard"], "which homes share a transformer"),
    Question(
        "changes",
        METRICS["change_f1"],
        "when the network changed",
        tuple(METRICS[name] for name in (*_OF_ALARMS, "topology_jaccard", "tve_lines", "tve_z")),
    ),
)
QUESTIONS = {question.name: question for question in _TABLE}


def is_topology_given(task: Task, feeder: AnyFeeder) -> bool:
    """Whether the method is told the true topology, as such or as the only candidate."""
    has_choice = task.topology == "candidates" and bool(getattr(feeder, "configurations", ()))
    return task.has_true_topology and not has_choice


def asked(task: Task, feeder: AnyFeeder) -> list[str]:
    """Return the task's questions that are open on this feeder."""
    is_open = {
        "topology": not is_topology_given(task, feeder),
        "transformers": feeder.has_several_transformers,
    }
    return [name for name in task.questions if is_open.get(name, True)]


def answered(estimate: Estimate, scores: Any) -> list[str]:
    """Return the questions that the estimate has an answer to, right or wrong."""
    has_ohms = any(line.impedance for line in estimate.lines)
    has_ohms |= any(branch.ohm.any() for branch in estimate.branches or ())
    has_matrix = estimate.admittance is not None or estimate.sensitivity is not None
    # These two scores also exist for a model that says nothing.
    is_stated = {"voltages": has_ohms or has_matrix, "transformers": bool(estimate.transformers)}
    return [
        name
        for name, question in QUESTIONS.items()
        if getattr(scores, question.metric.name) is not None and is_stated.get(name, True)
    ]
