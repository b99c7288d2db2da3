"""A weighted fit of the AC power flow on the recorded topology, after Vanin, and Wang and Yu."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.linalg import orth

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_count, check_number
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.branches import PHASES, rotations
from ...feeders.networks.network import Network
from ...feeders.networks.tree import Tree
from ..base import Estimate, Method
from ..conditions import STEADY, Condition
from ..homes.phases import EVEN, cluster_phases
from ..homes.readings import Homes
from .matching import as_estimate, on_metered_phases, radial, recorded_phases, records_of

SPREADS = (0.02, 0.05, 0.15, 0.4)  # those that are tried, of the length and of r alone
LEAST_SCALE = 0.05  # of a recorded r or x, so that none turns negative
PLAIN_STEPS = 2  # weigh each meter alone, as the first residuals hold the records' errors
MOST_LOSSES = 0.15  # of the supply; if the meters lack more, some loads have none
LASTING = 0.5  # an autocorrelation
SWEEPS = 4  # of the power flow
LEAST_NOISE = 1e-6  # in per unit, so that the weights of exact readings stay finite


@dataclass
class ACFit(Method):
    """Fit each recorded line's r and x to all the samples at once, through the AC power flow.

    It minimises the weighted error of the voltages about their means or, if the errors last, of
    their changes from sample to sample. The records are the prior. The connections stay as
    recorded, but homes move to the phases that their voltages cluster by. It takes voltage
    magnitudes, P and Q, on radial balanced and three-phase feeders and at homes, with or without a
    meter at every bus.

    Parameters
    ----------
    spread : float, default=None
        The prior standard deviation of a line's length, and of its r alone, over the recorded one.
        None chooses the two by their marginal likelihood.
    iterations : int, default=6
        The number of Gauss-Newton steps.

    References
    ----------
    W. Wang and N. Yu, arXiv 2102.09023, and M. Vanin et al., arXiv 2506.04949.

    Examples
    --------
    >>> from gridid.feeders import RecordErrors, load_feeder, simulate
    >>> from gridid.methods import ACFit
    >>> feeder, errors = load_feeder("ieee13"), RecordErrors(wrong_laterals=0, wrong_switches=0)
    >>> estimate = ACFit().fit(*simulate(feeder, 200, records=errors).inputs(ACFit.needs))
    >>> line = next(line for line in estimate.lines if line.to_bus == "632")
    >>> round(line.r_ohm, 2), round(line.x_ohm, 2)
    (0.07, 0.23)
    """

    spread: float | None = None
    iterations: int = 6

    needs = Needs(
        signals="homes",
        topology="records",
        balanced=True,
        three_phase=True,
        min_samples=10,
    )
    assumes = STEADY | {Condition.RADIAL, Condition.ALL_LOADS_METERED}

    def __post_init__(self) -> None:
        if self.spread is not None:
            check_number("method.spread", self.spread, above=True)
        check_count("method.iterations", self.iterations, 1)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the records with fitted impedances. `details` has the `spreads` that were used."""
        records = radial(records_of(prior, data))
        network = (
            _on_found_phases(records, data)
            if records.customers
            else on_metered_phases(records, data)
        )
        circuit = Circuit.of(network, data)
        options = list(product(SPREADS, repeat=2)) if self.spread is None else [(self.spread,) * 2]
        scales, spreads = np.ones((2, len(circuit.buses))), options[0]
        for step in range(self.iterations):
            information, slope = circuit.normal_equations(scales, step >= PLAIN_STEPS)
            pull = slope + information @ (scales.ravel() - 1)
            steps = {option: _most_probable(information, pull, *option) for option in options}
            spreads = max(steps, key=lambda option: steps[option][1])
            scales = (1 + steps[spreads][0]).reshape(2, -1).clip(LEAST_SCALE)
        of_bus = dict(zip(circuit.buses, scales.T.tolist(), strict=True))
        branches = (
            replace(branch, ohm=r * np.real(branch.ohm) + 1j * x * np.imag(branch.ohm))
            for branch in network.branches
            for r, x in [of_bus.get(branch.to_bus, (1, 1))]
        )
        corrected = replace(network, branches=tuple(branches))
        details = {"spreads": spreads}
        return as_estimate(corrected, records, data, solver="gauss-newton", details=details)


@dataclass
class ACFitPhasor(ACFit):
    """`ACFit` from voltage phasors, on balanced and three-phase feeders.

    Parameters
    ----------
    spread : float, default=None
        As for `ACFit`.
    iterations : int, default=6
        As for `ACFit`.
    """

    needs = replace(ACFit.needs, signals="phasor", balanced=False)


