"""`impedance_regression`, judged against the feeders that made the data."""

import pytest

from gridid.feeders import (
    AbsoluteNoise,
    Households,
    NotApplicableError,
    Sensors,
    load_feeder,
    random_low_voltage,
    simulate,
)
from gridid.methods import ImpedanceRegression, ImpedanceRegressionPhasor, Prepared

BOTH = [ImpedanceRegression, ImpedanceRegressionPhasor]


@pytest.mark.parametrize("feeder", ["ieee8", "ieee13", "ieee37"])
@pytest.mark.parametrize("method", BOTH)
def test_clean_readings_give_every_line(scenario, scored, method, feeder):
    scores = scored(method(), scenario(feeder))
    assert scores.topology_jaccard == 1 and max(scores.tve_lines, scores.tve_z) < 0.01


@pytest.mark.parametrize("method", BOTH)
def test_noise_in_the_voltages_averages_out(scenario, scored, method):
    few, many = (scored(method(), scenario("ieee13", n, 0.03)).tve_z for n in (150, 2400))
    assert many < few / 2  # the root of their ratio is 4


@pytest.mark.parametrize("method", BOTH)
def test_unmetered_forks_are_named_and_needless_ones_contracted(scenario, scored, method):
    case = scenario("ieee37", 1000, 0.001, observability=0.75)
    estimate, scores = method().fit(*case.inputs(method.needs)), scored(method(), case)
    assert 0 < len(estimate.junctions) < 12
    assert scores.topology_jaccard > 0.85 and scores.tve_z < 0.05


@pytest.mark.parametrize(
    ("method", "feeder", "noise"),
    [
        *((method, "ieee13_regulated", 2e-5) for method in BOTH),
        (BOTH[0], "ieee37_regulated", 0),
        (BOTH[1], "ieee34_3ph", 2e-5),
    ],
)
def test_capacitors_and_taps_do_not_mislead_it(scored, method, feeder, noise):
    case = simulate(
        load_feeder(feeder),
        1344,
        noise=AbsoluteNoise(noise),
        loads=Households(placement="published"),
        sensors=Sensors(at="loads", source_drift=0.005),
    )
    assert scored(Prepared(method()), case).tve_z < 0.06


@pytest.mark.parametrize("drift", [0, 0.01])  # with none, only the loads move the busbar
def test_homes_get_their_phases_and_their_lines(scored, drift):
    sensors = Sensors(voltage_step_v=0.1, source_drift=drift)
    case = simulate(random_low_voltage(homes=20), 1344, sensors=sensors)
    scores = scored(ImpedanceRegression(), case)
    assert scores.phase_accuracy == 1 and scores.tve_z < 0.05 and scores.topology_jaccard > 0.7


def test_homes_with_no_powers_are_declined(scored):
    case = simulate(random_low_voltage(homes=20), 100, sensors=Sensors(powers="none"))
    with pytest.raises(NotApplicableError, match="power"):
        scored(ImpedanceRegression(), case)
