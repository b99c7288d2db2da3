"""The methods that find changes, on feeders that OpenDSS solves through their events."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridid.benchmarks import score
from gridid.feeders import (
    Change,
    Events,
    FieldNoise,
    Households,
    InputError,
    Measurements,
    Needs,
    RecordErrors,
    Sensors,
    load_feeder,
    random_low_voltage,
    simulate,
)
from gridid.feeders.networks.description import Switching
from gridid.methods import (
    Cusum,
    EventTracker,
    JointML,
    JointMLChanges,
    JointMLChangesPhasor,
    JointMLOnline,
    JointMLPhasor,
    OnlineMethod,
    PhaseChangepoints,
    StreamingLinDistFlow,
    SwitchSignatures,
)
from gridid.methods.changes.circuit import Circuit
from gridid.methods.online import fitted

LENGTHS_OFF = RecordErrors(wrong_conductors=0, wrong_laterals=0, wrong_switches=0, wrong_phases=0)


@cache
def changing(kind, feeder="ieee13", samples=480, count=1, missing=0.0):
    return simulate(
        random_low_voltage(15) if feeder == "street" else load_feeder(feeder),
        samples,
        noise=FieldNoise(0.2),
        sensors=Sensors(source_drift=0.01, missing=missing),
        records=LENGTHS_OFF,
        changes=Events(count=count, kinds=[kind], quiet=0.4),
    )


def run(method, scenario):
    estimate = method.fit(*scenario.inputs(method.needs))
    return estimate, score(estimate, scenario, method.needs)


@pytest.mark.parametrize("name", ["ieee13", "ieee13_3ph_meshed"])
def test_the_circuit_has_the_networks_impedances_loops_and_all(name):
    feeder = changing("tie").feeder if name == "ieee13" else load_feeder(name)
    bare = replace(feeder.network().referred(), matrix=None)
    circuit = Circuit.of(bare, 1 if bare.is_balanced else 3)
    assert circuit.loops.shape[1] > 0
    nodes = [node for node in bare.nodes if not node.startswith(bare.source)]
    heads = [node for node in bare.nodes if node not in nodes]
    expected = np.linalg.inv(bare.admittance([*heads, *nodes])[len(heads) :, len(heads) :])
    places = [(*node.split("."), "1")[:2] for node in nodes]
    buses, phases = np.array([(circuit.buses.index(b), int(p) - 1) for b, p in places]).T
    found = circuit.impedance[buses, phases][:, buses, phases]
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("kind", "feeder"),
    [
        *((kind, "ieee13") for kind in ("reconfiguration", "tie", "trip", "capacitor")),
        ("capacitor", "ieee13_regulated"),
        ("phase", "street"),
    ],
)
def test_ours_finds_each_kind_and_the_network_at_the_end(kind, feeder):
    scenario = changing(kind, feeder, missing=0.01)
    estimate, scores = run(JointMLChanges(), scenario)
    assert [c.kind for c in estimate.changes] == [c.kind for c in scenario.changes]
    true = [change.sample for change in scenario.changes]
    assert [change.sample for change in estimate.changes] == pytest.approx(true, abs=2)
    assert scores.change_jaccard == 1 and scores.tve_z < 0.03


def test_a_short_last_period_shares_the_earlier_ones_impedances():
    before = simulate(load_feeder("ieee37"), 500, noise=FieldNoise(0.2))
    line = next(line for line in before.feeder.lines if line.to_bus == "724")
    lines = [replace(ln, from_bus="706") if ln is line else ln for ln in before.feeder.lines]
    after = simulate(replace(before.feeder, lines=tuple(lines)), 500, noise=FieldNoise(0.2))
    data = Measurements.joined(
        [before.measurements.rows(slice(460)), after.measurements.rows(slice(460, None))]
    )
    estimate, scores = run(JointMLChangesPhasor(), replace(after, measurements=data))
    assert {(c.sample, c.kind, frozenset(c.buses)) for c in estimate.changes} == {
        (460, "opened", line.ends),
        (460, "closed", frozenset(["706", "724"])),
    }
    alone = replace(after, measurements=after.measurements.rows(slice(460, None)))
    assert scores.tve_lines < run(JointMLPhasor(), alone)[1].tve_lines / 2


@pytest.mark.parametrize("observability", [1.0, 0.6])
def test_pv_and_loads_that_start_or_stop_are_no_changes(observability):
    steps, loads = Events(load_steps=3), Households(pv=0.4)
    options = {"noise": FieldNoise(0.2), "observability": observability, "loads": loads}
    scenario = simulate(load_feeder("ieee13"), 600, changes=steps, **options)
    estimate = run(JointMLChanges(), scenario)[0]
    assert estimate.changes == () and estimate.lines == run(JointML(), scenario)[0].lines


def test_a_meter_that_is_replaced_or_fails_is_no_change():
    scenario = simulate(load_feeder("ieee13"), 600, noise=FieldNoise(0.2))
    data = scenario.measurements.rows(np.arange(600))
    data.voltage_v[400:, data.buses.index("675")] *= 1.004
    for values in data.signals.values():
        values[100:130, data.buses.index("611")] = 0
    assert run(JointMLChanges(), replace(scenario, measurements=data))[0].changes == ()


@pytest.mark.parametrize("reads_source_power", [True, False])
def test_a_fixed_capacitor_is_told_from_the_meters_gains(reads_source_power):
    feeder = load_feeder("ieee37")
    for capacitors in ({"737": 600.0}, {}):
        switched = feeder.switched(Switching(frozenset(), (), capacitors, {}))
        data, prior = simulate(switched, 300, noise=FieldNoise(0.2)).inputs(JointML.needs)
        if not reads_source_power:
            data.p_kw[:, data.source_column] = data.q_kvar[:, data.source_column] = np.nan
            data.voltage_v[:, data.source_column] *= 0.995
        found = JointML().fit(data, prior).diagnostics.capacitors
        assert len(found) == len(capacitors)
        for bus, fit in found.items():
            assert bus == "737" or fit.confidence < 0.9
            assert 1e3 * fit.siemens * feeder.kv**2 == pytest.approx(600, rel=0.2)


@pytest.mark.parametrize(
    ("method", "kind", "feeder", "names_it"),
    [
        (JointMLOnline, "reconfiguration", "ieee13", True),
        (JointMLOnline, "trip", "ieee13", True),
        (Cusum, "capacitor", "ieee13", False),
        (EventTracker, "reconfiguration", "ieee13", True),
        (SwitchSignatures, "tie", "ieee13", True),
        (StreamingLinDistFlow, "reconfiguration", "ieee13", True),
        (PhaseChangepoints, "phase", "street", True),
    ],
)
def test_each_online_method_finds_what_it_was_made_for(method, kind, feeder, names_it):
    scores = run(method(), changing(kind, feeder))[1]
    assert (scores.change_f1, scores.change_jaccard) == (1, int(names_it))


class Peeks(OnlineMethod):
    """Keeps all that it can reach, and would answer from the whole readings if `fit` were used."""

    def start(self, quiet, prior):
        self.seen = [quiet.voltage_v]

    def update(self, new, sample):
        self.seen.append(new.voltage_v)
        return [Change(sample, alarm=0)] * (sample == 300)

    def fit(self, data, prior):
        raise AssertionError("an online method is never given all the readings")


def test_an_online_method_cannot_look_ahead_or_time_its_own_alarm():
    scenario, method = changing("tie", missing=0.01), Peeks()
    estimate = fitted(method, *scenario.inputs(method.needs))
    assert estimate.changes == (Change(300, alarm=300),)
    assert all(volts.base is None for volts in method.seen)
    read, given = scenario.measurements.voltage_v, np.vstack(method.seen)
    later, columns = np.nonzero(np.isnan(read[1:]) & np.isfinite(read[:-1]))
    assert len(later) and (given[later + 1, columns] == read[later, columns]).all()


def test_an_online_change_cannot_be_dated_ahead():
    class Foretells(Peeks):
        def update(self, new, sample):
            return [Change(sample + 1)]

    with pytest.raises(InputError, match="a sample that the method was given"):
        fitted(Foretells(), *changing("tie").inputs(Needs(changes="online")))
