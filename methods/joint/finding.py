"""Converting a fit in per unit to an `Estimate` in ohm, with bus names and uncertainties."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from ...feeders.arrays import Array
from ...feeders.networks.lines import Line
from ..base import Estimate
from ..diagnostics import CapacitorFit, Diagnostics
from ..preparation.steps import Corrections
from .checks.blocks import jackknife_dispersion
from .checks.misfit import MATERIAL, Misfit
from .model.charging import Capacitors
from .model.fit import Fit
from .model.hidden import have_lasting_part
from .model.junctions import UNSEEN, Junctions
from .model.network import PerUnitNetwork
from .model.posterior import Regression
from .uncertainty.causes import drifting_clocks, likely_cause, wrong_scale

IN_DETAILS = (
    "hidden_loads", "misfit", "clock_offsets", "clock_drifts", "reversed", "voltage_gains",
    "sampled_at", "shunts_s", "loops", "filled_in", "rounds", "foreign_meters",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Finding:
    """A converged fit. `confidence` is each line's probability, or None if the topology was given.

    `shunts` (buses,) are the susceptances that were added to the loads besides the `capacitors`.
    `regression`, if set, is a more accurate likelihood of the impedances, and replaces the fit's.
    """

    fit: Fit
    confidence: Array | None
    rounds: int = 0
    shunts: Array | None = None
    regression: Regression | None = None
    capacitors: Capacitors | None = None

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit.of(self.fit)

    @property
    def contradictions(self) -> int:
        return len(self.misfit.contradicted)

    @property
    def may_lack_loads(self) -> bool:
        """Whether the residuals could be those of hidden loads, and not of one meter's wrong scale.

        Longer lines can stand in for loads that follow the metered ones. They leave no misfit then,
        but residuals that last.
        """
        if not self.contradictions:
            return have_lasting_part(self.fit.residuals, self.fit.gaps.drops)
        return wrong_scale(self.fit, self.misfit) is None

    def as_estimate(
        self, buses: Sequence[str], source: str, corrections: Corrections, loads: Sequence[str]
    ) -> Estimate:
        """Return the estimate. `loads` names each load by its bus or, with phases, its node."""
        names = junction_names(self.fit.network.tree, buses, source)
        network, r_std, x_std = self._impedances
        confidence, ohm, lines = self._discounted_confidence(), self.fit.readings.ohm, []
        for k, (upper, lower) in enumerate(network.ends.tolist()):
            line = Line(
                from_bus=names[upper],
                to_bus=names[lower],
                r_ohm=ohm * max(float(network.z[k].real), 0.0),
                x_ohm=ohm * max(float(network.z[k].imag), 0.0),
                r_std_ohm=ohm * float(r_std[k]),
                x_std_ohm=ohm * float(x_std[k]),
                confidence=None if confidence is None else float(confidence[k]),
            )
            lines.append(
                line
                if network.mutual is None
                else line.with_mutual(ohm * complex(network.mutual[k]))
            )
        forks = tuple(sorted(set(names) - {*buses, source}))
        diagnostics = self._diagnostics(loads, corrections)
        return Estimate(
            tuple(lines), solver="gauss-newton", junctions=forks, diagnostics=diagnostics
        )

    @property
    def network(self) -> PerUnitNetwork:
        """The fitted network, with every line's size constrained to be positive."""
        return self._impedances[0]

    @cached_property
    def _impedances(self) -> tuple[PerUnitNetwork, Array, Array]:
        """The network with positive sizes, and the (lines,) standard deviations of r and x."""
        fit, misfit, prior = self.fit, self.misfit, self.fit.prior
        assert fit.sizes is not None, "the fit has to have converged"
        _, covariance, step = (self.regression or fit.regression).solve_positive(prior, fit.sizes)
        network = prior.moved(fit.network, prior.coefficients(step))
        indices = np.arange(len(step)).reshape(prior.per_line, -1).T  # each line's parameters
        blocks = covariance[indices[:, :, None], indices[:, None]]
        to_z = fit.to_reported()
        systematic = abs(network.z) ** 2 * (self._scale_error() ** 2 + misfit.of_lines**2)
        dispersion = np.maximum(misfit.dispersion, jackknife_dispersion(fit))
        of_r, of_x = (
            np.einsum("li,lij,lj->l", part, blocks, part).clip(0) * dispersion + systematic
            for part in (np.real(to_z), np.imag(to_z))
        )
        return network, np.sqrt(of_r), np.sqrt(of_x)

    def _scale_error(self) -> float:
        """Return the relative error, common to all impedances, that the residuals cannot show."""
        readings = self.fit.readings
        if readings.hidden:  # hidden loads change the losses by an unknown amount
            return float(np.mean(abs(readings.drops[:, readings.magnitudes])) / 2)
        return float(np.sqrt(5 * self.fit.gains.variances[0]))  # ohms are volts squared over watts

    def _discounted_confidence(self) -> Array | None:
        """Return the confidences, lowered on lines that have a misfit.

        They are at most halved, because the fault may lie elsewhere.
        """
        if self.confidence is None:
            return None
        return self.confidence * (1 + 1 / (1 + (self.misfit.of_lines / (2 * MATERIAL)) ** 2)) / 2

    def _diagnostics(self, loads: Sequence[str], corrections: Corrections) -> Diagnostics:
        fit, readings = self.fit, self.fit.readings

        def by_bus(values: Array, meters: Array) -> dict[str, float]:
            return {loads[int(readings.meters[k])]: float(values[k]) for k in meters.tolist()}

        # A mean voltage among samples differs from them just as one with a wrong clock would.
        drifts = {} if corrections.mean_voltages else drifting_clocks(fit)
        shunts_s, (sizes, chances) = None, self.capacitors or np.zeros((2, len(loads)))
        if self.shunts is not None or self.capacitors:
            shunts = sizes if self.shunts is None else sizes + self.shunts
            siemens = zip(loads, (shunts / readings.ohm).tolist(), strict=True)
            shunts_s = {bus: size for bus, size in siemens if size}
        return Diagnostics(
            hidden_loads=readings.hidden,
            misfit=by_bus(self.misfit.shares, self.misfit.contradicted),
            cause=likely_cause(fit, self.misfit, loads, drifts),
            clock_offsets=dict(corrections.clock_offsets),
            clock_drifts={loads[load]: part for load, part in drifts.items()},
            reversed=list(corrections.reversed),
            voltage_gains=None
            if readings.hidden
            else by_bus(fit.gains.errors, readings.magnitudes),
            sampled_at=corrections.sampled_at or None,
            shunts_s=shunts_s,
            capacitors={
                loads[k]: CapacitorFit(float(sizes[k] / readings.ohm), float(chances[k]))
                for k in np.flatnonzero(sizes).tolist()
            },
            loops=len(fit.network.ties),
            filled_in=int(fit.gaps.lost.sum()),
            rounds=self.rounds,
        )


def with_details(estimate: Estimate) -> Estimate:
    """Return the estimate with the diagnostics that the manual names in its `details` too."""
    diagnostics = estimate.diagnostics
    details = {name: getattr(diagnostics, name) for name in IN_DETAILS}
    details["cause"] = diagnostics.cause and diagnostics.cause._asdict()
    return replace(estimate, details={k: v for k, v in details.items() if v is not None})


def junction_names(tree: Junctions, buses: Sequence[str], source: str) -> list[str]:
    """Return each junction's name, with the source last. Forks are numbered from the source out."""
    fresh = fresh_names("fork", (*buses, source))
    names = [*([""] * len(tree.bus)), source]
    for junction in np.argsort(tree.paths.sum(axis=1), kind="stable").tolist():
        bus = int(tree.bus[junction])
        names[junction] = next(fresh) if bus == UNSEEN else buses[bus]
    return names


def fresh_names(stem: str, in_use: Iterable[str]) -> Iterator[str]:
    """Yield `stem` plus 1, 2, ..., skipping the names that are `in_use` in upper or lower case."""
    folded = {name.casefold() for name in in_use}
    return (f"{stem}{k}" for k in count(1) if f"{stem}{k}" not in folded)
