"""The one network model, against OpenDSS, pandapower and closed forms."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

from gridid.feeders import (
    FEEDERS,
    Line,
    Network,
    load_feeder,
    published_voltages,
    random_feeder,
    random_low_voltage,
    random_neighbourhood,
    read_feeder,
    simulate,
)
from gridid.feeders.engine import node_voltages, open_circuit
from gridid.feeders.formats.circuits.opendss import to_opendss
from gridid.feeders.formats.circuits.pandapower_writing import to_pandapower
from gridid.feeders.networks.branches import sweep_power_flow
from gridid.feeders.networks.snapshot import Infeed, Snapshot
from gridid.methods import Estimate


@pytest.mark.parametrize("name", FEEDERS)
def test_every_feeder_yields_a_network_of_its_own_edges(name):
    feeder = load_feeder(name)
    network = feeder.network()
    assert set(map(frozenset, network.edges)) == set(map(frozenset, feeder.edges))
    assert network.is_radial == ("meshed" not in name)
    assert set(feeder.nodes) <= set(network.nodes) and network.nodes[0] == feeder.nodes[0]


def test_a_three_phase_line_has_kerstings_matrix():
    """Line 632-671 of the 13-node feeder begins with 667 ft of configuration 601."""
    network = load_feeder("ieee13_3ph").network()
    (branch,) = (branch for branch in network.branches if branch.ends == {"632", "670"})
    per_mile = [0.3465 + 1.0179j, 0.1560 + 0.5017j, 0.1580 + 0.4236j]
    assert branch.ohm[0] == pytest.approx(np.array(per_mile) * 667 / 5280, rel=1e-3)


def without_mutual_capacitance(feeder):
    """A branch's shunts are to ground, which costs 0.1% on the long lines of the 34-node feeder."""
    diagonal = (0, 2, 5)  # in a lower triangle
    conductors = {
        name: kind._replace(c=[c * (k in diagonal) for k, c in enumerate(kind.c)])
        for name, kind in feeder.conductors.items()
    }
    return replace(feeder, conductors=conductors)


@pytest.mark.parametrize("name", ["ieee13_3ph", "ieee34_3ph"])
def test_a_three_phase_feeders_branches_alone_give_opendss_s_voltages(name):
    """Regulators, transformers and shunts all count. A branch has no delta winding's shift."""
    feeder = without_mutual_capacitance(load_feeder(name))
    states, network = simulate(feeder, 2).states, feeder.network()
    ends = [(node.rpartition(".")[0], int(node[-1])) for node in states.nodes]
    by_end = {branch.to_bus: branch for branch in network.branches}
    volts = sweep_power_flow(
        [by_end[bus] for _, bus in network.spanning_edges],
        dict(zip(ends[:3], states.voltage_v.T, strict=False)),
        dict(zip(ends, 1e3 * states.power_kva.T, strict=True)),
    )
    swept = np.column_stack([volts[end] for end in ends])
    assert abs(swept) == pytest.approx(abs(states.voltage_v), rel=1e-5)
    assert abs(abs(states.voltage_v) / feeder.base_volts - 1).max() > 0.03


def test_the_admittance_of_a_streets_branches_gives_its_currents():
    feeder = random_low_voltage(15, three_phase=0.3)
    states = simulate(feeder, 3).states
    currents = states.voltage_v @ feeder.network().admittance(feeder.nodes)
    assert currents == pytest.approx(states.current_a, abs=2e-3)


@pytest.mark.parametrize("split_phase", [False, True])
def test_a_neighbourhood_has_its_transformers_between_primaries_and_lines(split_phase):
    feeder = random_neighbourhood(3, 6, split_phase=split_phase)
    network = feeder.network()
    transformers = {b.to_bus: b for b in network.branches if b.is_transformer}
    assert transformers.keys() == set(feeder.transformer_of.values()) and network.is_radial
    states = simulate(feeder, 2).states
    for node, volts in zip(states.nodes[3:], states.voltage_v[0, 3:], strict=True):
        bus, phase = node.split(".")
        transformer = transformers[feeder.transformer_of[bus]]
        assert int(phase) in transformer.phases
        if not split_phase:
            ratio = abs(volts / states.voltage_v[0, 0])
            assert ratio == pytest.approx(transformer.ratios[0], rel=0.05)


