"""An adapter that runs a balanced-feeder method on a three-phase feeder's positive sequence."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..feeders.arrays import Array
from ..feeders.errors import NotApplicableError
from ..feeders.meters.measurements import Accuracy, Measurements, Prior
from ..feeders.networks.branches import LEAST_SHARE, PHASES, Branch, rotations
from ..feeders.networks.lines import Line
from ..feeders.networks.matrices import grounded_inverse
from ..feeders.networks.network import Network
from .base import Estimate, Method, assumed_by, check_estimate
from .preparation.gains import loss_regressors
from .preparation.regulators import Regulation
from .preparation.steps import CorrectedReadings
from .records.matching import on_metered_phases
from .ridge import Ridge
from .series import distances

# The bounds on the real and the imaginary part of mutual impedance over self impedance.
MUTUAL_SHARES = ((0, 0.6), (-0.25, 0.25))
MOST_SAMPLES = 200  # the most samples used to fit that ratio


class OnPositiveSequence(Method):
    """Run a method for balanced feeders on the readings of a three-phase feeder.

    The readings are reduced to a balanced equivalent. Regulator tap changes are removed, and each
    voltage is divided by its no-load ratio to the source's voltage. Each bus then gets the mean of
    its phases' voltages and a third of their total power.

    The wrapped method's impedances are expanded into a three-phase admittance matrix, using the one
    ratio of mutual to self impedance that fits the readings best. Balanced readings are passed on
    unchanged. A sweep applies this adapter to each balanced-feeder method that lacks
    `Needs(three_phase=True)`.

    Parameters
    ----------
    method : Method
        The method for balanced feeders. The adapter has the same `needs`, except that it takes
        three-phase readings and does not take gaps.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import ChowLiu, OnPositiveSequence
    >>> method = OnPositiveSequence(ChowLiu())
    >>> data, prior = simulate(load_feeder("ieee13_3ph"), samples=100).inputs(method.needs)
    >>> estimate = method.fit(data, prior)
    >>> estimate.admittance.shape == (len(data.nodes), len(data.nodes))
    True
    """

    def __init__(self, method: Method) -> None:
        self.method = method
        self.needs = replace(method.needs, three_phase=True, gaps=False)
        self.assumes = assumed_by(method)
        self.slow_imports = tuple(getattr(method, "slow_imports", ()))
        self.prepares_readings = getattr(method, "prepares_readings", False)

    def __repr__(self) -> str:
        return f"OnPositiveSequence({self.method!r})"

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Return the wrapped method's estimate, with a three-phase `admittance` and its `nodes`.

        The `lines` stay those of the balanced equivalent, and `branches` has their matrices at the
        source's voltage level. Raises `NotApplicableError` unless the source has three phases and
        every voltage is positive.
        """
        if data.phases is None:
            return self.method.fit(data, prior)
        is_prepared = isinstance(data, CorrectedReadings)  # and so at the mean taps already
        equivalent = Equivalent(data if is_prepared else Regulation.of(data).held(data))
        accuracy = prior.accuracy and equivalent.accuracy(prior.accuracy)
        records = prior.records and _balanced(on_metered_phases(prior.records, data))
        balanced = replace(prior, accuracy=accuracy, records=records)
        estimate = self.method.fit(equivalent.readings, balanced)
        check_estimate(estimate, [*equivalent.buses, *prior.buses])
        return equivalent.expanded(estimate)


