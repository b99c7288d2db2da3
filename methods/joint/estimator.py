"""The joint maximum-likelihood estimator, and its variants for phasors and known topologies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...feeders.errors import check_count
from ...feeders.meters.measurements import Measurements, Needs, Prior, Topology
from ..base import Estimate, Method
from ..conditions import Condition
from ..preparation.regulators import Regulation
from ..preparation.steps import check_meters
from .checks.blocks import confirmed_by, follow_one_profile
from .finding import Finding, with_details
from .meters.readings import Readings
from .model.balanced import BalancedFit
from .model.charging import capacitors_of, shunts_of, with_shunts
from .model.network import PerUnitNetwork
from .polyphase import fit_polyphase
from .search.candidates import likeliest
from .search.local_search import LocalSearch
from .search.restarts import restarted, search
from .search.start import VoltageDistances
from .uncertainty.confidence import confidences


@dataclass
class JointML(Method):
    """Joint maximum-likelihood estimator of topology and impedances, from voltage magnitudes.

    This is gridid's own method. It needs the voltage magnitude, P and Q of the metered buses, and
    no knowledge of the network or of the meters' accuracy. It fits the exact AC power flow, learns
    the meters' errors, and searches for the topology with the highest marginal likelihood. On a
    three-phase feeder it finds each line's impedance matrix, and the regulators and capacitors.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some loads have no meter. With None, this is inferred from the source's power or,
        if that is not read, from the residuals.
    rounds : int, default=40
        The most rounds of local changes to the topology in one search. At least 1.

    Notes
    -----
    Each line of the estimate has standard deviations, `r_std_ohm` and `x_std_ohm`, and a
    `confidence`, the probability that it exists. Branching points with no meter are listed in the
    estimate's `junctions`. Its `diagnostics` say which meters were corrected, whether loads with
    no meter were assumed, and where the readings contradict the model. `details` has most of them
    too, under the same names.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> from gridid.methods import JointML
    >>> feeder = load_feeder("ieee13")
    >>> scenario = simulate(feeder, samples=200, noise=RelativeNoise(0.001))
    >>> method = JointML()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in feeder.lines}
    True
    >>> estimate.details["misfit"]
    {}
    """

    hidden_loads: bool | None = None
    rounds: int = 40

    needs = Needs(three_phase=True, gaps=True, min_samples=10, missing_powers=True)
    paper = "gridid"
    assumes = frozenset({Condition.CORRECTABLE_FAULTS})
    prepares_readings = True

    def __post_init__(self) -> None:
        check_count("method.rounds", self.rounds, 1)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Check the meters, find the network, and test it against its residuals.

        Parameters
        ----------
        data : Measurements
            The readings, which may have gaps. Voltage angles are used if they are present.
        prior : Prior
            If it has `topologies`, the likeliest is chosen. Otherwise the topology is searched for.

        Returns
        -------
        Estimate
            The lines, with impedances in ohm and their uncertainties. With several phases or with
            regulators it has `branches` too, and with several phases an `admittance` matrix.

        Raises
        ------
        NotApplicableError
            If the readings show no load, no voltage at the source or no voltage drop, or if no
            radial network fits those of a three-phase or regulated feeder.
        """
        return self.fit_with_taps(data, prior, Regulation.of(data))

    def fit_with_taps(self, data: Measurements, prior: Prior, regulation: Regulation) -> Estimate:
        """Do as `fit`, for a caller who has already found the regulators' taps."""
        data, given = check_meters(regulation.held(data)), prior.topologies
        if (data.phases is not None or regulation.taps) and not given:
            return with_details(fit_polyphase(data, regulation, self.hidden_loads, self.rounds))
        buses = given[0].tree.buses if given else sorted(set(data.buses) - {data.source})
        found = settled(
            lambda readings, start: self._find(readings, buses, given, start),
            readings := Readings.of(data, buses, self.hidden_loads),
            self.hidden_loads is None,
        )
        if found.confidence is not None and not given and follow_one_profile(readings.loads):
            halves = (data.rows(half) for half in np.array_split(np.arange(data.n_samples), 2))
            hidden = found.fit.readings.hidden
            others = (
                self._find(Readings.of(half, buses, hidden), buses, given).fit for half in halves
            )
            found = replace(found, confidence=confirmed_by(found.fit, found.confidence, others))
        return with_details(found.as_estimate(buses, data.source, data.corrections, loads=buses))

    def _find(
        self,
        readings: Readings,
        buses: Sequence[str],
        given: Sequence[Topology],
        start: PerUnitNetwork | None = None,
    ) -> Finding:
        """Choose among the `given` topologies or, if there are none, search for the best one."""
        if given:
            return Finding(*likeliest(readings, buses, given))
        distances = VoltageDistances.of(readings)
        first = BalancedFit.start(readings, distances.by_correlation())
        first = restarted(first, start) if start else first
        optimum = search(first, LocalSearch(distances.distance, self.rounds))
        return Finding(optimum.fit, confidences(optimum, distances.distance), optimum.rounds)


