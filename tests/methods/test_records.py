"""The methods that correct a utility's records."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from gridid.benchmarks import score
from gridid.feeders import (
    AbsoluteNoise,
    Households,
    Line,
    Network,
    NotApplicableError,
    Prior,
    RecordErrors,
    load_feeder,
    random_feeder,
    random_low_voltage,
    simulate,
)
from gridid.feeders.networks.branches import Branch
from gridid.feeders.networks.faults import faults_between
from gridid.methods import (
    ACFit,
    ACFitPhasor,
    AlternatingMin,
    AlternatingMinRecords,
    JointML,
    JointMLRecords,
    JointMLRecordsPhasor,
    LassoUpdate,
    RecordsIgnored,
    RidgeUpdate,
    UnchangedRecords,
)
from gridid.methods.joint.records.evidence import Difference
from gridid.methods.joint.records.mixture import Normals
from gridid.methods.joint.records.wiring import Records

NONE = {field.name: 0 for field in fields(RecordErrors)}
IMPEDANCES = NONE | {"length_spread": 0.15, "wrong_conductors": 0.1}
FEEDERS = {
    "balanced": lambda: random_feeder(25, seed=0),
    "three-phase": lambda: load_feeder("ieee13_3ph"),
    "street": lambda: random_low_voltage(20),
}


@cache
def solved(kind, noise, observability):
    loads = Households(placement="published") if kind == "three-phase" else None
    options = {"noise": AbsoluteNoise(noise), "observability": observability, "loads": loads}
    return simulate(FEEDERS[kind](), 300, held_out=4, **options)


def case(kind, noise=2e-5, observability=1.0, **errors):
    return replace(solved(kind, noise, observability), record_errors=RecordErrors(**errors))


def fitted(method, scenario):
    estimate = method.fit(*scenario.inputs(method.needs))
    return estimate, score(estimate, scenario, method.needs)


def sure(estimate):
    return {fault.place for fault in estimate.faults if fault.confidence >= 0.9}


@pytest.mark.parametrize("kind", FEEDERS)
def test_perfect_records_score_perfectly(kind):
    estimate, scores = fitted(UnchangedRecords(), case(kind, **NONE))
    assert scores.topology_jaccard == 1 and scores.tve_lines < 1e-3 and not estimate.faults


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        (RidgeUpdate(), "balanced"),
        (LassoUpdate(), "balanced"),
        *((ACFit(), kind) for kind in FEEDERS),
        (ACFitPhasor(), "three-phase"),
        (JointMLRecordsPhasor(), "balanced"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_exact_readings_remove_most_of_the_records_error(method, kind):
    scenario = case(kind, noise=0, **IMPEDANCES)
    before, after = (fitted(one, scenario)[1] for one in (UnchangedRecords(), method))
    assert after.tve_z < before.tve_z / 5 and before.tve_z > 0.05


def test_on_exact_readings_lins_method_ends_where_it_would_with_no_nominal_values():
    scenario = case("balanced", noise=0, **IMPEDANCES)
    methods = UnchangedRecords(), AlternatingMinRecords(), AlternatingMin(both=True)
    before, after, alone = (fitted(method, scenario)[1] for method in methods)
    assert after.tve_z == pytest.approx(alone.tve_z, rel=0.01)  # the error of LinDistFlow
    assert after.tve_lines == pytest.approx(alone.tve_lines, rel=0.01)
    assert after.tve_lines < before.tve_lines


@pytest.mark.parametrize("kind", FEEDERS)
def test_joint_ml_mends_connections_and_phases(kind):
    scenario = case(kind, wrong_switches=0, wrong_phases=0.2)
    before = fitted(UnchangedRecords(), scenario)[1]
    estimate, scores = fitted(JointMLRecords(), scenario)
    assert before.topology_jaccard < scores.topology_jaccard == 1
    assert scores.tve_lines < before.tve_lines / 2 and scores.phase_accuracy in (None, 1)
    true = {fault.place for fault in faults_between(scenario.records, scenario.network, 0.15)}
    assert sure(estimate) and sure(estimate) <= true
    assert set(estimate.network(scenario.feeder.source).buses) == set(scenario.records.buses)


def test_joint_ml_keeps_the_ratios_on_the_recorded_regulator_and_transformers():
    scenario = case("three-phase", observability=0.6, **IMPEDANCES)
    found, true = (
        {b.ends: b.ratios.mean() for b in model.branches if b.has_ratio}
        for model in (fitted(JointMLRecords(), scenario)[0], scenario.network)
    )
    assert {ends: found[ends] for ends in true} == pytest.approx(true, rel=0.03)


def test_joint_ml_finds_both_halves_of_a_wrong_switch():
    scenario = case("balanced", **NONE | {"wrong_switches": 1})
    true = {fault.place for fault in faults_between(scenario.records, scenario.network)}
    assert len(true) == 2 and sure(fitted(JointMLRecords(), scenario)[0]) == true


def test_joint_ml_learns_how_good_the_records_are():
    good, poor = (
        fitted(JointMLRecords(), case("balanced", **NONE | {"length_spread": spread}))[0]
        for spread in (0, 0.4)
    )
    assert not good.faults
    assert good.diagnostics.length_spread < 0.12 < 0.25 < poor.diagnostics.length_spread


def test_a_line_that_feeds_no_meter_keeps_its_record_and_is_not_confirmed():
    scenario = case("street", observability=0.6, **IMPEDANCES)
    estimate = fitted(JointMLRecords(), scenario)[0]
    fed = scenario.records.meters_fed(sorted(scenario.measurements.buses))
    recorded = {line.ends: line.impedance for line in scenario.records.lines}
    unseen = [line for line in estimate.lines if not fed[line.ends]]
    confirmed = {*estimate.diagnostics.confirmed_lines, *estimate.diagnostics.confirmed_impedances}
    assert unseen and all(line.impedance == recorded[line.ends] for line in unseen)
    assert confirmed and confirmed.isdisjoint(line.to_bus for line in unseen)


@pytest.mark.parametrize("why", ["meshed", "misplaced"])
def test_records_of_no_use_give_the_blind_fit(why):
    scenario = case("balanced")
    if why == "meshed":
        scenario = simulate(random_feeder(12, seed=0, loops=1), 300, noise=AbsoluteNoise(2e-5))
    data, prior = scenario.inputs(JointMLRecords.needs)
    buses = sorted(set(data.buses) - {data.source}) * (why == "misplaced")
    names = dict(zip(buses, np.random.default_rng(0).permutation(buses).tolist(), strict=True))
    records = prior.records.renamed(lambda bus: names.get(bus, bus))
    estimate = JointMLRecords().fit(data, Prior(records=records))
    assert estimate.lines == JointML().fit(data, Prior()).lines
    assert why in estimate.diagnostics.records_set_aside and estimate.faults
    assert estimate.diagnostics.confirmed_lines or why == "misplaced"


def test_records_from_which_no_power_flow_converges_give_the_blind_fit():
    data, prior = case("three-phase").inputs(JointMLRecords.needs)
    far_off = (b if b.has_ratio else replace(b, ohm=1e4 * b.ohm) for b in prior.records.branches)
    estimate = JointMLRecords().fit(
        data, Prior(records=replace(prior.records, branches=tuple(far_off)))
    )
    assert "stops" in estimate.diagnostics.records_set_aside and estimate.lines


@pytest.mark.parametrize("method", [ACFit(), RecordsIgnored()], ids=["ac_fit", "ignored"])
def test_the_rivals_put_homes_on_their_true_phases(method):
    scenario = case("street", **NONE | {"wrong_phases": 0.15})
    scores = fitted(method, scenario)[1]
    assert fitted(UnchangedRecords(), scenario)[1].phase_accuracy < scores.phase_accuracy == 1
    assert scores.fault_recall == 1


def test_an_update_that_changes_nothing_scores_as_the_records_do():
    scenario = case("balanced", observability=0.6)
    kept, same = (fitted(one, scenario)[1] for one in (UnchangedRecords(), RidgeUpdate(1e30)))
    assert (same.tve_lines, same.tve_z) == pytest.approx((kept.tve_lines, kept.tve_z))


@pytest.mark.parametrize("feeder", ["ieee37_3ph", "ieee123_3ph"])
def test_an_unearthed_winding_does_not_outweigh_the_lines(feeder):
    scenario = simulate(load_feeder(feeder), 8, held_out=1, records=RecordErrors(**NONE))
    perfect, scores = fitted(UnchangedRecords(), scenario)
    true = {branch.ends: branch for branch in scenario.network.branches}
    junk = (true[b.ends] if b.has_ratio else replace(b, ohm=100 * b.ohm) for b in perfect.branches)
    spoilt = score(replace(perfect, branches=tuple(junk)), scenario, UnchangedRecords.needs)
    assert scores.tve_lines < 1e-4 and spoilt.tve_lines > 1


@pytest.mark.parametrize("method", [ACFit(), JointMLRecords(), RidgeUpdate()])
def test_records_that_lack_a_meter_are_refused(method):
    data, prior = case("balanced").inputs(method.needs)
    records = Network.of(data.source, prior.records.lines[:3])
    with pytest.raises(NotApplicableError, match="lack the metered buses"):
        method.fit(data, Prior(records=records))


@pytest.mark.parametrize("seed", range(4))
def test_an_edits_changes_are_those_of_the_edited_tree_worked_out_afresh(seed):
    scenario = replace(case("balanced", observability=0.6), seed=seed)
    meters = sorted(set(scenario.measurements.buses) - {scenario.feeder.source})
    wiring = Records.of(scenario.records, meters).wiring()
    edits = list(wiring.first_edits())
    assert any(wiring.records.is_open[edit.line] for edit in edits)
    for edit in edits:
        after = wiring.after(edit)
        old, added, new = Difference.of(wiring, wiring.changes(edit))
        sections = {split: tuple(sorted(lines)) for split, lines in wiring.sections.items()}
        sections |= dict(zip(old + added, new, strict=True))
        assert {split: lines for split, lines in sections.items() if lines} == {
            split: tuple(sorted(lines)) for split, lines in after.sections.items()
        }
        assert wiring.log_prior_odds(edit) == pytest.approx(after.log_prior - wiring.log_prior)
        names = wiring.records.buses
        lines = (Line(names[upper], names[bus], 1, 1) for bus, upper in enumerate(after.parent))
        tree = Network(scenario.feeder.source, tuple(map(Branch.of, lines)))
        assert tree.splits(meters) == after.sections.keys()


def test_the_evidence_of_a_normal_prior_is_the_readings_marginal_density():
    rng = np.random.default_rng(0)
    design, readings, root = rng.normal(size=(9, 3)), rng.normal(size=9), rng.normal(size=(3, 2))
    prior = Normals(rng.normal(size=3), root @ root.T)  # which holds one direction fixed
    marginal = multivariate_normal(
        design @ prior.mean, np.eye(9) + design @ prior.spread @ design.T
    )
    expected = marginal.logpdf(readings) - multivariate_normal(np.zeros(9)).logpdf(readings)
    assert prior.log_evidence(design.T @ design, readings @ design) == pytest.approx(expected)
