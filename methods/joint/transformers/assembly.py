"""Merging the transformers' estimates into one, with the impedance up to each circuit's head."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ....feeders.arrays import Array
from ....feeders.networks.lines import Line
from ....feeders.networks.tree import breadth_first
from ...base import Estimate
from ...diagnostics import Diagnostics, TransformerFit
from ...homes.phases import EVEN
from ...homes.readings import Homes
from ..finding import fresh_names
from .circuits import Circuit
from .comparisons import Comparisons
from .doubts import confidence_caps
from .grouping import Grouping
from .heads import Head, SupplyPath
from .primary import primary_phases
from .signature import LEAST_OHM, SHARE_SCATTER

SIGNIFICANT = 3  # standard deviations of a line up to a head, so that noise seldom adds one
MOST_SPLIT_PHASE = 12  # homes; a split-phase transformer is seldom rated for more
LONE_SPREAD = 0.3  # relative error of a lone home's service, as only angles tell it from a winding


@dataclass(frozen=True, eq=False)
class FittedTransformer:
    """A transformer's `homes`, their `estimate` from the `source` onwards, and their `head`."""

    group: Circuit
    homes: Homes
    estimate: Estimate
    head: Head


def assembled(fits: Sequence[FittedTransformer], grouping: Grouping, source: str) -> Estimate:
    """Return one estimate, with the transformers named and their lines starting at their busbars.

    A home that is alone on its transformer gets no line, unless the transformers are split-phase.
    Such homes are listed in the diagnostics under `foreign_meters`.
    """
    modelled = [fit for fit in fits if fit.estimate.lines]
    single = [fit for fit in fits if fit.head.phases.sum() == 1 and not fit.group.busbar]
    split_phase = sum(fit in single for fit in modelled) > max(len(modelled) / 2, 1)
    homes, confidence = grouping.homes, grouping.confidence.copy()
    names = _names(fits, homes, source)
    for fit in modelled:
        caps = confidence_caps(fit.estimate, fit.homes, fit.head)
        if split_phase and len(fit.homes.buses) > MOST_SPLIT_PHASE:
            caps = caps.clip(None, EVEN)  # it may be several transformers, on a weak primary
        if fit in single and not split_phase and len(modelled) > 1:
            caps = caps.clip(None, EVEN)  # it may be one phase of another transformer
        confidence[fit.group.meters] = np.minimum(confidence[fit.group.meters], caps)
    estimates = [fit.estimate for fit in fits]
    if len(modelled) > 1:
        compared = Comparisons(
            [fit.head for fit in fits], homes.common_load_changes, homes.has_reactive
        )
        estimates = _with_transformers(fits, compared, single if split_phase else [], source)
    merged = _merged(estimates, names, homes, source)
    transformers = {
        bus: name for fit, name in zip(fits, names, strict=True) for bus in fit.homes.buses
    }
    of_homes = dict(zip(homes.owners, confidence.tolist(), strict=True))
    of_meters = dict(zip(homes.nodes, confidence.tolist(), strict=True))
    foreign = sorted(set(homes.buses) - {line.to_bus for line in merged.lines})
    return replace(
        merged.with_diagnostics(foreign_meters=foreign),
        lines=_doubted(merged.lines, of_homes),
        phase_confidence={
            node: sure * of_meters[node] for node, sure in merged.phase_confidence.items()
        },
        transformers=transformers,
        transformer_confidence=of_homes,
    )


def _names(fits: Sequence[FittedTransformer], homes: Homes, source: str) -> list[str]:
    """Return the transformers' names.

    A name on record goes to the transformer with most of that name's homes, if at least a third of
    its records agree. With no such record, the transformer whose busbar is the source takes the
    source's name.
    """
    votes = Counter(
        (k, name) for k, fit in enumerate(fits) for name in fit.homes.transformers if name
    )
    names, in_use = [""] * len(fits), {name.casefold() for name in (*homes.buses, source)}
    for (k, name), count in votes.most_common():
        is_free = name.casefold() not in in_use or (name == source and fits[k].group.busbar)
        is_usual = 3 * count >= sum(map(bool, fits[k].homes.transformers))
        if is_free and is_usual and not names[k]:
            names[k] = name
            in_use.add(name.casefold())
    fresh = fresh_names("tx", (*in_use, *homes.transformers))
    return [
        name or (source if fit.group.busbar and source not in names else next(fresh))
        for fit, name in zip(fits, names, strict=True)
    ]