def _on_found_phases(records: Network, data: Measurements) -> Network:
    """Put each home with one phase on the one where the clustering of the voltages has it."""
    homes = Homes.of(replace(data, phases=recorded_phases(records, data)))
    found = zip(homes.owners, *cluster_phases(homes), strict=True)
    moved = {
        bus: (int(phase),)
        for bus, phase, confidence in found
        if confidence > EVEN and len(records.customers.get(bus, ())) == homes.owners.count(bus) == 1
    }
    return replace(records, customers={**records.customers, **moved})


def _most_probable(
    information: Array, pull: Array, length: float, of_r: float
) -> tuple[Array, float]:
    """Return the changes of all r and then all x, and their log marginal likelihood."""
    root = np.kron([[length, of_r], [length, 0]], np.eye(len(pull) // 2))
    precision = np.eye(len(pull)) + root.T @ information @ root
    whitened = np.linalg.solve(precision, pull @ root)
    return root @ whitened, float(pull @ root @ whitened - np.linalg.slogdet(precision)[1]) / 2


def _memory(residuals: Array) -> float:
    """Return the share of each sample that is taken from the next one, by Cochrane and Orcutt.

    It is near 0 for noise, which leaves the levels. Loads with no meter also bias a fit of the
    levels, so residuals that mostly last are differenced in full.
    """
    centred = residuals - residuals.mean(axis=0)
    memory = float(np.sum(centred[1:] * centred[:-1]) / (np.sum(centred**2) or 1))
    return 1.0 if memory > LASTING else memory


def _changes(values: Array, memory: float) -> Array:
    changes = values[1:] - memory * values[:-1]
    return changes - changes.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Circuit:
    """The recorded lines that feed a meter, referred to the source's side, and their readings.

    buses, ohm: each line's far end, and its (lines, phases, phases) recorded impedances.
    feeds, phases: (nodes, lines) 1 where the line feeds the node, and each node's phase from 0.
        The nodes are the meters, and then the recorded capacitors with their `siemens`.
    source: (samples, phases) its phasors. If it is not read, `is_read` is False for that phase.
    logs: (samples, 2 nodes) the log of each voltage over the source's: magnitudes, then angles.
    unmetered: (samples, series) the P and Q that the source supplies beyond the meters' and the
        losses. Any voltage may follow these in any way.
    """

    buses: list[str]
    ohm: Array
    feeds: Array
    phases: Array
    load_va: Array
    siemens: Array
    source: Array
    is_read: Array
    logs: Array
    unmetered: Array

    @classmethod
    def of(cls, network: Network, data: Measurements) -> Self:
        on = PHASES[:1] if network.is_balanced else PHASES
        phases = np.array(recorded_phases(network, data)).clip(network.is_balanced) - 1
        nodes = np.flatnonzero(np.array(data.buses) != data.source)
        if (phases[nodes] < 0).any() or not data.load_va[:, nodes].any():
            raise NotApplicableError("the method needs each meter's power and its recorded phase")
        angles = np.radians(np.nan * data.voltage_v if data.angle_deg is None else data.angle_deg)
        source = np.nanmean(data.voltage_v[:, nodes]) * rotations(np.array(on))
        source, is_read = np.tile(source, (data.n_samples, 1)), np.zeros(len(on), bool)
        for k in np.setdiff1d(np.flatnonzero(np.isfinite(data.voltage_v[0])), nodes):
            angle = np.where(np.isnan(angles[:, k]), np.angle(source[:, phases[k]]), angles[:, k])
            source[:, phases[k]], is_read[phases[k]] = (
                data.voltage_v[:, k] * np.exp(1j * angle),
                True,
            )

        levels, tree = network.levels(), Tree.from_edges(data.source, network.edges)
        shunts = [
            (branch.to_bus, phase - 1, siemens * levels[branch.to_bus][phase - 1] ** 2)
            for branch in network.branches
            for phase, siemens in zip(branch.phases, branch.capacitors_s, strict=True)
            if siemens
        ]
        at, on_phase, siemens = zip(
            *((data.buses[k], phases[k], 0) for k in nodes), *shunts, strict=True
        )
        feeds = tree.paths[[tree.buses.index(bus) for bus in at]]
        buses = [tree.buses[k] for k in np.flatnonzero(feeds.any(axis=0))]
        ohm = {branch.to_bus: branch.on(on).ohm for branch in network.referred().branches}
        at_source, more = source[:, phases[nodes]], ((0, 0), (0, len(shunts)))
        lags = np.unwrap(angles[:, nodes] - np.angle(at_source), axis=0)
        logs = np.log(data.voltage_v[:, nodes] / abs(at_source)), lags
        supplied = np.setdiff1d(np.flatnonzero(np.isfinite(data.p_kw[0])), nodes)
        rest = data.load_va @ (phases[:, None] == phases[supplied])  # the source's is negative
        is_lost = abs(rest.sum()) <= MOST_LOSSES * abs(data.load_va[:, supplied].sum())
        return cls(
            unmetered=np.hstack([np.real(rest), np.imag(rest)]) * (not is_lost),
            buses=buses,
            ohm=np.array([ohm[bus] for bus in buses]),
            feeds=feeds[:, feeds.any(axis=0)],
            phases=np.array(on_phase),
            load_va=np.pad(data.load_va[:, nodes], more),
            siemens=np.array(siemens),
            source=source,
            is_read=is_read,
            logs=np.hstack([np.pad(part, more, constant_values=np.nan) for part in logs]),
        )

    def normal_equations(self, scales: Array, are_correlated: bool) -> tuple[Array, Array]:
        """Return the information and the gradient of the (2, lines) `scales` of r and x.

        The derivatives hold the currents fixed, which only slows convergence a little.
        """
        parts = np.array([np.real(self.ohm), 1j * np.imag(self.ohm)])
        voltages, currents = self._power_flow(np.einsum("kl,klpq->lpq", scales, parts))
        predicted = np.log(voltages / self.source[:, self.phases])
        residuals = self.logs - np.hstack([np.real(predicted), np.imag(predicted)])
        read, count = np.flatnonzero(np.isfinite(residuals[0])), len(self.is_read)
        channels = np.append(self.phases, count + self.phases)[read]
        residuals, feeds = residuals[:, read], np.tile(self.feeds, (2, 2))[read]
        memory = _memory(residuals) if are_correlated and not self.unmetered.any() else 1.0
        others = orth(_changes(self.unmetered, memory))

        def filtered(values: Array) -> Array:
            changes = _changes(values, memory)
            return changes - others @ (others.T @ changes)

        residuals = filtered(residuals)
        weights = self._weights(residuals, channels, are_correlated)

        flows = np.array([currents * (self.phases == p) @ self.feeds for p in range(count)])
        falls = (
            np.einsum("klpq,qtl->ptkl", parts, flows, optimize=True)
            / self.source.T[..., None, None]
        )
        falls = np.array([filtered(one.reshape(len(currents), -1)) for one in falls])
        of_channels = np.concatenate([np.real(falls), np.imag(falls)])
        series = {c: -of_channels[c] for c in np.unique(channels).tolist()}
        patterns = {c: feeds * (channels == c)[:, None] for c in series}
        information = sum(
            (patterns[c].T @ weights @ patterns[d]) * (series[c].T @ series[d])
            for c, d in product(series, repeat=2)
        )
        slope = sum(np.sum(residuals @ weights @ patterns[c] * series[c], axis=0) for c in series)
        return np.asarray(information), np.asarray(slope)

    def _power_flow(self, ohm: Array) -> tuple[Array, Array]:
        """Return the (samples, nodes) voltages and the currents that the nodes draw."""
        on_phase = [self.phases == phase for phase in range(len(self.is_read))]
        shared = np.zeros((len(self.phases),) * 2, complex)
        for (p, rows), (q, columns) in product(enumerate(on_phase), repeat=2):
            shared[np.ix_(rows, columns)] = self.feeds[rows] * ohm[:, p, q] @ self.feeds[columns].T
        voltages = source = self.source[:, self.phases]
        for _ in range(SWEEPS):
            voltages = source - self._currents(voltages) @ shared
        return voltages, self._currents(voltages)

    def _currents(self, voltages: Array) -> Array:
        return np.conj(self.load_va / voltages) + 1j * self.siemens * voltages

    def _weights(self, residuals: Array, channels: Array, are_correlated: bool) -> Array:
        """Return the inverse of the residuals' covariance, shrunk to its diagonal.

        Errors of P and Q, of the source's meter, and loads with no meter all show in it. Where the
        source is not read, only the differences within a phase count.
        """
        unread = channels[:, None] == np.flatnonzero(~self.is_read)
        within = np.eye(len(channels)) - unread @ np.linalg.pinv(unread.astype(float))
        scatter = within @ np.atleast_2d(np.cov(residuals.T)) @ within
        scatter = scatter if are_correlated else np.diag(np.diag(scatter))
        share = len(channels) / (len(channels) + len(residuals))
        own = 1 / np.diag(np.linalg.pinv(scatter + LEAST_NOISE**2 * np.eye(len(scatter))))
        covariance = scatter + np.diag(share * own + LEAST_NOISE**2)
        return within @ np.linalg.inv(covariance) @ within