@dataclass(frozen=True, eq=False)
class Equivalent:
    """The balanced equivalent of three-phase `data` that have no gaps."""

    data: Measurements

    @cached_property
    def buses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.data.buses))

    @cached_property
    def at_bus(self) -> Array:
        """(columns, buses) indicator matrix: 1 where the column belongs to the bus."""
        return (np.array(self.data.buses)[:, None] == np.array(self.buses)).astype(float)

    @cached_property
    def source_columns(self) -> Array:
        """(columns,) for each column, the index of the source's column on the same phase."""
        data = self.data
        of_phase = {
            data.phases[k]: k
            for k, bus in enumerate(data.buses)
            if bus == data.source and data.phases
        }
        if len(of_phase) < 3 or not (data.voltage_v > 0).all():
            raise NotApplicableError(
                "the positive sequence needs every voltage, and three at the source"
            )
        return np.array([of_phase[phase] for phase in data.phases or ()])

    @cached_property
    def logs(self) -> Array:
        """(samples, columns) the complex logarithm of each voltage over the source's.

        It is real for a column with no angle.
        """
        data = self.data
        if data.angle_deg is not None:
            in_phase = data.angle_deg[:, self.source_columns]
            data = replace(data, angle_deg=np.where(data.lacks_angle, in_phase, data.angle_deg))
        voltages = data.voltage_v if data.angle_deg is None else data.phasor_v
        return np.log(voltages / voltages[:, self.source_columns] + 0j)

    @cached_property
    def ratios(self) -> Array:
        """(columns,) no-load voltage ratios, set by regulators, transformers and capacitors."""
        return np.exp(self._at_no_load(self.logs))

    @cached_property
    def shunts_kva(self) -> complex:
        """What the source supplies at no load, mostly to capacitors, as P + jQ of all phases."""
        return complex(self._at_no_load(-self.data.load_va.sum(axis=1, keepdims=True))[0]) / 1e3

    def _at_no_load(self, values: Array) -> Array:
        """Extrapolate complex (samples, columns) `values` to where the metered loads are 0."""
        data = self.data
        loads = np.array(data.buses) != data.source
        currents = data.load_va * loads / data.voltage_v[:, self.source_columns] ** 2
        regressors, parts = (
            loss_regressors(currents, loads),
            np.ascontiguousarray(values).view(float),
        )
        slopes = Ridge.fit(regressors, parts).slopes
        return (parts.mean(axis=0) - regressors.mean(axis=0) @ slopes).view(complex)

    @cached_property
    def log_deviations(self) -> Array:
        """(samples, columns) `logs` minus their no-load values: about minus the per-unit drop."""
        return self.logs - np.log(self.ratios)

    @cached_property
    def trunks(self) -> Array:
        """(buses,) for each bus, the three-phase bus with the most similar voltage: its trunk."""
        changes = np.diff(np.real(self.log_deviations), axis=0)
        same = self.source_columns == self.source_columns[:, None]
        apart = self.at_bus.T @ (distances(changes.T @ changes) * same) @ self.at_bus
        is_whole = self.at_bus.sum(axis=0) == 3
        return np.where(
            is_whole, np.arange(len(apart)), np.where(is_whole, apart, np.inf).argmin(axis=1)
        )

    @cached_property
    def readings(self) -> Measurements:
        """The balanced readings, with one column for each bus.

        A bus with fewer than three phases gets its trunk's mean voltage, minus the mean drop from
        the trunk on the phases that it has. So it has an angle only if its trunk has one too. The
        voltages are rid of the capacitors' effect, and so the source's power is too. Otherwise a
        method would take them for unmetered loads.
        """
        data, bus = self.data, self.at_bus.argmax(axis=1)
        on_trunk = (
            (bus == self.trunks[bus, None]) & (self.source_columns == self.source_columns[:, None])
        ).argmax(axis=1)
        means = self.at_bus / self.at_bus.sum(axis=0)
        deviations = (self.log_deviations @ means)[:, self.trunks] + (
            self.log_deviations - self.log_deviations[:, on_trunk]
        ) @ means
        source = data.voltage_v[:, np.unique(self.source_columns)].mean(axis=1, keepdims=True)
        unread = {
            name: np.isnan(values[0]) @ self.at_bus > 0 for name, values in data.signals.items()
        }
        if "angle_deg" in unread:
            unread["angle_deg"] |= unread["angle_deg"][self.trunks]
        shunts = self.shunts_kva * (np.array(self.buses) == data.source)
        signals = {
            "voltage_v": source * np.exp(np.real(deviations)),
            "p_kw": (np.nan_to_num(data.p_kw) @ self.at_bus + np.real(shunts)) / 3,
            "q_kvar": (np.nan_to_num(data.q_kvar) @ self.at_bus + np.imag(shunts)) / 3,
            "angle_deg": np.degrees(np.imag(deviations)),
        }
        read = {
            name: np.where(is_unread, np.nan, signals[name]) for name, is_unread in unread.items()
        }
        return Measurements(self.buses, data.source, phases=None, transformers=None, **read)

    def accuracy(self, of_columns: Accuracy) -> Accuracy:
        """Propagate the meters' standard deviations to the balanced `readings`."""
        counts = self.at_bus.sum(axis=0)
        of_columns = of_columns._replace(voltage_v=of_columns.voltage_v / abs(self.ratios))
        v, p, q, angle = (np.sqrt(errors**2 @ self.at_bus) for errors in of_columns)
        more = np.where(counts == 3, 1, np.sqrt(2)) / counts  # with the trunk's error
        return Accuracy(v * more, p / 3, q / 3, angle * more)

    def expanded(self, estimate: Estimate) -> Estimate:
        """Return a balanced `estimate` on three phases. One with no impedances stays as it is."""
        if not (whole := self._impedance(estimate)).any():
            return replace(estimate, admittance=None, sensitivity=None)
        share = self._mutual_share(whole)
        return replace(
            estimate,
            admittance=self._admittance(self._coupled(whole, share)),
            nodes=self.data.nodes,
            sensitivity=None,
            branches=self._branches(estimate, share),
        )

    def _admittance(self, impedance: Array) -> Array:
        """Return the (columns, columns) admittance in siemens, with the no-load ratios."""
        unit = np.eye(len(self.source_columns))
        others = np.flatnonzero(self.source_columns != np.arange(len(self.source_columns)))
        impedance = impedance[np.ix_(others, others)]
        impedance += LEAST_SHARE * (abs(impedance).max() or 1) * np.eye(len(others))
        across = unit[others] / self.ratios - unit[self.source_columns[others]]
        return across.conj().T @ np.linalg.solve(impedance, across)

    def _branches(self, estimate: Estimate, share: complex) -> tuple[Branch, ...]:
        """Put each line on the phases of the meters that it feeds, as `_coupled` does."""
        data, branches = self.data, []
        fed = estimate.network(data.source).meters_fed(self.buses)
        on_phase: dict[int, int] = dict.fromkeys(PHASES, 0)
        for bus, phase in zip(self.at_bus.argmax(axis=1).tolist(), data.phases or (), strict=True):
            on_phase[phase] |= 1 << bus
        for line in estimate.lines:
            phases = tuple(p for p in PHASES if fed.get(line.ends, 0) & on_phase[p]) or PHASES
            own = _self_ohm(line.impedance, len(phases), share)
            coupled = Line(line.from_bus, line.to_bus, own.real, own.imag).with_mutual(share * own)
            branches.append(Branch.of(coupled, phases))
        return tuple(branches)

    def _mutual_share(self, whole: Array) -> complex:
        """Fit the ratio of mutual to self impedance, given the balanced impedance matrix."""
        fitted = minimize(
            lambda parts: self._misfit(self._coupled(whole, complex(*parts))),
            [0.3, 0],
            method="COBYQA",
            bounds=MUTUAL_SHARES,
            options={"initial_tr_radius": 0.1, "final_tr_radius": 0.002},
        )
        return complex(*fitted.x)

    def _coupled(self, whole: Array, share: complex) -> Array:
        """Expand the balanced matrix to (columns, columns) ohm, with mutual = `share` * self."""
        bus, same = self.at_bus.argmax(axis=1), self.source_columns == self.source_columns[:, None]
        of_trunks = whole[np.ix_(self.trunks[bus], self.trunks[bus])]
        counts = self.at_bus.sum(axis=0)[bus]
        counts = np.minimum(counts, counts[:, None])
        of_laterals = whole[np.ix_(bus, bus)] - of_trunks
        self_ohm = _self_ohm(of_trunks, 3, share) + _self_ohm(of_laterals, counts, share)
        return self_ohm * np.where(same, 1, share)

    def _misfit(self, impedance: Array) -> float:
        """Return the share of the voltage magnitudes' changes that `impedance` leaves unexplained.

        A scale factor is fitted first, so that the mutual coupling cannot compensate for an error
        in the method's lines.
        """
        data, deviations = self.data, np.real(self.log_deviations[:MOST_SAMPLES])
        source = data.voltage_v[:MOST_SAMPLES, self.source_columns] * rotations(
            np.array(data.phases)
        )
        loads, voltages = data.load_va[:MOST_SAMPLES] / (abs(source) * np.exp(deviations)), source
        for _ in range(2):  # the first pass gives the angles
            voltages = source - (loads.conj() * voltages / abs(voltages)) @ impedance
        found, read = (
            np.diff(volts, axis=0) for volts in (abs(voltages / source), np.exp(deviations))
        )
        scale = np.sum(found * read) / (np.sum(found**2) or 1)
        return float(np.sum((read - scale * found) ** 2) / (np.sum(read**2) or 1))

    def _impedance(self, estimate: Estimate) -> Array:
        """Return the (buses, buses) impedance matrix, from a matrix or else the lines."""
        if estimate.sensitivity is not None:
            return estimate.sensitivity_among(self.buses, self.data.source)
        network = estimate.network(self.data.source)
        if estimate.admittance is None:
            return network.impedance(self.buses)
        return grounded_inverse(network.admittance(self.buses), self.buses.index(network.source))


def _balanced(records: Network) -> Network:
    """Return the records as lines of the balanced equivalent. It is the inverse of `_self_ohm`."""

    def equivalent(branch: Branch) -> Branch:
        count = len(branch.phases)
        ohm = (branch.self_ohm - branch.mutual_ohm * (count - 1) / 2) * 3 / count
        return Branch.of(Line(branch.from_bus, branch.to_bus, ohm.real, ohm.imag))

    closed, ties = records.referred().branches, records.open_branches
    return Network(
        records.source, tuple(map(equivalent, closed)), open_branches=tuple(map(equivalent, ties))
    )


def _self_ohm(balanced_ohm: Any, phases: Any, share: complex) -> Any:
    """Return the self impedance of a line on so many `phases`, whose mutual is `share` of it."""
    return balanced_ohm * phases / 3 / (1 - share * (phases - 1) / 2)
