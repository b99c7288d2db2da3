"""Moving a bus with no load onto the line whose end voltages its own voltage lies between.

Such an idle bus changes no flow, so the other moves can hardly tell where it belongs.
"""

import numpy as np

from ..model.balanced import BalancedFit
from ..model.network import PerUnitNetwork
from .line_equations import CLEARLY_LESS, BusDrops

IDLE = 1e-3  # a bus is idle if its load is below this share of the typical load


def with_idle_bus_moved(fit: BalancedFit) -> PerUnitNetwork | None:
    """Return the network after the best move of an idle bus, or None if no move helps."""
    network, drops = fit.network, BusDrops.of(fit).drops
    if network.forks:
        return None
    ends, proposals = network.bus_ends, []
    spans = drops[:, ends[:, 1]] - drops[:, ends[:, 0]]
    for bus in np.flatnonzero(np.sqrt(np.mean(abs(fit.gaps.loads) ** 2, axis=0)) < IDLE).tolist():
        incident = np.flatnonzero((ends == bus).any(axis=1))
        if len(incident) > 2:
            continue
        from_upper = drops[:, [bus]] - drops[:, ends[:, 0]]
        shares = (np.sum(from_upper * spans, axis=0) / np.sum(spans**2, axis=0).clip(1e-300)).clip(
            0, 1
        )
        left = np.sum((from_upper - shares * spans) ** 2, axis=0)
        left[incident] = np.inf
        now, line = fit.residuals[:, np.argmax(fit.readings.meters == bus)], int(left.argmin())
        if left[line] < CLEARLY_LESS * len(now) * now.var():
            proposals.append((left[line] / now.var(), bus, line, float(shares[line])))
    return _moved(network, *min(proposals)[1:]) if proposals else None


def _moved(network: PerUnitNetwork, bus: int, line: int, share: float) -> PerUnitNetwork:
    """Insert `bus` at `share` of the length of `line`, and join its former lines in series."""
    lines = dict(zip(map(frozenset, network.bus_ends.tolist()), network.z.tolist(), strict=True))
    incident = [ends for ends in lines if bus in ends]
    in_series = sum(lines.pop(ends) for ends in incident)
    neighbours = frozenset().union(*incident) - {bus}
    upper, lower = network.bus_ends[line].tolist()
    whole, share = lines.pop(frozenset((upper, lower))), min(max(share, 0.02), 0.98)
    lines |= {frozenset((upper, bus)): share * whole, frozenset((bus, lower)): (1 - share) * whole}
    if len(neighbours) == 2:
        lines.setdefault(neighbours, in_series)
    return PerUnitNetwork.between_buses(lines, len(network.tree.bus))
