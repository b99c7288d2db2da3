"""Two networks that behave alike at the meters score alike."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gridid.benchmarks import score
from gridid.benchmarks.gate import compare
from gridid.benchmarks.sweep.store import read_results
from gridid.feeders import Feeder, Households, InputError, Line, Needs, simulate
from gridid.methods import ChowLiu, Estimate, PaToPa, check_method

# The source feeds a fork with no load and no meter, and that feeds a and b.
FORK = (Line("s", "fork", 1, 1), Line("fork", "a", 2, 2), Line("fork", "b", 3, 3))
HIDING = {"observability": 0.999, "loads": Households(placement="published")}


@pytest.fixture(scope="module")
def fork():
    return simulate(Feeder("fork", 11, "s", FORK, {"a": 50, "b": 80}), 30, **HIDING)


@pytest.fixture(scope="module")
def unloaded_hidden(scenario):
    return scenario("ieee37", **HIDING)


def whole_feeder(case):
    junctions = tuple(set(case.feeder.buses) - set(case.measurements.buses))
    return Estimate(case.feeder.lines, junctions=junctions)


def kron_reduction(case):
    """By the Schur complement, written out."""
    buses, matrix = case.measurements.buses, case.feeder.admittance()
    kept = [case.feeder.buses.index(bus) for bus in buses]
    rest = [k for k in range(len(matrix)) if k not in kept]
    inner = np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[np.ix_(rest, kept)])
    reduced = matrix[np.ix_(kept, kept)] - matrix[np.ix_(kept, rest)] @ inner
    pairs = np.argwhere(np.triu(abs(reduced) > 1e-9, 1))
    ohms = {(buses[i], buses[j]): -1 / reduced[i, j] for i, j in pairs}
    return tuple(Line(*ends, z.real, z.imag) for ends, z in ohms.items()), reduced


def test_the_true_feeder_is_perfect_in_every_score(unloaded_hidden):
    estimate = whole_feeder(unloaded_hidden)
    scores = score(estimate, unloaded_hidden, Needs())
    assert len(estimate.junctions) == 10 and scores.jaccard == scores.split_jaccard == 1
    assert max(scores.tve_z, scores.tve_x, scores.tve_y, scores.voltage_error) < 1e-8


def test_so_is_its_kron_reduction_in_what_it_does(unloaded_hidden):
    lines, matrix = kron_reduction(unloaded_hidden)
    scores = score(Estimate(lines), unloaded_hidden, Needs())
    assert max(scores.tve_z, scores.voltage_error) < 1e-8
    assert scores.tve_x > 1 and scores.split_jaccard is None
    as_matrix = Estimate((), matrix, unloaded_hidden.measurements.buses)
    scores = score(as_matrix, unloaded_hidden, Needs())
    assert max(scores.tve_z, scores.voltage_error_y) < 1e-8 < scores.voltage_error


def test_patopa_gets_the_credit_for_finding_it(unloaded_hidden, scored):
    assert scored(PaToPa(), unloaded_hidden).tve_z < 1e-6


@pytest.mark.parametrize(
    ("lines", "impedances", "shared_sets"),
    [
        ((Line("s", "a", 3, 3), Line("a", "b", 1, 1)), [[3, 3], [3, 4]], 2 / 3),  # a chain
        ((Line("s", "a", 3, 3), Line("s", "b", 4, 4)), [[3, 0], [0, 4]], 2 / 3),  # the old target
        ((Line("s", "a", 3, 3),), [[3, 0], [0, 0]], 1 / 3),  # b is cut off
    ],
)
def test_a_fork_written_without_its_junction_is_not(fork, lines, impedances, shared_sets):
    true, scores = np.array([[3, 1], [1, 4]]), score(Estimate(lines), fork, Needs())
    assert scores.tve_z == pytest.approx(np.linalg.norm(impedances - true) / np.linalg.norm(true))
    assert scores.split_jaccard == pytest.approx(shared_sets)


def test_junctions_in_series_and_dead_ends_change_nothing(fork):
    lines = (Line("s", "j", 0.5, 0.5), Line("j", "fork", 0.5, 0.5), Line("j", "end", 9, 9))
    estimate = Estimate(
        (*lines, *FORK[1:], Line("x", "y", 1, 1)), junctions=(*"jxy", "fork", "end")
    )
    assert vars(score(estimate, fork, Needs())) == pytest.approx(
        vars(score(whole_feeder(fork), fork, Needs()))
    )


@pytest.mark.parametrize(
    ("junctions", "cause"), [((), "must join two"), (("fork", "a"), "is a bus")]
)
def test_junctions_are_declared_and_are_no_buses(fork, junctions, cause):
    with pytest.raises(InputError, match=cause):
        score(Estimate(FORK, junctions=junctions), fork, Needs())


def test_a_junctions_name_may_depend_on_the_order_of_the_buses():
    class Halves(ChowLiu):
        def fit(self, data, prior):
            lines = super().fit(data, prior).lines
            names = tuple(f"j{data.buses.index(line.to_bus)}" for line in lines)
            halves = [replace(ln, r_ohm=ln.r_ohm / 2, x_ohm=ln.x_ohm / 2) for ln in lines]
            upper = [replace(ln, to_bus=name) for ln, name in zip(halves, names, strict=True)]
            lower = [replace(ln, from_bus=name) for ln, name in zip(halves, names, strict=True)]
            return Estimate((*upper, *lower), junctions=names)

    check_method(Halves())


def test_the_score_command_takes_junctions_and_the_whole_feeder(gridid):
    gridid("simulate", "feeder=ieee13", "samples=5", "observability=0.5", "output=data")

    def scores(estimate, *flags):
        return json.loads(gridid("score", estimate, "data/lines.csv", "--json", *flags)[1])

    whole, target = scores("data/all_lines.csv"), scores("data/lines.csv")
    assert whole["jaccard"] == whole["split_jaccard"] == 1 and whole["tve_z"] < 1e-12
    assert target["jaccard"] == 1 > target["split_jaccard"] and target["tve_z"] > 0.1
    Path("data/all_lines.csv").rename("feeder.csv")
    assert scores("data/lines.csv", "--network", "feeder.csv") == target
    gridid("simulate", "feeder=ieee8", "samples=5", "output=other")
    status, _, err = gridid("score", *["data/lines.csv"] * 2, "--network", "other/lines.csv")
    assert status == 2 and "one feeder" in err


def test_the_gate_sees_a_worse_tve_z_where_the_lines_were_poor_anyway(run):
    run("feeder=ieee13 observability=0.75 method=lasso")
    before = read_results(Path("out")).assign(tve_x=0.9, tve_z=0.05)
    (finding,) = compare(before.assign(tve_z=0.06), before)
    assert finding.worse == ("tve_z 0.05 -> 0.06",)


@pytest.mark.parametrize("observability", [1.0, 0.6])
def test_the_true_voltage_error_is_what_the_true_network_would_score(scenario, observability):
    case = scenario("ieee37", observability=observability)
    hidden = tuple(set(case.feeder.buses) - set(case.measurements.buses))
    scores = score(Estimate(case.feeder.lines, junctions=hidden), case, Needs())
    assert score(Estimate(()), case, Needs()).true_voltage_error == scores.true_voltage_error
    assert scores.true_voltage_error == pytest.approx(scores.voltage_error, abs=1e-9)
    assert (scores.true_voltage_error > 0.01) == (observability < 1)
