"""Detecting a change of the admittance matrix (16), and locating it (19)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, ndtr

from ...feeders.arrays import Array
from ...feeders.errors import InputError, check_number
from ...feeders.meters.measurements import Measurements
from .lasso import AdaptiveLasso
from .programs import Direct

LEAST_QUIET = 30  # samples, to calibrate on


@dataclass
class EventDetector:
    """Detect a change of the network, such as a switching or a trip, from phasor readings.

    The detector compares the measured currents with those that a known admittance matrix predicts
    from the voltages, and raises an alarm in the first sample in which they disagree. Call
    `calibrate` on event-free readings first. All readings must have angles, and cover exactly the
    detector's `nodes`.

    Parameters
    ----------
    admittance : ndarray of shape (nodes, nodes)
        The complex admittance matrix before any event, in siemens.
    nodes : sequence of str
        The names of the matrix's rows and columns.
    false_alarm_rate : float, default=1e-3
        The share of event-free samples that may raise an alarm, in (0, 0.5].

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.

    Examples
    --------
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import EventDetector
    >>> feeder = load_feeder("ieee123")
    >>> quiet = simulate(feeder, samples=50).measurements
    >>> detector = EventDetector(feeder.admittance(), feeder.nodes).calibrate(quiet)
    >>> switched = simulate(load_feeder("ieee123", configuration=1), samples=5).measurements
    >>> int(detector.alarms(quiet).sum()), int(detector.alarms(switched).sum())
    (0, 5)
    """

    admittance: Array
    nodes: Sequence[str]
    false_alarm_rate: float = 1e-3
    _calibration: tuple[Array, float] | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        check_number("false_alarm_rate", self.false_alarm_rate, 0, 0.5, above=True)

    def errors(self, data: Measurements) -> Array:
        """Return the measured minus the predicted currents, the paper's (16).

        Parameters
        ----------
        data : Measurements
            Phasor readings.

        Returns
        -------
        ndarray of shape (samples, nodes)
            Complex amperes, in the order of `nodes`.
        """
        errors = data.current_a - data.phasor_v @ data.aligned(self.admittance, self.nodes)
        return errors[:, [data.nodes.index(node) for node in self.nodes]]

    def calibrate(self, quiet: Measurements) -> "EventDetector":
        """Learn each node's usual error, and the alarm threshold, from event-free readings.

        Parameters
        ----------
        quiet : Measurements
            At least 30 samples of phasor readings with no event.

        Returns
        -------
        EventDetector
            This detector, now calibrated.
        """
        if quiet.n_samples < LEAST_QUIET:
            raise InputError(
                f"calibration needs {LEAST_QUIET} quiet samples or more, not {quiet.n_samples}"
            )
        power = abs(self.errors(quiet)) ** 2
        voltage = quiet.voltage_v.mean(axis=0)[[quiet.nodes.index(node) for node in self.nodes]]
        rounding = 1e-6 * abs(quiet.current_a).max() + 1e-13 * abs(self.admittance) @ voltage
        usual = power.mean(axis=0) + rounding**2
        statistic = (power / usual).sum(axis=1)
        # A weighted sum of chi-squares is close to the gamma law with its mean and variance.
        scale = statistic.var() / (statistic.mean() or 1) or 1
        threshold = scale * gammainccinv(statistic.mean() / scale or 1, self.false_alarm_rate)
        self._calibration = usual, max(float(threshold), len(usual))
        return self

    def updated(self, admittance: Array, since: Measurements) -> "EventDetector":
        """Return a detector for the model after an event, which is no more sensitive than this one.

        Parameters
        ----------
        admittance : ndarray of shape (nodes, nodes)
            The admittance matrix after the event, in siemens.
        since : Measurements
            At least 30 samples after the event, which show that matrix's own errors.

        Returns
        -------
        EventDetector
            The new detector, calibrated.
        """
        new = EventDetector(admittance, self.nodes, self.false_alarm_rate).calibrate(since)
        assert new._calibration and self._calibration
        (usual, threshold), (earlier, least) = new._calibration, self._calibration
        new._calibration = np.maximum(usual, earlier), max(threshold, least)
        return new

    def levels(self, data: Measurements) -> Array:
        """Return each node's contribution to the test statistic, relative to the alarm threshold.

        Parameters
        ----------
        data : Measurements
            Phasor readings.

        Returns
        -------
        ndarray of shape (samples, nodes)
            In the order of `nodes`. A sample raises an alarm if its row sums to more than 1.
        """
        if self._calibration is None:
            raise InputError("the detector has no threshold yet; call calibrate on quiet readings")
        usual, threshold = self._calibration
        return abs(self.errors(data)) ** 2 / usual / threshold

    def alarms(self, data: Measurements) -> Array:
        """Return which samples contradict the model. Each sample is judged on its own.

        Parameters
        ----------
        data : Measurements
            Phasor readings.

        Returns
        -------
        ndarray of bool, of shape (samples,)
            True where there is an alarm.
        """
        return self.levels(data).sum(axis=1) > 1

    def whiteness(self, data: Measurements) -> float:
        """Test whether the size of the errors is white noise, by the turning-point test.

        Parameters
        ----------
        data : Measurements
            At least 3 samples of phasor readings.

        Returns
        -------
        float
            The p-value. A small one means correlated errors, which suggests a wrong model.
        """
        change = np.diff(self.levels(data).sum(axis=1))
        turns, count = np.count_nonzero(change[1:] * change[:-1] < 0), data.n_samples
        if count < 3:
            raise InputError("the turning-point test needs 3 samples or more")
        return float(2 * ndtr(-abs(turns - 2 * (count - 2) / 3) / np.sqrt((16 * count - 29) / 90)))


class Event(NamedTuple):
    """A change of the network, as `EventLocaliser.locate` returns it.

    Parameters
    ----------
    change : ndarray of shape (nodes, nodes)
        The admittance matrix after the event minus that before it, in complex siemens, in the order
        of the detector's `nodes`.
    buses : tuple of str
        The buses that the change affects, sorted by name. Empty if no change was found.
    """

    change: Array
    buses: tuple[str, ...]


@dataclass
class EventLocaliser:
    """Locate an event, by estimating the change of the admittance matrix after an alarm.

    The change is sparse, so the adaptive lasso finds it from a few samples.

    Parameters
    ----------
    detector : EventDetector
        A calibrated detector, which holds the model from before the event.
    penalty : float, default=None
        The lasso's weight, lambda in the paper's (19). None chooses it by AIC.

    References
    ----------
    O. Ardakanian et al., "On Identification of Distribution Grids", IEEE Transactions on Control of
    Network Systems 6(3), 2019.
    """

    detector: EventDetector
    penalty: float | None = None

    def locate(self, data: Measurements) -> Event:
        """Estimate the change, by solving (19) on the nodes whose error alone would raise an alarm.

        A node with no error has no changed entry in its row, nor by symmetry in its column.

        Parameters
        ----------
        data : Measurements
            Phasor readings taken after the event.

        Returns
        -------
        Event
            The change of the admittance matrix, and the buses that it affects.
        """
        nodes = self.detector.nodes
        hit = np.flatnonzero(self.detector.levels(data).mean(axis=0) > 1)
        columns = [data.nodes.index(nodes[int(k)]) for k in hit]
        change = np.zeros((len(nodes), len(nodes)), complex)
        if columns:
            program = Direct(data.phasor_v[:, columns], self.detector.errors(data)[:, hit])
            lasso = AdaptiveLasso(penalty=self.penalty, gamma=1)
            change[np.ix_(hit, hit)] = lasso.solve(program).matrix
        return Event(change, tuple(sorted({data.buses[k] for k in columns})))
