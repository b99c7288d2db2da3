"""An initial network, radial or meshed: regress the drops on every load, and invert the result.

This needs accurate readings, and more samples than buses. It then finds all loops at once.
"""

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.matrices import inverse
from ...graphs import heaviest_tree
from ..model.balanced import BalancedFit
from ..model.junctions import SOURCE, Junctions
from ..model.network import PerUnitNetwork
from ..model.prior import USUAL_DEVIATION

STEPS = 5  # iterations between the impedance matrix and the voltage angles
MOST_TIES = 8
WEAKEST = 1e-3  # the least admittance of a tie, relative to that of all the lines at its ends


def inverted(fit: BalancedFit) -> PerUnitNetwork:
    """Return the admittance matrix's strongest entries: a spanning tree, and any clear ties."""
    along = complex(fit.prior.along[0])
    among_buses = inverse(_impedance_matrix(fit))
    to_source = -among_buses.sum(axis=1, keepdims=True)
    # The source is the last row and column.
    admittance = np.block([[among_buses, to_source], [to_source.T, -to_source.sum()]])
    size = np.sqrt(abs(np.diag(admittance))).clip(1e-150)
    weights = np.real(-admittance * along) / size / size[:, None]

    pairs = heaviest_tree(weights)
    rest = np.triu(weights, 1)
    least = max(-rest.min(), WEAKEST)  # no line is negative, so that much is noise
    rest[tuple(pairs.T)] = 0
    strongest = np.column_stack(np.unravel_index(np.argsort(-rest, axis=None), rest.shape))
    ties = strongest[: min(np.count_nonzero(rest > least), MOST_TIES)]

    buses = np.arange(len(among_buses))
    pairs, ties = (np.sort(np.append(buses, SOURCE)[ends], axis=1) for ends in (pairs, ties))
    tree = Junctions.of(pairs.tolist(), buses)
    ends = np.vstack([np.column_stack([tree.parent, buses]), ties])
    siemens = -admittance[tuple(ends.T)] * along
    siemens = abs(siemens).clip(1e-300) * np.exp(1j * np.angle(siemens).clip(-0.7, 0.7))
    return PerUnitNetwork(tree, along / siemens, ties)


def _impedance_matrix(fit: BalancedFit) -> Array:
    """Return the (buses, buses) Z in V_source - V = Z I, iterating on the unmeasured angles."""
    readings, along = fit.readings, complex(fit.prior.along[0])
    drops = fit.drops()[:, readings.magnitudes]
    magnitudes = np.sqrt((readings.source_squared - 2 * drops).clip(1e-2))
    voltages, buses = magnitudes.astype(complex), drops.shape[1]
    spread = abs(fit.network.impedance).mean() * np.repeat([1, USUAL_DEVIATION], buses)
    impedance, noise = np.zeros((buses, buses), complex), float(np.median(fit.noise.of_meters))
    for _ in range(STEPS):
        currents = fit.gaps.loads / voltages.conj()
        regressors = np.hstack([np.real(along * currents), -np.imag(along * currents)])
        real_drops = np.sqrt(readings.source_squared) - np.real(voltages)
        regressors, real_drops = (
            regressors - regressors.mean(axis=0),
            real_drops - real_drops.mean(axis=0),
        )
        gram = regressors.T @ regressors
        ridge = noise / spread**2 + 1e-13 * np.diag(gram).max()
        found = np.linalg.solve(gram + np.diag(ridge), regressors.T @ real_drops)
        noise = float(np.mean((real_drops - regressors @ found) ** 2))
        impedance = along * (found[:buses] + 1j * found[buses:])
        impedance = (impedance + impedance.T) / 2
        sines = (-np.imag(currents @ impedance) / magnitudes).clip(-0.5, 0.5)
        voltages = magnitudes * np.exp(1j * np.arcsin(sines))
    return impedance
