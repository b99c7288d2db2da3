"""The table of metrics. `Scores`, the result files, MLflow, the gate and the reports read it."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from statistics import fmean
from typing import Any

from .comparison import Comparison
from .measures import (
    f1,
    imaginary,
    jaccard,
    mape,
    pair_jaccard,
    precision,
    real,
    recall,
    share_equal,
    tve,
)


@dataclass(frozen=True)
class Metric:
    """A score, which is `measure` of one `form` of a `Comparison`, and None if that is absent.

    name: of its column in the results, and of its field in `Scores`.
    label: its heading in tables and figures.
    title: its entry in the menu of the report's page. With none, the page does not offer it.
    definition: for the docstring of `Scores`. Where it ranks, reports quote the first sentence.
    is_share: it runs from 0 to 1, and 1 is best. Otherwise it is an error, and 0 is best.
    is_count: it is a number of samples or of alarms, and no fraction.
    gated: the gate fails if it gets worse.
    caveat: what a reader who orders methods by it has to know.
    spec: the format of its mean, if it is a share.
    """

    name: str
    form: str
    measure: Callable[[Any], float | None]
    _: KW_ONLY
    label: str
    title: str
    definition: str
    is_share: bool = False
    is_count: bool = False
    gated: bool = False
    caveat: str = ""
    spec: str = ".2f"

    @property
    def phrase(self) -> str:
        """The first sentence of its definition, to stand within another."""
        sentence = self.definition.partition(". ")[0].rstrip(".")
        return sentence[:1].lower() + sentence[1:]

    def of(self, comparison: Comparison) -> float | None:
        pair = getattr(comparison, self.form)
        try:
            value = None if pair is None else self.measure(pair)
        except Exception as error:  # which would be taken for the method's
            raise RuntimeError(f"the metric {self.name} failed: {error!r}") from error
        # An overflow gives NaN, which a table would take for a score that does not apply.
        return math.inf if value is not None and math.isnan(value) else value

    def as_error(self, values: Any) -> Any:
        """Return the score's `values` so that 0 is best."""
        return 1 - values if self.is_share else values


