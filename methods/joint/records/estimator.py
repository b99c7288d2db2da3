"""The joint estimator, with a utility's records as its prior."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.meters.measurements import Measurements, Prior
from ....feeders.networks.faults import FAR_OFF, Fault
from ....feeders.networks.lines import Line
from ....feeders.networks.network import Network
from ...base import SURE, Estimate
from ...homes.busbar import through_the_busbar
from ...homes.phases import with_phases
from ...homes.readings import Homes
from ...preparation.regulators import Regulation
from ...preparation.steps import check_meters
from ...records.blind import without_records
from ...records.matching import (
    recorded_phases,
    records_of,
    spans_voltage_levels,
    with_laterals_shifted,
)
from ..checks.phases import review
from ..estimator import JointML, settled
from ..finding import Finding, with_details
from ..homes import JointMLHomes, checked_homes, reviewed_phasing, with_hidden_loads
from ..meters.readings import Readings
from ..model.balanced import BalancedFit
from ..model.fit import Fit
from ..model.homes import HomesFit
from ..model.polyphase import PolyphaseFit
from ..polyphase import FittedBuses, with_or_without_hidden_loads
from ..progress import report
from ..referring import with_branches
from ..search.phasing import first_fit
from ..search.restarts import HIDDEN_SHARE
from ..search.sharing import with_rotation
from ..transformers.doubts import CLEARLY
from ..transformers.grouping import group_by_transformer
from .fits import started
from .mixture import RecordPrior
from .model import UNREAD_Q, CorrectedModel
from .rewiring import towards
from .search import Corrected, UselessRecordsError, corrected
from .wiring import Records, Wiring

MOST_FOREIGN = 0.25  # with more of the homes on other transformers, the records are of another grid


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordsFinding(Finding):
    corrected: Corrected


@dataclass
class JointMLRecords(JointML):
    """`JointML` with a utility's imperfect records as its prior, on any kind of feeder.

    It corrects the recorded impedances, moves misplaced laterals, finds wrong switch states and
    phases, and learns how good the records are. It takes the voltage magnitudes, P and Q of a
    balanced or three-phase feeder, or of the homes on one transformer.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        Whether some loads have no meter. With None, this is inferred from the source's power or,
        if that is not read, from the residuals.
    rounds : int, default=40
        The most rounds of changes to the connections. At least 1.

    Notes
    -----
    The estimate has every recorded bus, and its `faults` say what is wrong in the records, each
    with a confidence. Its `diagnostics` list the `confirmed_lines` and `confirmed_impedances`.

    If the records are meshed or useless, or no correction of them fits the readings, the blind fit
    is made too. If that is returned, `diagnostics.records_set_aside` says why.

    Examples
    --------
    >>> from gridid.feeders import RelativeNoise, load_feeder, simulate
    >>> from gridid.methods import JointMLRecords
    >>> feeder, method = load_feeder("ieee37"), JointMLRecords()
    >>> data, prior = simulate(feeder, 200, noise=RelativeNoise(0.001)).inputs(method.needs)
    >>> estimate = method.fit(data, prior)
    >>> true = {line.ends for line in feeder.lines}
    >>> [{line.ends for line in model.lines} == true for model in (prior.records, estimate)]
    [False, True]
    """

    needs = replace(
        JointML.needs, signals="homes", topology="records", balanced=True, min_samples=30
    )
    assumes = JointMLHomes.assumes

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Correct the records by the readings.

        Parameters
        ----------
        data : Measurements
            The readings, which may have gaps.
        prior : Prior
            Its `records` must have the bus of every meter.

        Returns
        -------
        Estimate
            The corrected lines with their uncertainties, and the `faults` of the records.

        Raises
        ------
        NotApplicableError
            As for `JointML`, or if the records lack a meter's bus.
        """
        records = records_of(prior, data)
        try:
            return with_details(self._corrected(data, records))
        except UselessRecordsError as why:
            return self._blind(data, records, str(why))
        except NotApplicableError as error:  # if the readings are at fault, the blind fit says so
            return self._blind(data, records, f"a fit that starts from them stops ({error})")

    def _corrected(self, data: Measurements, records: Network) -> Estimate:
        """If the readings contradict the result, try again from the tree of a blind search."""
        if not records.is_radial:
            meshed = self._blind(data, records, "the feeder is meshed")
            if meshed.diagnostics.loops:
                return meshed
        correct = self._of_homes if records.customers else self._of_feeder
        if not _may_be_miswired(found := correct(data, records, None)):
            return found
        report("the readings contradict the corrected records; searching without them")
        blind = self._blind(data, records, "no correction of them fits the readings")
        if 2 * _misfit(blind) >= _misfit(found):
            return found
        with suppress(UselessRecordsError):
            found = correct(data, records, blind.network(data.source))
        return found if _misfit(found) <= 2 * _misfit(blind) else blind

    def _of_feeder(self, data: Measurements, records: Network, guide: Network | None) -> Estimate:
        """Return the corrected records. A `guide` is a tree to start from."""
        regulation = Regulation.of(data)
        held = check_meters(regulation.held(data))
        if data.phases is None and not (regulation.taps or spans_voltage_levels(data)):
            buses = sorted(set(data.buses) - {data.source})
            wiring = _first_wiring(records, buses, guide)
            found = settled(
                lambda readings, _: self._found(BalancedFit.start(readings, wiring.tree), wiring),
                Readings.of(held, buses, self.hidden_loads),
                self.hidden_loads is None,
            )
            fitted = found.as_estimate(buses, data.source, held.corrections, buses)
            return _expanded(found, fitted, records, data)
        part = FittedBuses.of(held, regulation, bool(self.hidden_loads))
        wiring = _first_wiring(with_laterals_shifted(records, data), part.buses, guide)
        blank = PolyphaseFit.start(with_rotation(part.readings), wiring.tree, 1 + 1j)
        found = with_or_without_hidden_loads(
            started(blank, wiring),
            lambda start: self._found(start, wiring),
            self.hidden_loads is None,
        )
        assert isinstance(found.fit, PolyphaseFit)
        fitted = found.as_estimate(part.buses, data.source, held.corrections, part.readings.nodes)
        return _expanded(found, with_branches(fitted, found.fit, held), records, data)

    def _of_homes(self, data: Measurements, records: Network, guide: Network | None) -> Estimate:
        checked, homes = checked_homes(data)
        phases = dict(zip(data.nodes, recorded_phases(records, data), strict=True))
        homes = replace(homes, recorded=np.array([phases[node] for node in homes.nodes]))
        if not homes.has_power:
            raise UselessRecordsError("the readings have no powers")
        is_foreign = _on_other_transformers(homes)
        if is_foreign.mean() > MOST_FOREIGN:
            raise UselessRecordsError("the homes are on several transformers")
        foreign = sorted({homes.owners[k] for k in np.flatnonzero(is_foreign)})
        homes = homes.part(np.flatnonzero(~np.isin(homes.owners, foreign)), with_busbar=True)
        if not homes.has_reactive:
            homes = replace(homes, loads=homes.loads * (1 - 1j * UNREAD_Q))
        first, _, most = first_fit(homes, bool(self.hidden_loads), None)
        wiring = _first_wiring(records, homes.buses, guide)
        blank = HomesFit.start(first.readings, wiring.tree, 1 + 1j)
        is_transposed = all(branch.is_transposed for branch in records.branches)
        found = self._found_at_homes(blank, wiring, homes) if is_transposed else None
        if not found or found.contradictions:  # real conductors couple the phases unequally
            found = self._found_at_homes(blank.with_full_matrices(), wiring, homes)
        assert isinstance(found.fit, HomesFit)
        fitted = found.as_estimate(homes.buses, data.source, checked.corrections, homes.nodes)
        phasing = reviewed_phasing(first.readings.phases, review(found.fit, homes), most)
        fitted = replace(with_phases(fitted, homes, phasing), rotation=first.readings.sense)
        return _expanded(found, fitted.with_diagnostics(foreign_meters=foreign), records, data)

    def _found_at_homes(self, blank: HomesFit, wiring: Wiring, homes: Homes) -> RecordsFinding:
        found = self._found(blank, wiring)
        assert isinstance(found.fit, HomesFit)
        may_hide = self.hidden_loads is None and not homes.sampled
        revised = with_hidden_loads(found.fit) if may_hide else None
        return (
            self._found(revised.with_common_prior(), found.corrected.wiring) if revised else found
        )

    def _found(self, fit: Fit, wiring: Wiring) -> RecordsFinding:
        result = corrected(
            fit if isinstance(fit.prior, RecordPrior) else started(fit, wiring), wiring, self.rounds
        )
        return RecordsFinding(
            result.fit, np.ones(len(result.dispersion)), result.rounds, corrected=result
        )

    def _blind(self, data: Measurements, records: Network, why: str) -> Estimate:
        """Fit without the records, and list their faults among the buses that have a meter."""
        method = JointMLHomes if records.customers else JointML
        estimate = without_records(method(self.hidden_loads, self.rounds), data, records)
        faults = (_with_confidence(fault, records, estimate) for fault in estimate.faults)
        estimate = replace(estimate, faults=tuple(faults))
        recorded = {branch.ends: records.ohm_of(branch) for branch in records.branches}
        kept = [ln for ln in estimate.lines if ln.ends in recorded and (ln.confidence or 0) >= SURE]
        return estimate.with_diagnostics(
            records_set_aside=why,
            confirmed_lines=[line.to_bus for line in kept],
            confirmed_impedances=[
                line.to_bus for line in kept if _far_off(line, recorded[line.ends]) < 1 - SURE
            ],
        )


