"""A method with trained weights: a classifier that tells which pairs of buses a line joins.

python learned.py    # trains, and writes weights.txt beside this file
gridid run method=learned.py:Learned experiment=tour output=learned
"""

from pathlib import Path

import networkx as nx
import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import expit

from gridid.benchmarks import scenarios, score, true_estimate
from gridid.feeders import Tree
from gridid.methods import Estimate, Measurements, Method, Needs, Prior

WEIGHTS = Path(__file__).with_name("weights.txt")


class Learned(Method):
    """Take the spanning tree of the likeliest pairs, then fit each line to its voltage drop."""

    needs = Needs(source_power=False, min_samples=4)
    data_files = (WEIGHTS,)  # so that --resume notices new weights

    def __init__(self, weights: list[float] | None = None) -> None:
        self.weights = np.loadtxt(WEIGHTS) if weights is None else np.array(weights)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        graph = nx.Graph()
        for pair, odds in zip(pairs(data), features(data) @ self.weights, strict=True):
            graph.add_edge(*pair, weight=odds)
        tree = Tree.from_edges(data.source, nx.maximum_spanning_tree(graph).edges)

        squared = dict(zip(data.buses, data.voltage_v.T**2, strict=True))
        flows = data.along(tree, data.load_va, fill=0) @ tree.paths  # (samples, lines)
        impedances = [
            complex(*nnls(2 * np.column_stack([flow.real, flow.imag]), squared[a] - squared[b])[0])
            for (a, b), flow in zip(tree.edges, flows.T, strict=True)
        ]
        return Estimate.from_tree(tree, np.array(impedances))


def pairs(data: Measurements) -> list[tuple[str, str]]:
    return [(a, b) for k, a in enumerate(data.buses) for b in data.buses[k + 1 :]]


def features(data: Measurements) -> np.ndarray:
    """Return (pairs, features): how close two buses' voltages are, relative to other buses'."""
    covariance = np.cov(np.diff(data.voltage_v, axis=0).T)
    spread = np.diag(covariance)
    distance = np.log(abs(spread[:, None] + spread - 2 * covariance) + 1e-12)
    np.fill_diagonal(distance, np.inf)
    beyond_nearest = np.minimum(distance - distance.min(axis=1, keepdims=True), 10)
    rank = np.log1p(distance.argsort(axis=1).argsort(axis=1))
    # Below 0 if a third bus is nearer to both than they are to each other.
    detour = np.maximum(distance[:, None], distance).min(axis=2, initial=50)
    upper = np.triu_indices(len(spread), 1)
    columns = [np.ones(len(upper[0])), np.clip(detour[upper] - distance[upper], -3, 3)]
    for matrix in (beyond_nearest, rank):
        columns += [np.minimum(matrix, matrix.T)[upper], np.maximum(matrix, matrix.T)[upper]]
    return np.column_stack(columns)


def train() -> None:
    """Logistic regression on the training split, with its ridge chosen on the validation split."""
    needs, metered, inputs, labels = Learned.needs, {"observability": 1.0}, [], []
    for scenario in scenarios("tour", "train", range(4), metered):
        data, _ = scenario.inputs(needs)
        true = {line.ends for line in true_estimate(scenario, needs).lines}
        inputs.append(features(data))
        labels += [frozenset(pair) in true for pair in pairs(data)]
    x, y = np.vstack(inputs), np.array(labels)

    def loss(weights: np.ndarray, ridge: float) -> tuple[float, np.ndarray]:
        odds = x @ weights
        value = np.sum(np.logaddexp(0, odds) - y * odds) + ridge * weights @ weights
        return value, x.T @ (expit(odds) - y) + 2 * ridge * weights

    validation, found = list(scenarios("tour", "validation", range(2), metered)), []
    for ridge in (0.01, 1, 100):
        weights = minimize(loss, np.zeros(x.shape[1]), (ridge,), jac=True).x.tolist()
        scores = [score(Learned(weights).fit(*s.inputs(needs)), s, needs) for s in validation]
        found.append((np.mean([one.jaccard or 0 for one in scores]), weights))
        print(f"ridge {ridge:g}: Jaccard index {found[-1][0]:.3f} on the validation split")
    np.savetxt(WEIGHTS, max(found)[1])
    print(f"wrote {WEIGHTS}")


if __name__ == "__main__":
    train()
