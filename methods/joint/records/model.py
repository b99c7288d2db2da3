"""From a fit of the sections back to the user's own lines, with what is wrong in their records."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.branches import Branch
from ....feeders.networks.faults import FAR_OFF, Fault
from ....feeders.networks.lines import Line
from ....feeders.networks.network import Network
from ....feeders.networks.three_phase import bus_of
from ...base import SURE, Estimate
from ...homes.phases import EVEN
from ...records.matching import homes_on_other_phases, line_of, metered_phases, reaching_the_meters
from ..model.junctions import UNSEEN
from ..search.moves import SHORTEST
from .fits import levels, unseen_mutual
from .mixture import RecordPrior, Shown
from .search import Corrected

UNREAD_Q = 0.2  # with no Q, r takes on about this share of x, and may take twice as much or none


@dataclass(frozen=True, eq=False)
class CorrectedModel:
    """A `corrected` fit, and the `fitted` estimate of its sections, like a blind fit's."""

    corrected: Corrected
    fitted: Estimate

    def estimate(self, given: Network, data: Measurements) -> Estimate:
        """Return every recorded line, and the faults of the records as they were `given`."""
        wiring = self.corrected.wiring
        records = wiring.records
        branches = tuple(map(self._branch, wiring.outwards))
        network = reaching_the_meters(replace(records.network, branches=branches), data)
        sure = {
            bus: self._confidence(wiring.line[bus], self.corrected.sureness.overall)
            for bus in wiring.outwards
        }
        lines = (
            self._with_errors(line_of(branch, network), wiring.line[bus])
            for bus, branch in zip(wiring.outwards, network.branches, strict=True)
        )
        by_readings = self.corrected.sureness.by_readings
        kept = [bus for bus in wiring.outwards if wiring.is_as_recorded(wiring.line[bus])]
        estimate = replace(
            self.fitted,
            lines=tuple(
                replace(line, confidence=c) for line, c in zip(lines, sure.values(), strict=True)
            ),
            branches=network.branches if self.fitted.branches else (),
            junctions=(),
            faults=(*self._faults(), *self._wrong_phases(given, network, data)),
        )
        names = {
            line.to_bus: records.buses[wiring.bus_of[members[-1]]]
            for line, members in zip(self.fitted.lines, wiring.sections.values(), strict=True)
        }
        diagnostics = estimate.diagnostics
        return estimate.with_diagnostics(
            confirmed_lines=[
                records.buses[bus]
                for bus in kept
                if min(by_readings[wiring.line[bus]], sure[bus]) >= SURE
            ],
            confirmed_impedances=[
                records.buses[bus] for bus in kept if self._is_confirmed(wiring.line[bus])
            ],
            unresolved=[names[bus] for bus in diagnostics.unresolved],
            switches=[],
            length_spread=self._prior.length_spread,
        )

    def _confidence(self, line: int, sureness: Array) -> float:
        """Lower the line's `sureness` where the readings contradict it, as a blind fit does."""
        wiring = self.corrected.wiring
        split = wiring.splits.get(line, 0)
        of_misfit = self.fitted.lines[wiring.position[split]].confidence if split else 1
        return float(min(sureness[line] * (of_misfit or 1), EVEN if split & self._suspect else 1))

    @cached_property
    def _suspect(self) -> int:
        """The bit of a meter whose power is wrongly scaled. The lines to it make up for that."""
        cause, records = self.fitted.diagnostics.cause, self.corrected.wiring.records
        names = {cause.bus, bus_of(str(cause.bus))} if cause and cause.kind == "scale" else ()
        meters = zip(records.buses, records.meters, strict=True)
        return sum(1 << meter for bus, meter in meters if bus in names and meter != UNSEEN)

    def _faults(self) -> Iterator[Fault]:
        wiring = self.corrected.wiring
        for k, line in enumerate(wiring.records.lines):
            ends = line.from_bus, line.to_bus
            if not wiring.is_as_recorded(k):
                yield Fault(
                    "connection", ends, self._confidence(k, self.corrected.sureness.at_meters)
                )
            elif wiring.splits.get(k) and line.ohm.any() and (far_off := self._far_off(k)) > EVEN:
                yield Fault(
                    "impedance",
                    ends,
                    far_off * self._confidence(k, self.corrected.sureness.of_flow),
                )

    def _wrong_phases(
        self, given: Network, network: Network, data: Measurements
    ) -> Iterator[Fault]:
        """A home's phase is the fit's. Above 1 kV the meters name theirs, and a lateral follows."""
        yield from homes_on_other_phases(given, self.fitted, data)
        metered = metered_phases(data)
        for upper, bus in () if given.customers else reversed(network.spanning_edges):
            metered[upper] |= metered[bus]
            if given.phases.get(bus, phases := network.phases[bus]) != phases:
                yield Fault("phase", (bus,), 1.0 if metered[bus] == set(phases) else EVEN)

    # ---- impedances

    @property
    def _prior(self) -> RecordPrior:
        assert isinstance(self.corrected.fit.prior, RecordPrior)
        return self.corrected.fit.prior

    @cached_property
    def _shown(self) -> Shown:
        mean, information, slope = self._prior.shown(*self.corrected.fit.posterior[:2])
        dispersion = np.where(self._is_resolved, self.corrected.dispersion, np.inf)[:, None]
        return Shown(mean, information / dispersion[..., None], slope / dispersion)

    @cached_property
    def _posteriors(self) -> tuple[Array, Array, Array]:
        """(sections, components) their probabilities, and the mean and covariance of the error.

        The error is the reported impedance less the recorded one, as its r and its x.
        """
        prior, to_z = self._prior, self._to_r_and_x[:, None]
        logs, _, (mean, covariance) = prior.posteriors(self._shown)
        errors = (to_z @ (mean - self._recorded[:, None])[..., None])[..., 0]
        shares = softmax(logs + np.log(prior.weights), axis=1)
        return shares, errors, to_z @ covariance @ to_z.swapaxes(-1, -2)

    @cached_property
    def _to_r_and_x(self) -> Array:
        to_z = self.corrected.fit.to_reported()
        return np.stack([np.real(to_z), np.imag(to_z)], axis=1)

    def _share(self, line: int) -> tuple[int, float, float]:
        """Return the line's section, its share of that, and the section's recorded size."""
        wiring, sizes = self.corrected.wiring, self._sizes
        section, members = (
            wiring.position[wiring.splits[line]],
            wiring.sections[wiring.splits[line]],
        )
        size = np.linalg.norm(self._to_r_and_x[section] @ self._recorded[section])
        return section, sizes[line] / sizes[members].sum(), float(size) + 1e-100

    @cached_property
    def _sizes(self) -> Array:
        return np.hypot(*self._prior.recorded[:, :2].T).clip(1e-300)

    def _far_off(self, line: int) -> float:
        """Return the probability that the line's impedance is a fault.

        Any of the lines in series may hold their whole error, each by its share of their impedance.
        """
        section, share, size = self._share(line)
        shares, errors, covariances = (values[section] for values in self._posteriors)
        lengths = np.linalg.norm(errors, axis=1).clip(1e-100)
        along = np.einsum("ci,cij,cj->c", errors, covariances, errors) / lengths**2
        spread = np.hypot(np.sqrt(along), self._systematic(section, size))
        limit = FAR_OFF * max(size, SHORTEST * self._prior.mean)
        return float(
            share * shares @ (ndtr((lengths - limit) / spread) + ndtr((-lengths - limit) / spread))
        )

    def _systematic(self, section: int, size: float) -> float:
        readings = self.corrected.fit.readings
        of_hidden = readings.hidden * np.mean(abs(readings.drops[:, readings.magnitudes])) / 2
        of_q = UNREAD_Q * float(np.imag(self._prior.along[0])) * (not np.imag(readings.loads).any())
        return size * float(np.hypot(of_hidden, of_q)) + 1e-300

    def _is_confirmed(self, line: int) -> bool:
        """Whether the readings alone measure the line well enough to have shown a fault."""
        if not self.corrected.wiring.splits[line]:
            return False
        section, share, size = self._share(line)
        direction = self._recorded[section] / size
        error = (direction @ self._shown.information[section] @ direction + 1e-300) ** -0.5
        is_measured = np.hypot(error, (1 - share) * size) < FAR_OFF * share * size
        return bool(is_measured and self._far_off(line) < 1 - SURE)

    def _with_errors(self, line: Line, k: int) -> Line:
        """Add the standard deviations: of its section, and of its share in that."""
        wiring, spread = self.corrected.wiring, self._prior.length_spread
        if not wiring.splits[k]:
            return replace(line, r_std_ohm=spread * line.r_ohm, x_std_ohm=spread * line.x_ohm)
        section, share, _ = self._share(k)
        whole, recorded = (
            self.fitted.lines[section],
            line_of(wiring.records.lines[k], wiring.records.network),
        )
        scale = abs(line.impedance) / (abs(whole.impedance) or np.inf) if share < 1 else 1
        if share == 1 and self.fitted.branches:  # the fit may have it at a transformer's other side
            fitted = self.fitted.branches[section]
            sides = fitted.ratio_at_end - wiring.records.lines[k].ratio_at_end
            scale = float(fitted.ratios.mean()) ** (2 * sides)
        stds = [
            float(
                np.sqrt(
                    (scale * (std or 0)) ** 2
                    + (1 - share) * ((spread * ohm) ** 2 + (ohm - old) ** 2 / share)
                )
            )
            for std, ohm, old in (
                (whole.r_std_ohm, line.r_ohm, recorded.r_ohm),
                (whole.x_std_ohm, line.x_ohm, recorded.x_ohm),
            )
        ]
        return replace(line, r_std_ohm=stds[0], x_std_ohm=stds[1])

    # ---- branches

    @cached_property
    def _changes(self) -> Array:
        """(sections, 3, 3) the fitted less the recorded ohms, referred to the source."""
        fit, prior = self.corrected.fit, self._prior
        assert fit.sizes is not None
        found = fit.regression.solve_positive(prior, fit.sizes).mean[prior.indices]
        changes = (found - self._recorded) * self._is_resolved[:, None]
        return fit.readings.ohm * prior.network(fit.network, changes).matrices

    def _typical(self, line: int) -> Array:
        """(3, 3) the ohms that stood for a line's record, if that had no impedance."""
        fit, prior = self.corrected.fit, self._prior
        return (
            fit.readings.ohm
            * prior.network(
                fit.network, np.tile(prior.recorded[line], (len(fit.network.z), 1))
            ).matrices[0]
        )

    @cached_property
    def _is_resolved(self) -> Array:
        """(sections,) False behind a regulator whose taps were missed. There the record stands."""
        return ~np.isin(
            [line.to_bus for line in self.fitted.lines], self.fitted.diagnostics.unresolved
        )

    @cached_property
    def _recorded(self) -> Array:
        return self._prior.records_of(self._prior.sections)

    @cached_property
    def _levels(self) -> Array:
        return levels(self.corrected.fit, self.corrected.wiring)

    def _branch(self, bus: int) -> Branch:
        wiring = self.corrected.wiring
        k, names = wiring.line[bus], wiring.records.buses
        branch = replace(
            wiring.records.lines[k], from_bus=names[wiring.parent[bus]], to_bus=names[bus]
        )
        if self.fitted.branches:  # the fit has put the shunts where the readings show them
            branch = replace(branch, capacitors_s=0 * branch.ratios, charging_s=0 * branch.ratios)
        if not wiring.fed[bus]:
            return branch
        section, share, _ = self._share(k)
        if self.fitted.branches:
            branch = self._with_equipment(branch, k, self.fitted.branches[section])
        rows = np.array(branch.phases) - 1
        change = share * self._changes[section] + (0 if branch.ohm.any() else self._typical(k))
        ohm = branch.ohm + self._levels[k] ** 2 * change[np.ix_(rows, rows)]
        if mutual := unseen_mutual(self.corrected.fit, branch):  # it follows the line's length
            ohm += mutual * (
                abs(replace(branch, ohm=ohm).positive_sequence_ohm / branch.positive_sequence_ohm)
                - 1
            )
        negative = [np.minimum(part(np.diag(ohm)), 0) for part in (np.real, np.imag)]
        return replace(branch, ohm=ohm - np.diag(negative[0] + 1j * negative[1]))

    def _with_equipment(self, branch: Branch, line: int, section: Branch) -> Branch:
        """Give the section's shunts to its last line, and its ratio to the likeliest one."""
        wiring = self.corrected.wiring
        members = {k: wiring.records.lines[k] for k in wiring.sections[wiring.splits[line]]}
        branch = branch.on(sorted({*branch.phases, *section.phases}))
        whole, is_read = section.on(branch.phases), np.isin(branch.phases, section.phases)
        if line == list(members)[-1]:
            branch = replace(branch, capacitors_s=whole.capacitors_s, charging_s=whole.charging_s)
        holder = max(members, key=lambda k: (members[k].has_ratio, not members[k].is_transformer))
        if line != holder:
            return branch
        rest = np.prod([members[k].on(branch.phases).ratios for k in members if k != line], axis=0)
        taps = (
            None
            if whole.tap_ratios is None
            else np.where(is_read, whole.tap_ratios / rest, branch.ratios)
        )
        return replace(
            branch, ratios=np.where(is_read, whole.ratios / rest, branch.ratios), tap_ratios=taps
        )