@dataclass
class JointMLRecordsPhasor(JointMLRecords):
    """`JointMLRecords` for phasor measurements, on balanced and three-phase feeders.

    Parameters
    ----------
    hidden_loads : bool or None, default=None
        As for `JointMLRecords`.
    rounds : int, default=40
        As for `JointMLRecords`.
    """

    needs = replace(JointMLRecords.needs, signals="phasor", balanced=False)
    assumes = JointML.assumes


def _on_other_transformers(homes: Homes) -> Array:
    """(meters,) whether each is surely not on the main transformer, whatever the records say."""
    grouping, is_foreign = group_by_transformer(homes), np.ones(len(homes.nodes), bool)
    is_foreign[max(grouping.groups, key=lambda g: (g.busbar, len(g.meters))).meters] = False
    if homes.read_phases and is_foreign.any():
        is_foreign &= through_the_busbar(homes).max(axis=1) < -CLEARLY
    return is_foreign & (grouping.confidence >= SURE)


def _first_wiring(records: Network, metered: Sequence[str], guide: Network | None) -> Wiring:
    wiring = Records.of(records, metered).wiring()
    return towards(wiring, splits) if guide and (splits := guide.splits(metered)) else wiring


def _misfit(estimate: Estimate) -> float:
    return sum(estimate.diagnostics.misfit.values())


