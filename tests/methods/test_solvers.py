"""Each fast solver against its program in cvxpy, or against the paper's formula written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime, nnls

from gridid.feeders import Households, Needs
from gridid.methods import AdaptiveLasso, AlternatingMin, LaplacianSweep, Lasso, LinDistFlow, convex
from gridid.methods.ardakanian import solvers
from gridid.methods.ardakanian.lasso import penalty_weights
from gridid.methods.ardakanian.programs import Direct, Partitioned, independent_nodes
from gridid.methods.guo.branch import Branch, fit_with_cvxpy, fit_with_medians
from gridid.methods.guo.laplacian import anomalies, scaled_rows
from gridid.methods.lin import group_lasso
from gridid.methods.radial_regression import non_negative_solution
from gridid.methods.ridge import Ridge
from gridid.methods.yu.errors_in_variables import MeterErrors, Misfit
from gridid.methods.yu.estimators import total_least_squares
from gridid.methods.yu.regression import LineRegression, complete_graph_least_squares
from gridid.methods.yu.screening import candidate_pairs


def test_an_unlicensed_mosek_falls_back_to_clarabel(monkeypatch):
    import cvxpy as cp

    solve = cp.Problem.solve

    def unlicensed(self, solver):
        if solver == "MOSEK":
            raise cp.SolverError("no licence")
        return solve(self, solver=solver)

    monkeypatch.setattr(cp, "installed_solvers", lambda: ["MOSEK", "CLARABEL"])
    monkeypatch.setattr(cp.Problem, "solve", unlicensed)
    assert convex.conic_solver.__wrapped__() == "CLARABEL"


@pytest.mark.parametrize("method", [Lasso, AdaptiveLasso])
@pytest.mark.parametrize("placement", ["everywhere", "published"])
@pytest.mark.parametrize("strength", [3, 300])
def test_admm_reaches_the_lasso_objective(scenario, method, placement, strength):
    loads = Households(placement=placement)
    data = scenario("ieee8", 100, 0.001 if placement == "everywhere" else 0, loads=loads)
    voltage, current = data.measurements.phasor_v, data.measurements.current_a
    independent = independent_nodes(voltage, 1e-9)
    assert len(independent) == (8 if placement == "everywhere" else 7)
    if placement == "everywhere":
        program = Direct(voltage, current)
    else:
        program = Partitioned(voltage, current, independent)
    gamma = 1.0 if method is AdaptiveLasso else 0.0
    penalty = strength * (1 if placement == "everywhere" else 1e-3)
    options = {"penalty": penalty} | ({"gamma": gamma} if gamma else {})
    fast, slow = (method(solver=name, **options).solve(program) for name in ("fast", "cvxpy"))
    penalties = penalty * penalty_weights(program, gamma)
    values = [solvers.objective(program, penalties, found.matrix) for found in (fast, slow)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)
    assert values[0] < solvers.objective(program, penalties, program.least_squares())


@pytest.mark.parametrize("seed", range(8))
def test_medians_reach_the_semidefinite_objective(seed):
    rng = np.random.default_rng(seed)
    active, reactive = rng.uniform(0.2, 2, (2, 60))
    loss, x = (active**2 + reactive**2) / 4, rng.uniform(-0.02, 0.1)
    drop = x * (1.4 * active + reactive) + 3 * x**2 * loss + rng.laplace(0, 0.01, 60)
    branch, library = Branch(drop, active, reactive, loss), [0.4, 0.9, 1.4, 2.0, 3.1]
    fast, slow = fit_with_medians(branch, library), fit_with_cvxpy(branch, library)
    assert fast.objective == pytest.approx(slow.objective, rel=1e-5)


def test_both_sweeps_find_the_same_lines(scenario, scored):
    assert scored(LaplacianSweep(solver="cvxpy"), scenario("ieee8", 60)).tve_x < 1e-5


@pytest.mark.parametrize("penalty", [0.3, 5])
def test_batched_admm_reaches_the_group_lasso_objective(penalty):
    rng = np.random.default_rng(0)
    program = rng.normal(size=(12, 8)), 2 * rng.normal(size=(15, 8)), penalty
    fast = group_lasso.objectives(*program, group_lasso.BatchedAdmm(1000)(*program))
    slow = group_lasso.objectives(*program, group_lasso.solve_with_cvxpy(*program))
    assert fast == pytest.approx(slow, rel=1e-4)


def test_both_alternations_descend_to_the_same_objective(scenario):
    inputs = scenario("ieee8", 25, observability=0.6).inputs(AlternatingMin.needs)
    method = AlternatingMin(alpha=0.1, penalty=1.0, iterations=40, tolerance=0)
    fast, slow = (
        replace(method, solver=solver).fit(*inputs).details["objective"]
        for solver in ("fast", "cvxpy")
    )
    assert fast[-1] == pytest.approx(slow[-1], rel=2e-3)
    assert np.all(np.diff(fast) <= 1e-12) and fast[-1] < 0.9 * fast[0]


def written_out(data, pairs):
    """Yu's X and y, entry by entry from (3)."""
    v, angle = data.voltage_v, np.radians(data.angle_deg)
    c, d = np.zeros((2, *v.shape, len(pairs)))
    for line, pair in enumerate(pairs):
        for i, j in (pair, pair[::-1]):
            c[:, i, line] = v[:, i] ** 2 - v[:, i] * v[:, j] * np.cos(angle[:, i] - angle[:, j])
            d[:, i, line] = -v[:, i] * v[:, j] * np.sin(angle[:, i] - angle[:, j])
    c, d = c.reshape(-1, len(pairs)), d.reshape(-1, len(pairs))
    return np.block([[c, d], [d, -c]]), -1e3 * np.append(data.p_kw, data.q_kvar)


