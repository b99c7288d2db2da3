"""Recursive grouping on the resistances between meters. See docs/methods/park2018.md."""

from dataclasses import dataclass, replace
from itertools import count, islice, product

import numpy as np

from ...feeders.errors import check_count, check_number
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.lines import Line
from ...feeders.networks.tree import Tree
from ..base import Estimate, Method
from ..conditions import STEADY, Condition
from ..homes.baselines import NEEDS, with_power
from ..homes.phases import cluster_phases, with_phases
from ..homes.readings import Homes
from ..homes.regression import Sensitivity, is_balanced, regress, with_idle_meters
from ..series import distances
from .grouping import group
from .impedances import fit_tree

# The tolerances tried, as shares of the median resistance from a meter to the source. Buses can be
# closer together than homes, so balanced feeders get smaller ones too.
TOLERANCES = (0.01, 0.03, 0.1)
BALANCED_TOLERANCES = (0.001, 0.003, *TOLERANCES)
WITNESSES = (8, 16, 32)  # the numbers of nearest nodes tried for the sibling test
STUB = 0.05  # a line shorter than this share of the other lines is an artefact of noisy distances


@dataclass
class RecursiveGrouping(Method):
    """Estimate a radial feeder with unmetered junctions by recursive grouping (Park et al.).

    A regression of the voltage drops on the currents gives the resistance between each two meters.
    That is an additive distance on the tree, from which sibling nodes and their hidden parents are
    found. The method takes the homes of a low-voltage feeder, or the metered buses of a balanced
    one. It needs voltage magnitudes and powers.

    Parameters
    ----------
    tolerance : float, default=None
        Two differences of distance count as equal within this share of the median resistance to the
        source. None chooses the value whose tree fits the distances best.
    witnesses : int, default=None
        The number of nearest nodes against which each pair is tested for being siblings. None
        chooses from 8, 16 and 32 in the same way.

    Notes
    -----
    `fit` returns `lines` and `junctions`. For homes, the lines have mutual impedances, and the
    estimate also has `phases`, `phase_confidence` and `rotation`.

    References
    ----------
    S. Park, D. Deka and M. Chertkov, "Exact Topology and Parameter Estimation in Distribution Grids
    with Minimal Observability", arXiv 1710.10727, 2017.

    Examples
    --------
    >>> from gridid.feeders import random_low_voltage, simulate
    >>> from gridid.methods import RecursiveGrouping
    >>> scenario, method = simulate(random_low_voltage(homes=12), samples=300), RecursiveGrouping()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> len(estimate.lines) - len(estimate.junctions)  # one line feeds each home and each junction
    12
    """

    tolerance: float | None = None
    witnesses: int | None = None

    needs = replace(NEEDS, balanced=True)
    paper = "park2017"
    assumes = STEADY | {
        Condition.BALANCED,
        Condition.RADIAL,
        Condition.ENDS_METERED,
        Condition.ONE_TRANSFORMER,
        Condition.SOURCE_VOLTAGE,
    }

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            check_number("method.tolerance", self.tolerance, above=True)
        if self.witnesses is not None:
            check_count("method.witnesses", self.witnesses, 2)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Regress the drops on the currents, group the meters by distance, and fit that tree."""
        meters = with_power(Homes.of(data))
        if is_balanced(data, meters):
            lines = self._lines(
                meters, _balanced_sensitivity(data, meters), data.source, balanced=True
            )
            lines = tuple(Line(ln.from_bus, ln.to_bus, ln.r_ohm, ln.x_ohm) for ln in lines)
            return Estimate(lines, junctions=_junctions(lines, meters))
        phasing = cluster_phases(meters)
        sensitivity = Sensitivity.of(meters, phasing.phases)
        lines = self._lines(meters, sensitivity, data.source, balanced=False)
        estimate = Estimate(lines, junctions=_junctions(lines, meters), rotation=sensitivity.sense)
        return with_phases(estimate, meters, phasing)

    def _lines(
        self, meters: Homes, sensitivity: Sensitivity, source: str, balanced: bool
    ) -> tuple[Line, ...]:
        """Return the best-fitting tree's lines. If `balanced`, a meter need not be a leaf."""
        shared = np.pad(sensitivity.between_buses(meters.places)[0], (0, 1))  # the source is last
        distance = distances(shared)
        typical = abs(float(np.median(distance[-1]))) or 1.0
        shares = BALANCED_TOLERANCES if balanced else TOLERANCES
        shares = shares if self.tolerance is None else (self.tolerance,)
        counts = WITNESSES if self.witnesses is None else (self.witnesses,)
        fits = []
        for share, witnesses in product(shares, counts):
            tree = _named_tree(group(distance, share * typical, witnesses), meters.buses, source)
            lengths = {ln.to_bus: ln.r_ohm for ln in fit_tree(tree, meters, sensitivity).lines}
            long = [bus for bus, ohm in lengths.items() if ohm > share * typical / 2]
            tree = _contracted(tree, [*long, *meters.buses])
            if balanced:
                tree = _with_meters_at_junctions(tree, lengths, share * typical / 2, meters.buses)
            fits.append(fit_tree(tree, meters, sensitivity))
        lines = min(fits, key=lambda fit: fit.criterion).lines
        if not balanced:
            return lines
        # Errors of the distances split a metered junction into several, with stubs between them.
        tree = Tree.from_edges(source, [(line.from_bus, line.to_bus) for line in lines])
        lengths = {line.to_bus: line.r_ohm for line in lines}
        stub = STUB * float(np.median(list(lengths.values())))
        tree = _contracted(tree, [*(b for b, ohm in lengths.items() if ohm > stub), *meters.buses])
        tree = _with_meters_at_junctions(tree, lengths, stub, meters.buses)
        return fit_tree(tree, meters, sensitivity).lines


