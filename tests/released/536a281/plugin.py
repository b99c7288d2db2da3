"""A whole method in one file. Run it with: gridid run method=nearest_voltage.py:NearestVoltage"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from gridid.feeders import Tree
from gridid.methods import Estimate, Measurements, Method, Needs, Prior


@dataclass
class NearestVoltage(Method):
    """Join the buses whose phasors differ least, then apply Ohm's law to each line."""

    ridge: float = 0.0  # a setting: method.ridge=0.01

    needs = Needs(signals="phasor")  # this puts it in the track phasor-blind

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        voltage = dict(zip(data.buses, data.phasor_v.T, strict=True))
        graph = nx.complete_graph(data.buses)
        for a, b in graph.edges:
            graph[a][b]["weight"] = np.var(voltage[a] - voltage[b])
        tree = Tree.from_edges(data.source, nx.minimum_spanning_tree(graph).edges)

        currents = -data.along(tree, data.current_a, fill=0) @ tree.paths  # (samples, lines)
        drops = np.column_stack([voltage[parent] - voltage[bus] for parent, bus in tree.edges])
        power = np.sum(abs(currents) ** 2, axis=0) * (1 + self.ridge) + 1e-12
        return Estimate.from_tree(tree, np.sum(currents.conj() * drops, axis=0) / power)