_TABLE = (
    Metric(
        "topology_jaccard",
        "lines",
        jaccard,
        label="Topology Jaccard",
        title="Lines found, as ranked",
        definition="The Jaccard index of the lines or, where some buses have no meter, of the sets "
        "of meters that they feed. It is None if the topology was given, or the estimate has no "
        "lines.",
        is_share=True,
        gated=True,
    ),
    Metric(
        "tve_lines",
        "line_errors",
        tve,
        label="TVE lines",
        title="Error of the lines' impedances",
        definition="The total vector error of the lines' complex impedances, in which a missed or "
        "a false line costs too. It is None if the estimate's lines have no impedances.",
        gated=True,
    ),
    Metric(
        "jaccard",
        "edges",
        jaccard,
        label="Jaccard",
        title="Lines found",
        definition="The number of lines in both the estimate and the truth, over the number in "
        "either. It is None if the topology was given, or was the only candidate.",
        is_share=True,
        gated=True,
    ),
    Metric(
        "tve_x",
        "line_ohms",
        lambda ohms: tve(imaginary(ohms)),
        label="TVE x",
        title="Error of the lines' reactances",
        definition="The total vector error of the true lines' reactances. A missed line counts as "
        "0 ohm and a false line does not count, so read it together with `jaccard`.",
        gated=True,
        caveat="TVE x sees neither false lines nor resistances, so a worse model can win by it.",
    ),
    Metric(
        "tve_r",
        "line_ohms",
        lambda ohms: tve(real(ohms)),
        label="TVE r",
        title="Error of the lines' resistances",
        definition="The TVE of the true lines' resistances.",
        gated=True,
        caveat="TVE r sees neither false lines nor reactances, so a worse model can win by it.",
    ),
    Metric(
        "mape_x",
        "line_ohms",
        lambda ohms: mape(imaginary(ohms)),
        label="MAPE x",
        title="Mean relative error of the reactances",
        definition="The MAPE of the true lines' reactances.",
    ),
    Metric(
        "mape_r",
        "line_ohms",
        lambda ohms: mape(real(ohms)),
        label="MAPE r",
        title="Mean relative error of the resistances",
        definition="The MAPE of the true lines' resistances.",
    ),
    Metric(
        "tve_x_identifiable",
        "carrying_ohms",
        lambda ohms: tve(imaginary(ohms)),
        label="TVE x, loaded lines",
        title="",
        definition="`tve_x` without the lines that carry no flow.",
    ),
    Metric(
        "mape_sensitivity",
        "reactances",
        mape,
        label="MAPE X",
        title="",
        definition="The MAPE of the nonzero entries of X, the matrix of the voltages' "
        "sensitivities to reactive power, on a radial feeder.",
    ),
    Metric(
        "tve_y",
        "admittances",
        tve,
        label="TVE Y",
        title="Error of the admittance matrix",
        definition="The relative Frobenius error of the admittance matrix.",
        gated=True,
    ),
    Metric(
        "voltage_error",
        "voltages",
        tve,
        label="Voltage error",
        title="Error of predicted voltages",
        definition="The error of the voltage magnitudes that the model predicts at the meters for "
        "held-out loads, relative to the true drop from the source.",
        gated=True,
    ),
    Metric(
        "tve_z",
        "impedances",
        tve,
        label="TVE Z",
        title="Error of Z among the meters",
        definition="The relative Frobenius error of the impedance matrix among the meters, with "
        "the source grounded. Networks that behave alike at the meters get the same value.",
        gated=True,
    ),
    Metric(
        "split_jaccard",
        "splits",
        jaccard,
        label="Split Jaccard",
        title="Sets of meters found",
        definition="The Jaccard index over the sets of meters downstream of each line. It is None "
        "if either network has a loop, or if the topology was given or was the only candidate.",
        is_share=True,
        gated=True,
        caveat="A model with a loop has no split Jaccard index, and counts as 0 in that mean.",
    ),
    Metric(
        "voltage_error_y",
        "matrix_voltages",
        tve,
        label="Voltage error of Y",
        title="",
        definition="On a balanced feeder, the `voltage_error` of the estimate's admittance matrix "
        "rather than of its lines, if it has such a matrix.",
    ),
    Metric(
        "phase_accuracy",
        "phases",
        share_equal,
        label="Right phases",
        title="Phases found",
        definition="On a low-voltage feeder, the share of meters that are assigned to their true "
        "phase.",
        is_share=True,
        gated=True,
        spec=".1%",
    ),
    Metric(
        "true_voltage_error",
        "true_voltages",
        tve,
        label="The true network's voltage error",
        title="",
        definition="On a balanced or three-phase feeder, the `voltage_error` of the true network, "
        "which unmetered loads can raise above 0.",
    ),
    Metric(
        "star_jaccard",
        "star_lines",
        jaccard,
        label="A star's topology",
        title="",
        definition="The `topology_jaccard` of a line from the source to each meter, which takes no "
        "readings to find.",
        is_share=True,
    ),
    Metric(
        "pair_jaccard",
        "transformers",
        pair_jaccard,
        label="Pair Jaccard",
        title="Homes on one transformer found",
        definition="With several transformers, the Jaccard index over the pairs of homes that "
        "share one.",
        is_share=True,
        gated=True,
        caveat="A model that names no transformers counts as having one.",
    ),
    Metric(
        "fault_precision",
        "faults",
        precision,
        label="Fault precision",
        title="Reported faults that are real",
        definition="The share of the faults that a method reports in the records that are real. It "
        "is None if it reports none.",
        is_share=True,
        gated=True,
        caveat="Reporting one obvious fault gives a precision of 1, so read it with the recall.",
    ),
    Metric(
        "fault_recall",
        "faults",
        recall,
        label="Fault recall",
        title="Faults of the records found",
        definition="The share of the records' faults that a method reports, whether or not the "
        "readings can show them.",
        is_share=True,
        gated=True,
        caveat="Reporting every line gives a recall of 1, so read it with the precision.",
    ),
    Metric(
        "change_f1",
        "events",
        f1,
        label="F1",
        title="Changes found in time",
        definition="The F1 score of the reported events, each of which is right if it is dated "
        "within 4 samples of a true one and, online, raised within 96 samples of it. It is 1 if "
        "there is no event, and none is reported.",
        is_share=True,
        gated=True,
    ),
    Metric(
        "change_jaccard",
        "changed",
        jaccard,
        label="Changed lines",
        title="Changed lines found",
        definition="The Jaccard index of the lines, capacitors and homes that changed, each with "
        "its time and its kind. It is None if none did, and none is reported.",
        is_share=True,
        gated=True,
        caveat="It does not count a false alarm that names no place.",
    ),
    Metric(
        "change_delay",
        "events",
        lambda events: fmean(events.delays) if events.delays else None,
        label="Delay",
        title="",
        definition="The mean number of samples from an event to an online method's alarm, over the "
        "events that it finds.",
        is_count=True,
    ),
    Metric(
        "false_alarms",
        "events",
        lambda events: (events.found - events.right) / events.weeks if events.weeks else None,
        label="False alarms a week",
        title="",
        definition="The number of reported events that are not right, for each week after the "
        "quiet samples.",
        is_count=True,
    ),
    Metric(
        "silence_f1",
        "events",
        lambda events: f1(events._replace(found=0, right=0)),
        label="F1 of silence",
        title="",
        definition="The `change_f1` of reporting nothing, which takes no readings.",
        is_share=True,
    ),
)
METRICS = {metric.name: metric for metric in _TABLE}


def measured(comparison: Comparison) -> dict[str, float | None]:
    """Return every metric's score, by name."""
    return {name: metric.of(comparison) for name, metric in METRICS.items()}