def settled(
    find: Callable[[Readings, PerUnitNetwork | None], Finding], readings: Readings, may_hide: bool
) -> Finding:
    """`find` a balanced network, and again if it has to allow for hidden loads or for shunts."""
    found = find(readings, None)
    if may_hide and readings.supply is None and not readings.hidden and found.may_lack_loads:
        other = find(replace(readings, hidden=True), None)
        found = other if other.contradictions < max(found.contradictions, 1) else found
    if not isinstance(found.fit, BalancedFit):
        return found
    if capacitors := capacitors_of(found.fit):
        readings = with_shunts(readings, capacitors.sizes)
        found = replace(find(readings, found.fit.network), capacitors=capacitors)
    shunts = shunts_of(found.fit) if isinstance(found.fit, BalancedFit) else None
    if shunts is None:
        return found
    again = find(with_shunts(readings, shunts), found.fit.network)
    return replace(again, shunts=shunts, capacitors=capacitors)


@dataclass
class JointMLPhasor(JointML):
    """`JointML` for phasor measurements: it uses voltage angles as well as magnitudes.

    The angles help to separate r from x. On a balanced feeder with no hidden loads they also
    reveal line charging and unmetered capacitors, which `details["shunts_s"]` gives by bus, in
    siemens. The estimate is otherwise as for `JointML`.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some loads have no meter. With None, this is inferred from the source's power or,
        if that is not read, from the residuals.
    rounds : int, default=40
        The most rounds of local changes to the topology in one search. At least 1.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> from gridid.methods import JointMLPhasor
    >>> feeder = load_feeder("ieee13")
    >>> scenario = simulate(feeder, samples=200, noise=RelativeNoise(0.001))
    >>> method = JointMLPhasor()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> {line.ends for line in estimate.lines} == {line.ends for line in feeder.lines}
    True
    """

    needs = replace(JointML.needs, signals="phasor")


@dataclass
class JointMLKnown(JointML):
    """`JointML` for a known topology: it estimates only the impedances.

    It takes the radial topology of a balanced feeder, and the lines' R/X ratios, from
    `Prior.topologies`. If any ratio is NaN, all the ratios are estimated. The estimate is as for
    `JointML`, except that each line's `confidence` is None.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some loads have no meter. With None, this is inferred from the source's power or,
        if that is not read, from the residuals.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> from gridid.methods import JointMLKnown
    >>> feeder = load_feeder("ieee13")
    >>> scenario = simulate(feeder, samples=200, noise=RelativeNoise(0.001))
    >>> method = JointMLKnown()
    >>> estimate = method.fit(*scenario.inputs(method.needs))
    >>> line = next(line for line in estimate.lines if line.to_bus == "632")
    >>> round(line.r_ohm, 2), round(line.x_ohm, 2)
    (0.07, 0.23)
    """

    rounds: int = field(default=1, init=False, repr=False)  # there is no search

    needs = replace(JointML.needs, topology="known", three_phase=False)
    assumes = JointML.assumes | {Condition.BALANCED}


@dataclass
class JointMLCandidates(JointML):
    """`JointML` for a set of candidate topologies, one of which is the true one.

    It fits each radial topology of a balanced feeder in `Prior.topologies`, with its R/X ratios,
    and returns the one with the highest marginal likelihood. A line's `confidence` is the total
    probability of the candidates that contain it, or None if there is only one candidate. The
    estimate is otherwise as for `JointML`.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some loads have no meter. With None, this is inferred from the source's power or,
        if that is not read, from the residuals.
    """

    rounds: int = field(default=1, init=False, repr=False)  # there is no search

    needs = replace(JointML.needs, topology="candidates", three_phase=False)
    assumes = JointML.assumes | {Condition.BALANCED}
