"""The errors that are drawn for a utility's records."""

from dataclasses import fields, replace
from functools import cache

import networkx as nx
import numpy as np
import pytest

from gridid.feeders import (
    InputError,
    Needs,
    NotApplicableError,
    RecordErrors,
    load_feeder,
    random_low_voltage,
    random_neighbourhood,
    simulate,
)
from gridid.feeders.networks.faults import faults_between

NONE = {field.name: 0 for field in fields(RecordErrors)}
KINDS = ["ieee69", "ieee123_3ph", "street"]
SEEDS = range(12)


@cache
def solved(feeder):
    return simulate(random_low_voltage(40) if feeder == "street" else load_feeder(feeder), 4)


def drawn(feeder, seed, **errors):
    """The records with these errors alone, and the true network."""
    scenario = replace(solved(feeder), seed=seed, record_errors=RecordErrors(**NONE | errors))
    return scenario.records, scenario.network


def ratios(feeder, **errors):
    """Each line's recorded r and x over the true ones, for all the seeds."""
    found = []
    for seed in SEEDS:
        records, true = drawn(feeder, seed, **errors)
        lines = {line.ends: line for line in true.lines}
        found += [
            (a.r_ohm / lines[a.ends].r_ohm, a.x_ohm / lines[a.ends].x_ohm) for a in records.lines
        ]
    return np.transpose(found)


@pytest.mark.parametrize("feeder", KINDS)
def test_records_with_no_errors_have_no_faults(feeder):
    assert faults_between(*drawn(feeder, 0), least=1e-9) == []


def test_lengths_have_the_stated_spread_and_keep_the_conductor():
    r, x = ratios("ieee69", length_spread=0.2)
    assert r == pytest.approx(x)
    assert np.log(r).std() == pytest.approx(0.2, rel=0.1) and abs(np.log(r).mean()) < 0.03


def test_the_stated_share_of_conductors_is_a_size_or_two_off():
    sizes = abs(np.log(ratios("ieee69", wrong_conductors=0.2)[0])) / np.log(1.6)
    assert np.mean(sizes > 1e-9) == pytest.approx(0.2, abs=0.01)
    assert np.quantile(sizes[sizes > 1e-9], [0.1, 0.9]) == pytest.approx([0.7, 2.2], abs=0.3)


def test_a_wrong_conductor_is_one_that_the_feeder_has():
    def kinds(network):
        return {round(line.r_ohm / line.x_ohm, 6) for line in network.lines}

    records, true = drawn("street", 0, wrong_conductors=0.5)
    assert len(faults_between(records, true)) > 10 and kinds(records) <= kinds(true)


@pytest.mark.parametrize("feeder", KINDS)
def test_misplaced_laterals_and_switches_leave_a_tree_of_the_same_buses(feeder):
    for seed in SEEDS:
        records, true = drawn(feeder, seed, wrong_laterals=0.1, wrong_switches=0.5)
        graph = nx.Graph(records.edges)
        assert nx.is_tree(graph) and set(graph) == set(true.buses)
        assert {b.ends for b in records.branches}.isdisjoint(b.ends for b in records.open_branches)


def test_the_stated_share_of_laterals_is_misplaced():
    counts = [len(faults_between(*drawn("ieee69", seed, wrong_laterals=0.1))) for seed in SEEDS]
    assert set(counts) == {6, 7}  # of 68 lines


def test_a_wrong_switch_is_a_true_line_recorded_as_open_and_a_false_one_as_closed():
    records, true = drawn("ieee69", 0, wrong_switches=1)
    real = {branch.ends for branch in true.branches}
    opened = real & {branch.ends for branch in records.open_branches}
    closed = {branch.ends for branch in records.branches} - real
    assert len(opened) == len(closed) > 0
    assert {fault.place[1] for fault in faults_between(records, true)} == opened | closed


@pytest.mark.parametrize("feeder", KINDS[1:])
def test_wrong_phases_are_faults_of_phase_alone(feeder):
    records, true = drawn(feeder, 0, wrong_phases=0.5)
    faults = faults_between(records, true)
    assert {fault.kind for fault in faults} == {"phase"}
    assert all(records.phases[bus] != true.phases[bus] for fault in faults for bus in fault.buses)


def test_one_kind_of_error_leaves_the_draws_of_the_others_alone():
    alone, both = (drawn("ieee69", 3, length_spread=0.2, wrong_laterals=s)[0] for s in (0, 0.1))
    assert len(set(alone.lines) - set(both.lines)) in (6, 7)


@pytest.mark.parametrize("feeder", KINDS)
def test_the_records_do_not_show_how_the_true_network_was_written_down(feeder):
    scenario = replace(solved(feeder), record_errors=RecordErrors(wrong_laterals=0.2))
    needs = Needs(signals="homes", topology="records", balanced=True, three_phase=True)
    records = scenario.inputs(needs)[1].records
    shuffled = replace(records, branches=tuple(b.turned() for b in reversed(records.branches)))
    assert shuffled.outwards().edges == records.edges and records.matrix is None
    assert not any(branch.charging_s.any() for branch in records.branches)
    records.branches[0].ohm[:] = 0  # nor can a method spoil them for the next
    assert scenario.inputs(needs)[1].records.branches[0].ohm.any()


def test_other_methods_get_no_records():
    assert solved("ieee69").inputs(Needs(topology="known"))[1].records is None


def test_what_has_no_records_is_refused():
    with pytest.raises(NotApplicableError, match="several transformers"):
        simulate(random_neighbourhood(2, 6), 4).inputs(Needs(signals="homes", topology="records"))
    with pytest.raises(InputError, match=r"records\.wrong_laterals"):
        RecordErrors(wrong_laterals=5)
    with pytest.raises(InputError, match="has to be blind"):
        Needs(signals="voltage", topology="records")