@pytest.mark.parametrize("loops", [0, 2])
def test_reducing_a_network_keeps_each_meters_impedance_to_the_source(loops):
    network = random_feeder(25, loops=loops).network()
    kept = network.buses[::3]
    reduced = network.reduced(kept)
    assert set(reduced.buses) == set(kept)
    assert reduced.path_impedances(kept) == pytest.approx(network.path_impedances(kept))
    whole = np.linalg.inv(network.admittance()[1:, 1:])
    assert network.impedance(network.buses[1:]) == pytest.approx(whole)


def test_what_is_cut_off_from_the_source_has_no_drop_and_no_split():
    lines = [Line("s", "j", 1, 2), Line("j", "a", 3, 4), Line("b", "c", 5, 6), Line("c", "k", 1, 1)]
    network = Estimate(tuple(lines), junctions=("j", "k")).network("s")
    assert network.reduced(["a", "b", "c"]).lines == (Line("s", "a", 4, 6), lines[2])
    assert network.path_impedances(["a", "b"]).tolist() == [4 + 6j, 0]
    assert network.splits(["a", "b", "c"]) == {0b001}
    assert Network.of("s", [*lines, Line("b", "k", 1, 1)]).splits(["a"]) is None


def test_the_positive_sequence_is_the_self_impedance_less_the_mutual():
    line = Line("s", "a", 0.5, 0.9).with_mutual(0.1 + 0.4j)
    network = Network.of("s", [line], is_balanced=False)
    assert network.positive_sequence().lines[0].impedance == pytest.approx(0.4 + 0.5j)
    assert network.admittance().shape == (6, 6)


def solved(snapshot):
    return node_voltages(open_circuit(to_opendss(snapshot).splitlines()))


def test_both_writers_give_a_balanced_feeders_own_power_flow():
    feeder = random_feeder(20, loops=1)
    true, volts = abs(published_voltages(feeder)), solved(Snapshot.of(feeder))
    assert [abs(volts[f"{bus}.2"]) * 3**0.5 for bus in feeder.buses] == pytest.approx(true)
    net = to_pandapower(Snapshot.of(feeder))
    pandapower.runpp(net, numba=False)
    assert list(net.res_bus["vm_pu"] * net.bus["vn_kv"] * 1e3) == pytest.approx(true)


def test_a_three_phase_feeders_network_is_written_for_opendss_like_an_estimates():
    feeder = load_feeder("ieee13_3ph")
    states, base = simulate(feeder, 1).states, feeder.base_volts[0]
    volts, kva = states.voltage_v[0], states.power_kva[0]
    infeed = Infeed(feeder.source, base * 3**0.5 / 1e3, dict(enumerate(volts[:3] / base, 1)))
    ends = [(node.rpartition(".")[0], int(node[-1])) for node in states.nodes]
    loads = {end: load for end, load in zip(ends[3:], kva[3:], strict=True) if load}
    written = solved(Snapshot(replace(feeder.network(), matrix=None), [infeed], loads))
    assert [abs(written[node]) for node in states.nodes] == pytest.approx(abs(volts), rel=1e-4)


AWKWARD = """New Circuit.c bus1=a basekv=12.47
New Line.ab bus1=a bus2=b r1=0.1 x1=0.2 r0=0.1 x0=0.2 c1=0 c0=0
New Line.rolled bus1=b.1.2.3 bus2=c.2.3.1 r1=0.3 x1=0.6 r0=0.3 x0=0.6 c1=0 c0=0
New Transformer.t windings=3 buses={} kvas=[900 900 900]
New Load.mv bus1=mv kv=4.16 kw=50
New Load.lv bus1=lv kv=0.48 kw=20
New Load.c bus1=c kv=12.47 kw=50
Set voltagebases=[12.47 4.16 0.48]
CalcVoltageBases
"""


@pytest.mark.parametrize(
    "windings", ["[b mv lv] kvs=[12.47 4.16 0.48]", "[lv mv b] kvs=[0.48 4.16 12.47]"]
)
def test_three_windings_and_rolled_phases(tmp_path, windings):
    (tmp_path / "awkward.dss").write_text(AWKWARD.format(windings))
    network = read_feeder(tmp_path / "awkward.dss", model="three_phase").network()
    to = {branch.to_bus: branch for branch in network.branches}
    assert to["c"].ohm == pytest.approx((0.3 + 0.6j) * np.eye(3), abs=1e-9)
    assert not to["c"].has_ratio and to["c"].charging_s == pytest.approx(0, abs=1e-9)
    kv = {"b": 12.47, "mv": 4.16, "lv": 0.48}
    for bus in ("mv", "lv"):
        assert to[bus].ratios == pytest.approx(kv[bus] / kv[to[bus].from_bus], rel=1e-4)