def _with_transformers(
    fits: Sequence[FittedTransformer],
    compared: Comparisons,
    split_phase: Sequence[FittedTransformer],
    source: str,
) -> list[Estimate]:
    """Return each fit's estimate, with the path to its head split into transformer and line.

    The path is measured against the neighbour that fits best. Those in `split_phase` get their
    phase on the primary feeder.
    """
    paths: dict[int, SupplyPath] = {}
    for pair, fitted in sorted(compared.path_pairs.items(), key=lambda item: -item[1].noise):
        paths.update(zip(pair, fitted.paths, strict=True))
    estimates = []
    for k, fit in enumerate(fits):
        estimate, path = fit.estimate, paths[k]
        if fit in split_phase and not estimate.lines:
            estimate = _of_a_lone_home(fit, compared.signatures.split(path, False).lines, source)
            line = estimate.lines[0]
        elif (line := _trunk(fit, path, source)) is not None:
            estimate = _behind(line, estimate)
        ohm = complex(*path.ohm[:2]) - (line.impedance if line else 0)
        transformer = TransformerFit(ohm.real, ohm.imag, fit in split_phase, estimate.rotation)
        estimates.append(estimate.with_diagnostics(transformers={source: transformer}))
    if split_phase:
        indices = [fits.index(fit) for fit in split_phase]
        unloaded = np.column_stack([_unloaded(fits[k].head, paths[k]) for k in indices])
        found = primary_phases(unloaded, [fit.homes.recorded for fit in split_phase])
        for k, phase, sure in zip(indices, *(values.tolist() for values in found), strict=True):
            nodes = fits[k].homes.nodes
            estimates[k] = replace(
                estimates[k],
                lines=tuple(line.with_mutual(0j) for line in estimates[k].lines),
                phases=dict.fromkeys(nodes, phase),
                phase_confidence=dict.fromkeys(nodes, sure),
            )
    return estimates


def _unloaded(head: Head, path: SupplyPath) -> Array:
    """Return the (samples,) no-load voltage of a single-phase head: its path's drop added back."""
    phase = int(head.phases.argmax())
    return head.voltages[:, phase] + head.regressors(phase) @ path.ohm


def _of_a_lone_home(fit: FittedTransformer, ohm: complex, source: str) -> Estimate:
    r, x = max(ohm.real, 0), max(ohm.imag, 0) * fit.homes.has_reactive
    line = Line(source, fit.homes.buses[0], r, x, LONE_SPREAD * r, LONE_SPREAD * r, confidence=1)
    return Estimate((line,))


def _trunk(fit: FittedTransformer, path: SupplyPath, source: str) -> Line | None:
    """Return the line from the busbar to the head, or None if there is no clear one.

    Only the mutual impedance due to its neutral distinguishes it from the transformer.
    """
    head = fit.head
    if fit.group.busbar or head.phases.sum() < 2 or not fit.estimate.lines:
        return None
    mutual = complex(*path.ohm[2:])
    ohm = mutual / head.mutual
    spread = np.sqrt(path.covariance[2, 2] + path.covariance[3, 3] + LEAST_OHM**2) / abs(
        head.mutual
    )
    if ohm.real < SIGNIFICANT * spread:
        return None
    sure, spread = (
        float(ndtr(ohm.real / spread - 2)),
        float(np.hypot(spread, SHARE_SCATTER * ohm.real)),
    )
    x, x_std = (max(ohm.imag, 0), spread) if fit.homes.has_reactive else (0.0, None)
    return Line(source, "", ohm.real, x, spread, x_std, sure).with_mutual(mutual)


