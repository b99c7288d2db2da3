"""Voltage regulation with distributed energy resources: (19) to (21)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders.errors import InputError
from ...feeders.networks.lines import impedances_along
from ...feeders.networks.tree import Tree
from ..base import Estimate
from ..convex import solve


@dataclass
class VoltageController:
    """Choose set-points for distributed energy resources (DERs) that regulate the voltages.

    This is Xu et al.'s controller. It predicts the voltages with the LinDistFlow model of an
    estimated radial feeder. It then minimises a quadratic cost of the injections, plus a penalty on
    voltages outside their limits. The limits are therefore soft.

    Parameters
    ----------
    source : str
        The source bus.
    kv : float
        The nominal line-to-line voltage, in kV.
    buses : sequence of str
        The bus of each DER.
    q_kvar : tuple of float, default=(-200, 200)
        The lowest and highest reactive injection of each DER, in three-phase kvar.
    p_kw : tuple of float, default=(0, 0)
        The lowest and highest active injection of each DER, in three-phase kW.
    limits_pu : tuple of float, default=(0.95, 1.05)
        The lowest and highest voltage wanted, in per unit.
    weights : sequence of float, default=None
        The cost of each DER's squared injection. None means 1.1, 1.2 and so on, as in the paper.
    beta : float, default=1e5
        The weight of the penalty on voltages outside the limits.
    base_kva : float, default=1000
        The power base, in kVA, of the per-unit injections in the cost.

    References
    ----------
    H. Xu et al., "Data-Driven Voltage Regulation in Radial Power Distribution Systems", IEEE
    Transactions on Power Systems 35(3), 2020.
    """

    source: str
    kv: float
    buses: Sequence[str]
    q_kvar: tuple[float, float] = (-200, 200)
    p_kw: tuple[float, float] = (0, 0)
    limits_pu: tuple[float, float] = (0.95, 1.05)
    weights: Sequence[float] | None = None
    beta: float = 1e5
    base_kva: float = 1000

    def dispatch(
        self, model: Estimate, demand_kva: Mapping[str, complex], source_pu: float = 1.0
    ) -> dict[str, complex]:
        """Return the DERs' best injections for a given demand.

        Parameters
        ----------
        model : Estimate
            A radial feeder, of which only the `lines` are used.
        demand_kva : mapping of str to complex
            The three-phase demand by bus, in kW + j kvar, without the DERs. A bus that is left out
            draws nothing.
        source_pu : float, default=1.0
            The source's voltage, in per unit.

        Returns
        -------
        dict of str to complex
            The DERs' total injection at each of their buses, in kW + j kvar.

        Raises
        ------
        InputError
            If the lines do not form a tree from `source`, or a DER is not at one of its other
            buses.
        """
        import cvxpy as cp

        tree = Tree.from_edges(self.source, [(ln.from_bus, ln.to_bus) for ln in model.lines])
        if unknown := set(self.buses) - set(tree.buses):
            raise InputError(f"the DER at {min(unknown)} is at no load bus of the model")
        base_ohm = 1e3 * self.kv**2 / self.base_kva
        sensitivity = 2 * tree.sensitivity(impedances_along(tree, model.lines) / base_ohm)  # R + jX
        demand = np.array([demand_kva.get(bus, 0j) for bus in tree.buses]) / self.base_kva
        to_ders = sensitivity[:, [tree.buses.index(bus) for bus in self.buses]]
        weights = (
            1 + 0.1 * np.arange(1, len(self.buses) + 1) if self.weights is None else self.weights
        )

        p, q = (
            cp.Variable(len(self.buses), bounds=[limit / self.base_kva for limit in limits])
            for limits in (self.p_kw, self.q_kvar)
        )
        uncontrolled = source_pu**2 - np.real(sensitivity @ demand.conj())
        squared = uncontrolled + np.real(to_ders) @ p + np.imag(to_ders) @ q  # (20a)
        low, high = np.square(self.limits_pu)
        outside = cp.sum_squares(cp.pos(low - squared)) + cp.sum_squares(cp.pos(squared - high))
        effort = np.asarray(weights) @ (cp.square(p) + cp.square(q))
        solve(cp.Problem(cp.Minimize(effort + self.beta * outside)))  # (21)
        chosen = self.base_kva * (np.asarray(p.value) + 1j * np.asarray(q.value))
        return {bus: complex(chosen[np.array(self.buses) == bus].sum()) for bus in self.buses}
