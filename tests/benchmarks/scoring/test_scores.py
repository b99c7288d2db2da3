"""Scores of estimates whose errors are known in closed form."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gridid.benchmarks import score
from gridid.benchmarks.scoring.lines import nonzero_admittances
from gridid.benchmarks.scoring.measures import tve
from gridid.feeders import Households, InputError, Line, Needs, random_feeder
from gridid.methods import Estimate

OF_CHANGES = "change_f1", "change_jaccard", "change_delay", "false_alarms", "silence_f1"


def scaled(lines, factor):
    return Estimate(
        tuple(replace(ln, r_ohm=factor * ln.r_ohm, x_ohm=factor * ln.x_ohm) for ln in lines)
    )


def test_the_truth_scores_perfectly_in_either_direction(scenario):
    case = scenario("ieee13")
    flipped = tuple(replace(ln, from_bus=ln.to_bus, to_bus=ln.from_bus) for ln in case.feeder.lines)
    scores = vars(score(Estimate(flipped), case, Needs()))
    assert {scores.pop(key) for key in OF_CHANGES} == {None}
    assert scores.pop("jaccard") == scores.pop("split_jaccard") == 1
    assert scores.pop("topology_jaccard") == 1 and scores.pop("star_jaccard") == 1 / 19
    assert {scores.pop(key) for key in ("pair_jaccard", "fault_precision", "fault_recall")} == {
        None
    }
    assert (
        scores.pop("voltage_error_y") is scores.pop("phase_accuracy") is None
        and max(scores.values()) < 1e-9
    )


def test_a_uniform_bias_shows_in_every_error(scenario):
    case = scenario("ieee13", loads=Households(scale=1e-3))
    scores = vars(score(scaled(case.feeder.lines, 1.1), case, Needs(topology="known")))
    assert {scores.pop(key) for key in ("jaccard", "split_jaccard", "voltage_error_y")} == {None}
    assert scores.pop("topology_jaccard") is scores.pop("star_jaccard") is None
    assert scores.pop("tve_y") == pytest.approx(1 - 1 / 1.1)
    del scores["phase_accuracy"], scores["pair_jaccard"], scores["true_voltage_error"]
    del scores["fault_precision"], scores["fault_recall"]
    assert {scores.pop(key) for key in OF_CHANGES} == {None}
    assert list(scores.values()) == pytest.approx([0.1] * 9, rel=1e-3)


def test_a_missed_line_counts_as_zero_ohm(scenario):
    case = scenario("ieee8")
    *kept, missed = case.feeder.lines
    scores = score(Estimate((*kept, Line("2", "4", 1, 1))), case, Needs())
    assert scores.jaccard == 6 / 8 and scores.mape_x == pytest.approx(1 / 7)
    assert scores.tve_x == pytest.approx(
        missed.x_ohm / np.linalg.norm([ln.x_ohm for ln in case.feeder.lines])
    )


def test_no_lines_and_impossible_lines_still_score(scenario):
    case = scenario("ieee8")
    empty = score(Estimate(()), case, Needs())
    assert (empty.jaccard, empty.tve_x, empty.voltage_error) == (0, 1, pytest.approx(1))
    assert 10 < score(scaled(case.feeder.lines, 1e4), case, Needs()).voltage_error < 1e3


def test_partial_observability_joins_each_meter_to_its_nearest_metered_ancestor(scenario):
    case = scenario("ieee8", observability=4 / 7)
    assert set(case.measurements.buses) == {"150", "2", "4", "6", "7"}
    ohm = {line.to_bus: line.impedance for line in case.feeder.lines}
    paths = {"2": "12", "4": "134", "6": "1356", "7": "17"}
    summed = {bus: sum(ohm[step] for step in path) for bus, path in paths.items()}
    estimate = Estimate(tuple(Line("150", bus, z.real, z.imag) for bus, z in summed.items()))
    scores = score(estimate, case, Needs())
    assert scores.jaccard == 1 and scores.tve_x < 1e-12
    assert score(Estimate(case.feeder.lines), case, Needs(topology="known")).voltage_error < 1e-9


def test_lines_without_flow_are_left_out_of_the_identifiable_error(scenario):
    case = scenario("ieee13", loads=Households(placement="published"))
    estimate = Estimate(tuple(line for line in case.feeder.lines if line.to_bus != "680"))
    scores = score(estimate, case, Needs())
    assert scores.tve_x > 0.2 and scores.tve_x_identifiable == 0


def test_the_true_three_phase_matrix_scores_perfectly(scenario):
    case = scenario("ieee34_3ph", 20)
    lines = tuple(Line(*edge, 0, 0) for edge in case.feeder.edges)
    scores = score(Estimate(lines, case.feeder.admittance(), case.feeder.nodes), case, Needs())
    assert (scores.jaccard, scores.tve_y, scores.tve_x) == (1, 0, None)
    assert scores.voltage_error < 1e-6


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([Line("1", "nowhere", 1, 1)], "must join two"),
        ([Line("1", "2", 1, 1), Line("2", "1", 1, 1)], "twice"),
        ([Line("1", "2", np.nan, 1)], "finite"),
    ],
)
def test_a_malformed_estimate_is_refused(scenario, lines, cause):
    with pytest.raises(InputError, match=cause):
        score(Estimate(tuple(lines)), scenario("ieee8"), Needs())


def test_the_error_of_y_from_its_entries_equals_that_of_the_matrices():
    true, found = (random_feeder(30, seed) for seed in (1, 2))
    dense = np.linalg.norm(found.admittance() - true.admittance()) / np.linalg.norm(
        true.admittance()
    )
    assert tve(nonzero_admittances(found.network(), true.network())) == pytest.approx(dense)


def test_score_takes_5000_lines_in_little_memory(gridid):
    for name, ohm in {"true.csv": 1.0, "found.csv": 1.25}.items():
        rows = (f"{bus // 2},{bus},{ohm},{ohm}\n" for bus in range(1, 5_001))
        Path(name).write_text("from_bus,to_bus,r_ohm,x_ohm\n" + "".join(rows))
    tracemalloc.start()
    scores = json.loads(gridid("score", "found.csv", "true.csv", "--json")[1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (scores["tve_x"], scores["tve_y"]) == pytest.approx((0.25, 0.2))
    assert peak < 2 * 5_000**2  # an eighth of what a dense Y takes


def test_score_takes_lines_of_unknown_impedance(gridid):
    Path("lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\ns,a,0,0\na,b,0,0\n")
    scores = json.loads(gridid("score", "lines.csv", "lines.csv", "--json")[1])
    scored = {name for name in scores if scores[name] is not None}
    assert scored == {"topology_jaccard", "jaccard", "split_jaccard"}
