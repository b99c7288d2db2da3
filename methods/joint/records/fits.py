"""Putting a fit on a wiring of the recorded lines, with their records as its prior."""

from dataclasses import replace

import numpy as np

from ....feeders.arrays import Array
from ....feeders.networks.branches import Branch
from ..model.fit import AnyFit, Fit
from ..model.passes import refit
from ..model.polyphase import PolyphaseFit
from .mixture import RecordPrior
from .wiring import Wiring


def started(blank: AnyFit, wiring: Wiring) -> AnyFit:
    """Return the fit that starts from the records. `blank` is one on the wiring's tree."""
    fit = refit(_at_the_records(blank, wiring), 2)
    if isinstance(fit, PolyphaseFit) and fit.zones.entered.any():  # now that the ratios are known
        fit = refit(_at_the_records(fit, wiring))
    return fit


def _at_the_records(fit: AnyFit, wiring: Wiring) -> AnyFit:
    sections = list(wiring.sections.values())
    lines = [
        replace(line, ohm=(line.ohm - unseen_mutual(fit, line)) / level**2)
        for line, level in zip(wiring.records.lines, levels(fit, wiring).tolist(), strict=True)
    ]
    prior = RecordPrior.of(fit.prior, lines, fit.readings.ohm, sections)
    network = prior.network(fit.network, prior.records_of(sections))
    return replace(fit, prior=prior, network=network).relinearised()


def unseen_mutual(fit: Fit, line: Branch) -> complex:
    """On three wires no current returns, so the mean mutual impedance is left out of the fit."""
    return line.mutual_ohm if isinstance(fit, PolyphaseFit) and fit.readings.has_three_wires else 0j


def levels(fit: Fit, wiring: Wiring) -> Array:
    """(lines,) the voltage at each recorded line's impedance, over that at the source.

    Transformers have their recorded ratios, and regulators those that the fit has found.
    """
    records, at_bus = wiring.records, np.ones(len(wiring.records.buses))
    of_lines, fitted = np.ones(len(records.lines)), None
    if isinstance(fit, PolyphaseFit) and fit.passes:
        present = fit.zones.phases
        fitted = np.exp(
            np.sum(fit.network.paths @ fit.means.ratios * present, axis=1) / present.sum(axis=1)
        )
    for bus in wiring.outwards:
        line, split = records.lines[wiring.line[bus]], wiring.fed[bus]
        at_bus[bus] = at_bus[wiring.parent[bus]] * line.ratios.mean()
        if fitted is not None and split and wiring.sections[split][-1] == wiring.line[bus]:
            at_bus[bus] = fitted[wiring.position[split]]
        of_lines[wiring.line[bus]] = at_bus[wiring.parent[bus] if line.ratio_at_end else bus]
    for line in (line for line in range(len(records.lines)) if line not in wiring.bus_of):
        of_lines[line] = at_bus[records.ends[line][0]]
    return of_lines


def rewired(fit: Fit, before: Wiring, wiring: Wiring) -> Fit:
    """Return the fit on another `wiring`. A section that has changed starts from its record."""
    assert isinstance(fit.prior, RecordPrior)
    sections, old = list(wiring.sections.values()), fit.prior
    splits = [
        s if s in before.position else before.splits.get(lines[0], 0)
        for s, lines in wiring.sections.items()
    ]
    origin = np.array([before.position.get(split, len(before.position) - 1) for split in splits])
    is_kept = [before.sections.get(split) == lines for split, lines in wiring.sections.items()]
    fitted = old.parameters(fit.network)[old.indices[origin]]
    parameters = np.where(np.array(is_kept)[:, None], fitted, old.records_of(sections))
    kinds = {
        name: z[origin]
        for name in ("z", "mutual", "unequal")
        if (z := getattr(fit.network, name)) is not None
    }
    prior = old.on(sections)
    network = prior.network(replace(fit.network, tree=wiring.tree, **kinds), parameters)
    return replace(fit.on(network, origin), prior=prior).relinearised()
