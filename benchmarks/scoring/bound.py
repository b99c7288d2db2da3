"""The Cramer-Rao bound: the least error that an unbiased estimator of the lines can have.

It assumes the scenario's true topology and meters, and Gaussian noise with the meters' variances.
Metered loads are known only through their readings. Unmetered loads are Gaussian and independent,
apart from a mean and a share of their total. Derivatives are to first order in the losses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ...feeders.aliases import Swap
from ...feeders.arrays import Array
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.lines import Line, impedances_along
from ...feeders.scenario import Scenario
from .balanced import truth_of


@dataclass(frozen=True)
class Bound:
    """The Cramer-Rao bound on each line's resistance and reactance, as `cramer_rao` returns it.

    Parameters
    ----------
    lines : tuple of Line
        The true lines. Their `r_std_ohm` and `x_std_ohm` are the least standard deviations that an
        unbiased estimator can have, and are infinite for a line that cannot be identified.
    """

    lines: tuple[Line, ...]

    @property
    def unidentifiable(self) -> list[tuple[str, str]]:
        """The `(from_bus, to_bus)` of each line whose reactance the readings cannot determine."""
        return [(ln.from_bus, ln.to_bus) for ln in self.lines if ln.x_std_ohm == np.inf]

    @property
    def tve_x(self) -> float | None:
        """The lower bound on the root mean square of the score `tve_x`.

        Only identifiable lines add to it. It is None if there are none.
        """
        deviations = np.array([line.x_std_ohm for line in self.lines], dtype=float)
        finite, size = (
            deviations[deviations < np.inf],
            np.linalg.norm([ln.x_ohm for ln in self.lines]),
        )
        return float(np.linalg.norm(finite) / size) if len(finite) and size else None


def cramer_rao(scenario: Scenario, needs: Needs) -> Bound | None:
    """Compute the Cramer-Rao bound on the errors of the lines' resistances and reactances.

    The bound shows how much of a method's error is due to the readings, and which lines no method
    can identify. A method with prior knowledge, such as an R/X library or shrinkage, can beat it.

    Parameters
    ----------
    scenario : Scenario
        The simulated feeder, loads and meters.
    needs : Needs
        What the method is given. Voltage angles count if `signals` is `phasor`, and the R/X ratios
        count as known unless `topology` is `blind`. For a blind method, the bound is on the lines
        among the metered buses.

    Returns
    -------
    Bound or None
        The bound, or None unless the feeder is balanced and radial. It is None for a method that is
        given records, as those can beat it. Its buses are called as in `scenario.inputs`.

    Notes
    -----
    The bound assumes the true topology, and Gaussian noise with the meters' variances. Metered
    loads are known only through their readings. Unmetered loads are Gaussian and independent, apart
    from a mean and a share of their total. Derivatives are to first order in the losses.

    Examples
    --------
    Voltage angles lower the bound.

    >>> from gridid.benchmarks import cramer_rao
    >>> from gridid.feeders import Needs, RelativeNoise, load_feeder, simulate
    >>> scenario = simulate(load_feeder("ieee13"), 200, noise=RelativeNoise(0.001))
    >>> bound = cramer_rao(scenario, Needs(signals="magnitude"))
    >>> bound.unidentifiable
    []
    >>> cramer_rao(scenario, Needs(signals="phasor")).tve_x < bound.tve_x
    True
    """
    feeder = scenario.feeder
    if not (isinstance(feeder, Feeder) and feeder.is_radial) or needs.task.has_records:
        return None
    if needs.changes or scenario.changes:
        return None
    tree, ohm = feeder.tree, impedances_along(feeder.tree, feeder.lines)
    directions = [ohm / abs(ohm)] if needs.topology != "blind" else [1 + 0 * ohm, 1j + 0 * ohm]
    information, structure = _information(scenario, feeder, directions, needs.signals == "phasor")

    # A target line is a path of the feeder's lines, so its r and x are linear in theirs.
    lines = truth_of(scenario, needs.topology == "blind").target.lines
    path = dict(zip(tree.buses, tree.paths, strict=True))
    runs = np.array([abs(path.get(ln.to_bus, 0) - path.get(ln.from_bus, 0)) for ln in lines])
    maps = np.hstack([runs * direction for direction in directions])
    of_r, of_x = np.split(
        _deviations(np.vstack([np.real(maps), np.imag(maps)]), information, structure), 2
    )
    rows = zip(map(Swap(scenario.aliases).line, lines), of_r.tolist(), of_x.tolist(), strict=True)
    return Bound(tuple(Line(ln.from_bus, ln.to_bus, ln.r_ohm, ln.x_ohm, r, x) for ln, r, x in rows))


def _information(
    scenario: Scenario, feeder: Feeder, directions: list[Array], angles: bool
) -> tuple[Array, Array]:
    """Return the Fisher information, and a well-scaled matrix with the same null space."""
    tree, data, states = feeder.tree, scenario.measurements, scenario.states
    ohm, order = impedances_along(tree, feeder.lines), [states.nodes.index(b) for b in tree.buses]
    voltage, loads = states.voltage_v[:, order], 1e3 * states.power_kva[:, order]
    currents = abs(np.conj(loads / voltage) @ tree.paths) ** 2
    metered = ~np.isnan(data.along(tree, data.p_kw, np.nan)).all(axis=0)
    lossless = np.where(metered, loads, 0) @ tree.paths
    flows, hidden = lossless + (ohm * currents) @ tree.paths, np.where(metered, 0, loads)
    if hidden.any():
        total = hidden.sum(axis=1)
        trends = np.linalg.qr(
            np.column_stack([np.ones(len(total)), np.real(total), np.imag(total)])
        )[0]
        lossless, flows, hidden = (a - trends @ (trends.T @ a) for a in (lossless, flows, hidden))

    # The observations are half the drop in |V|^2 and, with angles, |V|^2 times the drop in angle.
    volts, accuracy = np.nanmean(data.voltage_v), scenario.accuracy
    channels: list[tuple[complex, Array, Array]] = [(1, data.voltage_v, volts * accuracy.voltage_v)]
    if angles and data.angle_deg is not None:
        channels.append((-1j, data.angle_deg, volts**2 * np.radians(accuracy.angle_deg)))
    rotations, paths, of_meters, to_loads = [], [], [], []
    for rotation, readings, errors in channels:
        read = ~np.isnan(data.along(tree, readings, np.nan)).all(axis=0)
        deviations = data.along(tree, errors[None], 0)[0, read]
        of_meters.append(np.diag(deviations**2) + errors[data.source_column] ** 2)
        to_loads.append(rotation * tree.sensitivity(ohm)[read])
        rotations.append(rotation)
        paths.append(tree.paths[read])
    on_p, on_q = np.real(np.vstack(to_loads)), np.imag(np.vstack(to_loads))
    p_error, q_error = (
        np.where(metered, data.along(tree, 1e3 * e[None], 0)[0], 0)
        for e in (accuracy.p_kw, accuracy.q_kvar)
    )
    mixed = (on_p * np.mean(np.real(hidden) * np.imag(hidden), axis=0)) @ on_q.T
    covariance = (
        np.asarray(block_diag(*of_meters))
        + (on_p * (p_error**2 + np.real(hidden).var(axis=0))) @ on_p.T
        + (on_q * (q_error**2 + np.imag(hidden).var(axis=0))) @ on_q.T
        + (mixed + mixed.T)
    )
    covariance += (1e-11 * np.trace(covariance) + (1e-12 * volts**2) ** 2) * np.eye(len(covariance))

    # Each term of the readings' derivative is a pattern over the meters times a time series.
    def along_lines(flows: Array) -> list[tuple[Array, Array]]:
        patterns = np.hsplit(np.asarray(block_diag(*paths)), len(paths))
        return [
            (
                np.tile(pattern, len(directions)),
                np.hstack([np.real(rotation * d * flows.conj()) for d in directions]),
            )
            for pattern, rotation in zip(patterns, rotations, strict=True)
        ]

    terms = along_lines(flows)
    if not hidden.any():  # an impedance also sets a loss, which flows through the lines above it
        upstream = np.vstack([to_loads[0] - paths[0] * ohm, *to_loads[1:]])
        patterns = np.hstack([np.real(upstream * d.conj()) for d in directions])
        terms.append((patterns, np.tile(currents, len(directions))))
    identity = np.eye(len(covariance))
    return _weighted_gram(terms, np.linalg.inv(covariance)), _weighted_gram(
        along_lines(lossless), identity
    )


def _weighted_gram(terms: list[tuple[Array, Array]], precision: Array) -> Array:
    """Return J' `precision` J summed over the samples. The Jacobian J is the sum of `terms`."""
    products = ((a.T @ precision @ b) * (s.T @ t) for a, s in terms for b, t in terms)
    return np.asarray(sum(products))


def _deviations(maps: Array, information: Array, structure: Array) -> Array:
    """Return the least standard deviation of each linear function of the parameters in `maps`.

    It is infinite for a function that has a component in the null space of `structure`.
    """
    size = np.sqrt(np.diag(structure))
    size = np.where(size > 1e-9 * size.max(), size, size.max() or 1)
    values, vectors = np.linalg.eigh(structure / size / size[:, None])
    seen, maps = values > 1e-13 * values.max(), maps / size
    basis = vectors[:, seen]
    eigenvalues, axes = np.linalg.eigh(basis.T @ (information / size / size[:, None]) @ basis)
    variance = (maps @ basis @ axes) ** 2 @ (1 / abs(eigenvalues))
    unseen = np.linalg.norm(maps @ vectors[:, ~seen], axis=1) > 1e-4 * np.linalg.norm(maps, axis=1)
    return np.where(unseen, np.inf, np.sqrt(variance))
