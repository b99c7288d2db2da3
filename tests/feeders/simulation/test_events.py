"""Events, and the power flow through them."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from gridid.feeders import (
    Events,
    InputError,
    Needs,
    VoltageDriven,
    load_feeder,
    random_low_voltage,
    simulate,
)


@pytest.mark.parametrize("name", ["ieee13", "ieee123", "ieee13_3ph", "ieee37_3ph"])
def test_every_period_obeys_its_own_networks_admittance_matrix(name):
    scenario = simulate(load_feeder(name), 60, held_out=2, changes=Events(count=4))
    assert {"opened", "closed", "capacitor on"} <= {change.kind for change in scenario.changes}
    for (_, feeder, dead), rows in scenario.history.spans():
        states = scenario.states[rows]
        drawn = states.power_kva
        if feeder.is_balanced:
            drawn = drawn + feeder.capacitors_kva(states.voltage_v)
        injected = np.conj(-1e3 * drawn / states.voltage_v)
        error = abs(states.voltage_v @ feeder.admittance() - injected)
        assert error.max() < 1e-3 * abs(injected).max()
        is_dead = np.isin(scenario.measurements.buses, list(dead))
        assert ((scenario.measurements.voltage_v[rows] == 0) == is_dead).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_changes_lead_from_the_first_network_to_the_last(seed):
    feeder = load_feeder("ieee37")
    history = Events(count=6).drawn(feeder, 1344, np.random.default_rng(seed))
    lines = set(map(frozenset, feeder.edges))
    for _, kind, buses, *_ in (change for change in history.changes if len(change.buses) == 2):
        assert (frozenset(buses) in lines) == (kind == "opened")
        lines ^= {frozenset(buses)}
    assert lines == set(map(frozenset, history.periods[-1].feeder.edges))
    assert all(nx.is_connected(nx.Graph(period.feeder.edges)) for period in history.periods)
    times = sorted({change.sample for change in history.changes})
    assert times[0] >= history.quiet_samples == 269 and min(np.diff(times)) >= 8


def test_with_no_event_the_readings_are_those_of_the_plain_scenario():
    plain, none = (simulate(load_feeder("ieee13"), 30, changes=e) for e in (None, Events()))
    assert none.changes == ()
    assert none.measurements.voltage_v == pytest.approx(plain.measurements.voltage_v, rel=1e-10)


def test_a_home_that_moves_is_on_record_with_its_old_phase():
    street = random_low_voltage(9)
    scenario = simulate(street, 40, changes=Events(count=1, kinds="phase"))
    ((_, kind, (home,), *_),) = scenario.changes
    assert kind == "phase" and scenario.feeder.customers[home] != street.customers[home]
    assert f"{home}.{scenario.feeder.customers[home][0]}" in scenario.true_nodes
    exact = replace(scenario.record_errors, wrong_phases=0)
    assert replace(scenario, record_errors=exact).records.customers == street.customers


def test_the_prior_has_the_published_switches_and_says_nothing_of_the_events():
    needs = Needs(topology="records", changes="online")
    first, second = (
        simulate(load_feeder("ieee123"), 60, held_out=1, changes=Events(count=n)).inputs(needs)[1]
        for n in (0, 3)
    )
    assert len(first.switches) == 6 and len(first.records.open_branches) == 2
    assert (first.switches, first.records.lines) == (second.switches, second.records.lines)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"changes": Events(count=9)}, "no room for 9 events"),
        ({"changes": Events(count=1, kinds=["phase"])}, "allows no further event"),
        ({"changes": Events(count=1), "loads": VoltageDriven()}, "need a power flow"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(load_feeder("ieee13"), 40, **options)
