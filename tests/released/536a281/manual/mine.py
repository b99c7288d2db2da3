import networkx as nx
import numpy as np

from gridid.feeders import Tree
from gridid.methods import Estimate, Method, Needs


class Mine(Method):
    needs = Needs(signals="magnitude", source_power=False)

    def fit(self, data, prior):
        volts = dict(zip(data.buses, data.voltage_v.T, strict=True))
        graph = nx.complete_graph(data.buses)
        for a, b in graph.edges:
            graph[a][b]["weight"] = np.var(np.diff(volts[a] - volts[b]))
        tree = Tree.from_edges(data.source, nx.minimum_spanning_tree(graph).edges)

        flows = data.along(tree, data.load_va, fill=0) @ tree.paths  # the loads beyond each line
        impedances = []
        for (upper, lower), flow in zip(tree.edges, flows.T, strict=True):
            drop = (volts[upper] - volts[lower]) * volts[upper]
            r, x = np.linalg.lstsq(np.column_stack([flow.real, flow.imag]), drop)[0]
            impedances.append(complex(r, x))
        return Estimate.from_tree(tree, np.array(impedances))
