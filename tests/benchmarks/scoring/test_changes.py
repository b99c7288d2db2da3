"""The scores of changes: by hand, and against every way of spoiling a report."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridid.benchmarks import score, true_estimate
from gridid.feeders import Change, Events, InputError, Needs, load_feeder, simulate
from gridid.methods import Estimate

ONLINE, OFFLINE = Needs(changes="online"), Needs(changes="offline")


@cache
def scenario_with(count, seed=0, observability=1.0):
    events = Events(count=count, kinds=["reconfiguration", "capacitor"])
    options = {"observability": observability, "held_out": 2, "seed": seed}
    return simulate(load_feeder("ieee13"), 840, changes=events, **options)


def scores_of(changes, scenario, needs=ONLINE):
    return score(Estimate((), changes=tuple(changes)), scenario, needs)


def test_by_hand():
    scenario = scenario_with(2)
    first, second = sorted({change.sample for change in scenario.changes})
    right = [
        c._replace(sample=first + 4, alarm=first + 9) for c in scenario.changes if c[0] == first
    ]
    scores = scores_of(
        [*right, Change(second + 5, alarm=second + 5), Change(3, alarm=200)], scenario
    )
    assert scores.change_f1 == pytest.approx(2 * 1 / (3 + 2))
    assert (scores.change_delay, scores.silence_f1) == (9, 0)
    assert scores.false_alarms == pytest.approx(2)  # 672 samples follow the quiet ones
    assert scores.change_jaccard == pytest.approx(len(right) / 3)


def test_silence_and_constant_alarms_lose_to_finding_one_event_in_three():
    def mean_f1(report):
        return np.mean([scores_of(report(s), s).change_f1 for s in map(scenario_with, (0, 3))])

    one = mean_f1(lambda scenario: true_estimate(scenario, ONLINE).changes[:1])
    assert one == 0.75 and mean_f1(lambda _: []) == 0.5
    for step in (1, 9):
        assert (
            mean_f1(lambda _, step=step: [Change(k, alarm=k) for k in range(0, 840, step)]) < 0.05
        )


SPOILINGS = {
    "dropped": lambda changes, one: [c for c in changes if c.sample != one.sample],
    "misdated": lambda changes, one: [
        c._replace(sample=c.sample - 5) if c.sample == one.sample else c for c in changes
    ],
    "reported twice": lambda changes, one: [*changes, one._replace(sample=one.sample - 1)],
    "raised too late": lambda changes, one: [c._replace(alarm=c.sample + 97) for c in changes],
    "guessed beforehand": lambda changes, one: [
        c._replace(sample=c.sample - 1, alarm=c.sample - 1) for c in changes
    ],
}


@pytest.mark.parametrize("how", SPOILINGS)
@pytest.mark.parametrize("seed", range(2))
def test_the_truth_is_best_and_each_spoiling_costs(how, seed):
    scenario = scenario_with(3, seed)
    truth = true_estimate(scenario, ONLINE).changes
    exact = scores_of(truth, scenario)
    assert (exact.change_f1, exact.change_jaccard, exact.false_alarms) == (1, 1, 0)
    spoiled = scores_of(SPOILINGS[how](truth, truth[seed]), scenario)
    assert spoiled.change_f1 < 1 and spoiled.change_jaccard < 1


def test_how_a_report_is_written_down_does_not_count():
    scenario = scenario_with(3)
    truth = true_estimate(scenario, OFFLINE).changes
    other = [change._replace(buses=change.buses[::-1], alarm=839) for change in truth[::-1] * 2]
    assert scores_of(other, scenario, OFFLINE) == scores_of(truth, scenario, OFFLINE)


def test_naming_every_place_or_the_wrong_kind_gains_nothing():
    scenario = scenario_with(3)
    times = {change.sample for change in scenario.changes}
    every = [Change(time, "opened", edge) for time in times for edge in scenario.feeder.edges]
    assert scores_of(every, scenario, OFFLINE).change_jaccard < 0.1
    swapped = {"opened": "closed", "closed": "opened"}
    wrong = [c._replace(kind=swapped[c.kind]) for c in scenario.changes if c.kind in swapped]
    assert scores_of(wrong, scenario, OFFLINE).change_jaccard == 0


def test_a_bus_with_no_meter_may_be_named_by_a_near_meter_and_not_by_a_far_one():
    scenario = scenario_with(1, observability=0.5)
    assert "684" not in scenario.measurements.buses
    history = replace(scenario.history, changes=(Change(500, "capacitor on", ("684",)),))
    scenario = replace(scenario, history=replace(history, periods=history.periods[:1]))
    for meter, expected in (("611", 1), ("646", 0)):
        found = [Change(500, "capacitor on", (meter,))]
        assert scores_of(found, scenario, OFFLINE).change_jaccard == expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (Change(840), "a sample that the method was given"),
        (Change(2.5), "a sample that the method was given"),
        (Change(5, "tripped"), "of a kind in"),
        (Change(5, "opened", ("632",)), "tuple of 2 buses"),
        (Change(5, "phase", ("nowhere",)), "buses that the method was given"),
        (Change(5, confidence=2), "confidence from 0 to 1"),
    ],
)
def test_a_malformed_change_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        scores_of([change], scenario_with(0), OFFLINE)