def _behind(trunk: Line, estimate: Estimate) -> Estimate:
    """Return `estimate` with `trunk` inserted at its source. The new junction is still unnamed."""
    lines = (
        replace(line, from_bus=trunk.to_bus) if line.from_bus == trunk.from_bus else line
        for line in estimate.lines
    )
    return replace(estimate, lines=(trunk, *lines), junctions=(trunk.to_bus, *estimate.junctions))


def _merged(
    estimates: Sequence[Estimate], names: Sequence[str], homes: Homes, source: str
) -> Estimate:
    """Merge the estimates, and number their forks consecutively.

    If only one transformer has lines, they still start at the `source`.
    """
    by_name = dict(zip(names, estimates, strict=True))
    modelled = {name: estimate for name, estimate in by_name.items() if estimate.lines}
    if len(modelled) == 1:
        return next(iter(modelled.values()))
    fresh = fresh_names("fork", (*homes.buses, *names, source))
    lines, junctions = [], [name for name in modelled if name != source]
    for name, estimate in modelled.items():
        in_order = sorted(estimate.junctions, key=lambda fork: (len(fork), fork))
        forks = {fork: next(fresh) for fork in in_order}
        lines += _renamed(estimate.lines, {source: name, **forks})
        junctions += forks.values()
    return Estimate(
        lines=tuple(lines),
        solver="gauss-newton",
        diagnostics=_merged_diagnostics(
            {name: e.diagnostics for name, e in modelled.items()}, source
        ),
        junctions=tuple(junctions),
        phases={k: v for estimate in modelled.values() for k, v in estimate.phases.items()},
        phase_confidence={
            k: v for estimate in modelled.values() for k, v in estimate.phase_confidence.items()
        },
        rotation=1 if sum(estimate.rotation for estimate in modelled.values()) >= 0 else -1,
    )


def _renamed(lines: Sequence[Line], names: Mapping[str, str]) -> Iterator[Line]:
    for line in lines:
        upper, lower = (names.get(bus, bus) for bus in (line.from_bus, line.to_bus))
        yield replace(line, from_bus=upper, to_bus=lower)


def _merged_diagnostics(by_name: Mapping[str, Diagnostics], source: str) -> Diagnostics:
    """Sum the counts and merge the entries by meter. The cause is that of the largest misfit."""
    every = list(by_name.values())
    hidden = [one.hidden_loads for one in every if one.hidden_loads is not None]
    return Diagnostics(
        hidden_loads=any(hidden) if hidden else None,
        misfit={k: v for one in every for k, v in one.misfit.items()},
        cause=max(every, key=lambda one: max(one.misfit.values(), default=0)).cause,
        clock_offsets={k: v for one in every for k, v in one.clock_offsets.items()},
        clock_drifts={k: v for one in every for k, v in one.clock_drifts.items()},
        reversed=list(dict.fromkeys(meter for one in every for meter in one.reversed)),
        voltage_gains={k: v for one in every for k, v in (one.voltage_gains or {}).items()},
        sampled_at=next((one.sampled_at for one in every if one.sampled_at), None),
        filled_in=sum(one.filled_in for one in every),
        rounds=sum(one.rounds for one in every),
        transformers={name: one.transformers[source] for name, one in by_name.items()},
    )


def _doubted(lines: Sequence[Line], of_homes: Mapping[str, float]) -> tuple[Line, ...]:
    """Multiply each line's confidence by the least transformer confidence of the homes it feeds."""
    least, lower = dict(of_homes), {line.to_bus for line in lines}
    edges = [(line.from_bus, line.to_bus) for line in lines]
    edges += [("", upper) for upper in dict.fromkeys(a for a, _ in edges) if upper not in lower]
    for upper, bus in reversed(breadth_first("", edges)):
        least[upper] = min(least.get(upper, 1), least[bus])
    return tuple(
        replace(line, confidence=(line.confidence or 0) * least[line.to_bus]) for line in lines
    )
