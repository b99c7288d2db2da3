"""Low-voltage feeders, and what is read of them."""

import numpy as np
import pandas as pd
import pytest

from gridid.feeders import (
    InputError,
    Needs,
    NotApplicableError,
    Sensors,
    load_feeder,
    published_voltages,
    random_low_voltage,
    simulate,
)
from gridid.feeders.networks.branches import rotations


def european_volts():
    feeder = load_feeder("european_lv")
    return pd.Series(abs(published_voltages(feeder)), feeder.nodes)


def test_spot_voltages_of_the_european_feeder():
    volts = european_volts()
    assert len(volts) == 58
    assert list(volts[["1.1", "1.3", "906.1"]]) == pytest.approx(
        [251.7523, 251.8566, 246.9596], abs=2e-3
    )


def test_every_voltage_of_the_european_feeder(reference):
    true = pd.read_csv(reference("three_phase/european_lv.csv"), dtype={"node": str})
    assert abs(european_volts()[true["node"]].to_numpy() - true["vm_volt"]).max() < 1e-5 * 240


@pytest.mark.parametrize("overhead", [False, True])
def test_opendss_agrees_with_the_sensitivity_matrix(overhead):
    feeder = random_low_voltage(20, ways=2, three_phase=0.3, overhead=overhead)
    states = simulate(feeder, 5).states
    buses, phases = zip(*(node.split(".") for node in feeder.nodes[3:]), strict=True)
    phases = np.array(phases, dtype=int)
    matrix, turns = feeder.network().sensitivity(buses, phases), rotations(phases)
    falls = states.voltage_v[:, phases - 1] - states.voltage_v[:, 3:]
    assert falls / turns == pytest.approx(-states.current_a[:, 3:] / turns @ matrix.T, abs=1e-5)
    assert 20 < len(buses) < 60 and sum(line.from_bus == "tx" for line in feeder.lines) == 2


def test_the_records_of_the_phases():
    sensors = Sensors(known_phases=0.6, wrong_phases=1 / 3)
    case = simulate(load_feeder("european_lv"), 2, sensors=sensors)
    pairs = list(zip(case.measurements.phases, case.true_nodes, strict=True))
    assert sum(phase == 0 for phase, _ in pairs) == 22
    assert sum(phase not in (0, int(node[-1])) for phase, node in pairs) == 11


def test_what_is_not_read():
    data = simulate(
        random_low_voltage(9), 2, sensors=Sensors(busbar=False, powers="p")
    ).measurements
    at_source = np.array(data.buses) == "tx"
    assert data.angle_deg is None and np.isnan(data.q_kvar).all()
    assert (np.isnan(data.voltage_v) == at_source).all() and (
        np.isnan(data.p_kw) == at_source
    ).all()


def test_each_kind_of_feeder_keeps_to_its_own():
    with pytest.raises(InputError, match="need a low-voltage feeder"):
        simulate(load_feeder("ieee8"), 2, sensors=Sensors(busbar=False))
    with pytest.raises(NotApplicableError, match="only low-voltage"):
        simulate(load_feeder("ieee8"), 2).inputs(Needs(signals="homes"))
    with pytest.raises(NotApplicableError, match="no low-voltage"):
        simulate(random_low_voltage(9), 2).inputs(Needs(three_phase=True))