def _balanced_sensitivity(data: Measurements, meters: Homes) -> Sensitivity:
    """Regress the voltage drops on the currents of a balanced feeder.

    The source's current minus the metered ones is a regressor too. It stands for the losses and the
    unmetered loads, whose effect would otherwise be attributed to the metered loads.
    """
    source, currents = meters.busbar[:, :1], meters.loads / meters.voltages
    supply = -data.filled().load_va[:, [data.source_column]].conj() / source
    rest = supply - currents.sum(axis=1, keepdims=True) if supply.any() else supply
    drops, currents = source - meters.voltages, np.hstack([currents, rest])
    residuals = drops - np.real(currents @ regress(drops, currents)[0].T)
    residuals -= residuals.mean(axis=0)
    # Unmetered loads change slowly, so less of them is left in the changes from sample to sample.
    autocorrelation = np.vdot(residuals[1:], residuals[:-1]) / (np.vdot(residuals, residuals) or 1)
    matrix = regress(*(series[1:] - autocorrelation * series[:-1] for series in (drops, currents)))[
        0
    ][:, :-1]
    matrix = with_idle_meters(matrix, currents[:, :-1])
    return Sensitivity(matrix, np.ones(len(matrix), int), sense=1)


def _junctions(lines: tuple[Line, ...], meters: Homes) -> tuple[str, ...]:
    return tuple(sorted({line.to_bus for line in lines} - set(meters.buses)))


def _named_tree(edges: list[tuple[int, int]], buses: list[str], source: str) -> Tree:
    """Build a tree from numbered nodes: first the `buses`, then the source, then hidden nodes."""
    names = [*buses, source]
    fresh = (name for k in count(1) if (name := f"fork{k}") not in {*buses, source})
    names += islice(fresh, len(edges) + 1 - len(names))
    return Tree.from_edges(source, [(names[a], names[b]) for a, b in edges])


def _contracted(tree: Tree, kept: list[str]) -> Tree:
    """Merge each node that is not in `kept` into its parent."""
    nearest = tree.nearest_in(kept)
    edges = [(nearest[parent], bus) for parent, bus in tree.edges if nearest[bus] == bus]
    return Tree.from_edges(tree.source, edges)


def _with_meters_at_junctions(
    tree: Tree, lengths: dict[str, float], short: float, metered: list[str]
) -> Tree:
    """Merge each hidden node into an adjacent metered bus, if their line is `short` or a stub.

    `lengths` are the resistances of the lines, by the bus that each feeds.
    """
    at_fork = {}
    for fork in set(tree.buses) - set(metered):
        lines = [(lengths[b], a if b == fork else b) for a, b in tree.edges if fork in (a, b)]
        (least, nearest), *others = sorted(lines)
        if others and nearest in metered and least <= max(short, STUB * others[0][0]):
            at_fork[fork] = nearest
    edges = [(at_fork.get(parent, parent), at_fork.get(bus, bus)) for parent, bus in tree.edges]
    return Tree.from_edges(tree.source, [(parent, bus) for parent, bus in edges if parent != bus])