def _may_be_miswired(estimate: Estimate) -> bool:
    """Whether there is a misfit that no meter, hidden load or moving tap accounts for."""
    diagnostics = estimate.diagnostics
    if not diagnostics.cause or diagnostics.cause.kind != "network" or diagnostics.unresolved:
        return False
    is_rough = diagnostics.hidden_loads or any(b.tap_ratios is not None for b in estimate.branches)
    return max(diagnostics.misfit.values()) > (HIDDEN_SHARE if is_rough else 0)


def _with_confidence(fault: Fault, records: Network, blind: Estimate) -> Fault:
    """A connection is as sure as the blind lines at its buses, and an impedance as its own line."""
    if fault.kind == "phase":
        return fault
    if fault.kind == "connection":
        lines = [line for line in blind.lines if line.to_bus in fault.buses]
        return fault._replace(confidence=min((line.confidence or 0 for line in lines), default=0))
    line = next(line for line in blind.lines if line.ends == {*fault.buses})
    recorded = next(branch for branch in records.branches if branch.ends == line.ends)
    far_off = _far_off(line, records.ohm_of(recorded))
    return fault._replace(confidence=far_off * (line.confidence or 0))


def _far_off(line: Line, recorded: complex) -> float:
    """Return the probability that a blind `line` differs from its record by enough for a fault."""
    beyond = abs(line.impedance - recorded) - FAR_OFF * abs(recorded)
    return float(ndtr(beyond / (np.hypot(line.r_std_ohm or 0, line.x_std_ohm or 0) + 1e-300)))


def _expanded(found: Finding, fitted: Estimate, records: Network, data: Measurements) -> Estimate:
    assert isinstance(found, RecordsFinding)
    return CorrectedModel(found.corrected, fitted).estimate(records, data)