def test_ols_and_tls_match_the_dense_formulas(scenario):
    data = scenario("ieee13", 40, 0.001).measurements
    pairs = candidate_pairs(data, None)
    x, y = written_out(data, pairs)
    g, b = np.split(np.linalg.lstsq(x, y)[0], 2)  # (7)
    assert -complete_graph_least_squares(data)[tuple(pairs.T)] == pytest.approx(
        g + 1j * b, abs=1e-5
    )

    base = abs(data.load_va).sum(axis=1).max() / 2 / data.voltage_v.mean() ** 2
    least = np.linalg.svd(np.column_stack([x * base, y]), full_matrices=False)[2][-1]  # (18)
    g, b = np.split(-base * least[:-1] / least[-1], 2)
    found = total_least_squares(LineRegression.build(data, pairs), data)
    assert found == pytest.approx(g + 1j * b, abs=1e-4)


@pytest.mark.parametrize(("relaxation", "margin"), [("rows", 0.05), ("diagonal", 0.35)])
def test_the_misfit_is_one_at_the_truth_and_its_gradient_is_right(scenario, relaxation, margin):
    case = scenario("ieee8", 300, 0.01)
    data, prior = case.inputs(Needs(signals="phasor", accuracy=True))
    pairs = np.array([[data.buses.index(bus) for bus in edge] for edge in case.feeder.edges])
    errors = MeterErrors.of(data, prior.accuracy)
    misfit = Misfit(LineRegression.build(data, pairs), errors, relaxation)
    true = np.array([1 / line.impedance for line in case.feeder.lines])
    assert misfit(true)[0] == pytest.approx(1, abs=margin)
    numeric = approx_fprime((1.1 * true).view(float), lambda y: misfit(y.view(complex))[0], 1e-7)
    assert misfit(1.1 * true)[1].view(float) == pytest.approx(numeric, rel=1e-3, abs=1e-4)


def test_lindistflow_matches_the_stacked_regression(scenario):
    method = LinDistFlow(forgetting=0.8, positive=False)
    data, prior = scenario("ieee13", 12, 0.01).inputs(method.needs)
    tree, ratios = prior.topologies[0]
    load = data.along(tree, data.load_va, 0)
    drop = data.voltage_v[:, [data.source_column]] ** 2 - data.along(tree, data.voltage_v, 0) ** 2
    weights = np.sqrt(0.8 ** np.arange(11, -1, -1))
    blocks = [  # (9)
        np.column_stack(
            [
                2 * w * np.outer(path, path) @ (ratio * s.real + s.imag)
                for path, ratio in zip(tree.paths.T, ratios, strict=True)
            ]
        )
        for w, s in zip(weights, load, strict=True)
    ]
    expected = np.linalg.lstsq(np.vstack(blocks), (weights[:, None] * drop).ravel())[0]
    assert [line.x_ohm for line in method.fit(data, prior).lines] == pytest.approx(expected)


def test_dropping_candidates_equals_building_without_them(scenario):
    data = scenario("ieee13", 40, 0.001).measurements
    pairs = candidate_pairs(data, None)
    kept = np.random.default_rng(0).permutation(len(pairs))[:17]
    cut, built = (
        LineRegression.build(data, pairs).keeping(kept),
        LineRegression.build(data, pairs[kept]),
    )
    assert cut.augmented_gram() == pytest.approx(built.augmented_gram(), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_pivoting_matches_scipys_non_negative_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(40, 25)).cumsum(axis=1), rng.normal(size=40)
    found = non_negative_solution(design.T @ design, design.T @ target, np.linalg.solve)
    assert found == pytest.approx(nnls(design, target)[0], abs=1e-8) and (found == 0).any()


@pytest.mark.parametrize(("radius", "neighbours"), [(0.1, 2), (0.02, 2), (0.05, 4)])
def test_the_clustering_matches_scikit_learns_dbscan(radius, neighbours):
    from sklearn.cluster import dbscan

    matrix = np.random.default_rng(0).standard_t(2, (30, 30))
    expected = []
    for row in scaled_rows(matrix):
        order = np.argsort(row)  # which cluster takes a point on a border depends on the order
        labels = dbscan(row[order, None], eps=radius, min_samples=neighbours)[1]
        expected.append(row < row[order][labels == np.bincount(labels[labels >= 0]).argmax()].min())
    assert (
        anomalies(matrix, radius, neighbours) == np.array(expected) & ~np.eye(30, dtype=bool)
    ).all()


def test_a_ridge_is_fitted_where_the_quick_svd_fails(monkeypatch):
    def failing(*arguments, **options):
        raise np.linalg.LinAlgError("SVD did not converge")

    regressors, slopes = np.random.default_rng(0).normal(size=(50, 3)), np.array([[1], [-2], [3]])
    monkeypatch.setattr(np.linalg, "svd", failing)
    assert Ridge.fit(regressors, regressors @ slopes).slopes == pytest.approx(slopes, rel=1e-3)
