"""One estimate from those of the transformers, with what lies between each and its circuit."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ....feeders.arrays import Array
from ....feeders.networks.balanced import Line
from ....feeders.networks.tree import breadth_first
from ...base import Estimate
from ...homes.phases import EVEN
from ...homes.readings import Homes
from ..finding import fresh_names
from .changes import swings_of
from .circuits import Circuit
from .comparisons import Comparisons
from .doubts import most_confidence
from .grouping import Grouping
from .heads import Head, Way
from .primary import primary_phases
from .signature import LEAST_OHM, SHARE_SCATTER

SIGNIFICANT = 3  # standard deviations, for a line between a transformer and its circuit's head
MOST_SPLIT_PHASE = 12  # homes that such a transformer is likely to have
LONE_SPREAD = 0.3  # of the service of a transformer's only home, which just its angle tells apart


@dataclass(frozen=True, eq=False)
class Part:
    """A transformer's `homes`, their `estimate` from the `source` onwards, and their `head`."""

    group: Circuit
    homes: Homes
    estimate: Estimate
    head: Head


def assembled(parts: Sequence[Part], grouping: Grouping, source: str) -> Estimate:
    """Name the transformers, and hang each one's lines from its busbar.

    A home with no other on its transformer gets no line, unless the transformers are split-phase
    ones. Those homes are listed in the details as `foreign_meters`, and under its earlier name,
    `strangers`.
    """
    modelled = [part for part in parts if part.estimate.lines]
    single = [part for part in parts if part.head.phases.sum() == 1 and not part.group.busbar]
    split_phase = sum(part in single for part in modelled) > max(len(modelled) / 2, 1)
    homes, confidence = grouping.homes, grouping.confidence.copy()
    names = _names(parts, homes, source)
    for part in modelled:
        most = most_confidence(
            part.estimate, part.homes, part.head, grouping.weak[part.group.meters]
        )
        if split_phase and (part not in single or len(part.homes.buses) > MOST_SPLIT_PHASE):
            most = most.clip(None, EVEN)  # it may be several, on a weak primary
        if part in single and not split_phase and len(modelled) > 1:
            most = most.clip(None, EVEN)  # it may be one phase of another
        confidence[part.group.meters] = np.minimum(confidence[part.group.meters], most)
    estimates = [part.estimate for part in parts]
    if len(modelled) > 1:
        compared = Comparisons([part.head for part in parts], swings_of(homes), homes.has_reactive)
        estimates = _with_transformers(parts, compared, single if split_phase else [], source)
    merged = _merged(estimates, names, homes, source)
    transformers = {
        bus: name for p, name in zip(parts, names, strict=True) for bus in p.homes.buses
    }
    of_homes = dict(zip(homes.owners, confidence.tolist(), strict=True))
    of_meters = dict(zip(homes.nodes, confidence.tolist(), strict=True))
    foreign = sorted(set(homes.buses) - {line.to_bus for line in merged.lines})
    return replace(
        merged,
        lines=_doubted(merged.lines, of_homes),
        details={**merged.details, "foreign_meters": foreign, "strangers": foreign},
        phase_confidence={
            node: sure * of_meters[node] for node, sure in merged.phase_confidence.items()
        },
        transformers=transformers,
        transformer_confidence=of_homes,
    )


def _names(parts: Sequence[Part], homes: Homes, source: str) -> list[str]:
    """Each name on record goes to the transformer that has most of its homes, if it is usual there.

    With no record, the transformer whose busbar is the source has the source's name.
    """
    votes = Counter(
        (k, name) for k, part in enumerate(parts) for name in part.homes.transformers if name
    )
    names, taken = [""] * len(parts), {name.casefold() for name in (*homes.buses, source)}
    for (k, name), own in votes.most_common():
        is_free = name.casefold() not in taken or (name == source and parts[k].group.busbar)
        is_usual = 3 * own >= sum(map(bool, parts[k].homes.transformers))
        if is_free and is_usual and not names[k]:
            names[k] = name
            taken.add(name.casefold())
    fresh = fresh_names("tx", (*taken, *homes.transformers))
    return [
        name or (source if part.group.busbar and source not in names else next(fresh))
        for part, name in zip(parts, names, strict=True)
    ]


def _with_transformers(
    parts: Sequence[Part], compared: Comparisons, split_phase: Sequence[Part], source: str
) -> list[Estimate]:
    """Measure the way to each head against its best neighbour, and take the transformer out of it.

    The parts in `split_phase` get the phase of the primary feeder.
    """
    ways: dict[int, Way] = {}
    for pair, parting in sorted(compared.partings.items(), key=lambda item: -item[1].noise):
        ways.update(zip(pair, parting.ways, strict=True))
    estimates = []
    for k, part in enumerate(parts):
        estimate, way = part.estimate, ways[k]
        if part in split_phase and not estimate.lines:
            estimate = _of_a_lone_home(part, compared.signatures.split(way, False).lines, source)
            line = estimate.lines[0]
        elif (line := _trunk(part, way, source)) is not None:
            estimate = _behind(line, estimate)
        ohm = complex(*way.ohm[:2]) - (line.impedance if line else 0)
        facts = {"r_ohm": ohm.real, "x_ohm": ohm.imag, "split_phase": part in split_phase}
        estimates.append(replace(estimate, details={**estimate.details, "transformer": facts}))
    if split_phase:
        own = [parts.index(part) for part in split_phase]
        unloaded = np.column_stack([_unloaded(parts[k].head, ways[k]) for k in own])
        found = primary_phases(unloaded, [part.homes.recorded for part in split_phase])
        for k, phase, sure in zip(own, *(values.tolist() for values in found), strict=True):
            nodes = parts[k].homes.nodes
            estimates[k] = replace(
                estimates[k],
                lines=tuple(line.with_mutual(0j) for line in estimates[k].lines),
                phases=dict.fromkeys(nodes, phase),
                phase_confidence=dict.fromkeys(nodes, sure),
            )
    return estimates


def _unloaded(head: Head, way: Way) -> Array:
    """(samples,) the voltage of a single-phase head with the drop on its way added back."""
    phase = int(head.phases.argmax())
    return head.voltages[:, phase] + head.regressors(phase) @ way.ohm


def _of_a_lone_home(part: Part, ohm: complex, source: str) -> Estimate:
    r, x = max(ohm.real, 0), max(ohm.imag, 0) * part.homes.has_reactive
    line = Line(source, part.homes.buses[0], r, x, LONE_SPREAD * r, LONE_SPREAD * r, confidence=1)
    return Estimate((line,))


def _trunk(part: Part, way: Way, source: str) -> Line | None:
    """The line from the busbar to the head, which only its neutral tells from the transformer."""
    head = part.head
    if part.group.busbar or head.phases.sum() < 2 or not part.estimate.lines:
        return None
    mutual = complex(*way.ohm[2:])
    ohm = mutual / head.mutual
    spread = np.sqrt(way.covariance[2, 2] + way.covariance[3, 3] + LEAST_OHM**2) / abs(head.mutual)
    if ohm.real < SIGNIFICANT * spread:
        return None
    sure, spread = (
        float(ndtr(ohm.real / spread - 2)),
        float(np.hypot(spread, SHARE_SCATTER * ohm.real)),
    )
    x, x_std = (max(ohm.imag, 0), spread) if part.homes.has_reactive else (0.0, None)
    return Line(source, "", ohm.real, x, spread, x_std, sure).with_mutual(mutual)


def _behind(trunk: Line, estimate: Estimate) -> Estimate:
    """The `estimate`, starting from the far end of the `trunk`. That junction is still unnamed."""
    lines = (
        replace(line, from_bus=trunk.to_bus) if line.from_bus == trunk.from_bus else line
        for line in estimate.lines
    )
    return replace(estimate, lines=(trunk, *lines), junctions=(trunk.to_bus, *estimate.junctions))


def _merged(
    estimates: Sequence[Estimate], names: Sequence[str], homes: Homes, source: str
) -> Estimate:
    """Forks are numbered through. A lone transformer's lines still start at the `source`."""
    modelled = {name: own for name, own in zip(names, estimates, strict=True) if own.lines}
    if len(modelled) == 1:
        return next(iter(modelled.values()))
    fresh = fresh_names("fork", (*homes.buses, *names, source))
    lines, junctions = [], [name for name in modelled if name != source]
    for name, own in modelled.items():
        forks = {fork: next(fresh) for fork in sorted(own.junctions, key=lambda n: (len(n), n))}
        lines += _renamed(own.lines, {source: name, **forks})
        junctions += forks.values()
    return Estimate(
        lines=tuple(lines),
        solver="gauss-newton",
        details=_merged_details(modelled),
        junctions=tuple(junctions),
        phases={k: v for own in modelled.values() for k, v in own.phases.items()},
        phase_confidence={
            k: v for own in modelled.values() for k, v in own.phase_confidence.items()
        },
        rotation=1 if sum(own.rotation for own in modelled.values()) >= 0 else -1,
    )


def _renamed(lines: Sequence[Line], names: Mapping[str, str]) -> Iterator[Line]:
    for line in lines:
        upper, lower = (names.get(bus, bus) for bus in (line.from_bus, line.to_bus))
        yield replace(line, from_bus=upper, to_bus=lower)


def _merged_details(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Counts are added up, and entries by meter joined. The cause is that of the largest misfit."""
    every = [own.details for own in estimates.values()]
    details: dict[str, Any] = {
        key: {meter: value for own in every for meter, value in own.get(key, {}).items()}
        for key in ("clock_offsets", "clock_drifts", "misfit", "voltage_gains")
    }
    details |= {key: sum(own.get(key, 0) for own in every) for key in ("rounds", "filled_in")}
    details |= {k: own[k] for own in every for k in own.keys() & {"reversed", "sampled_at"}}
    if any("hidden_loads" in own for own in every):
        details["hidden_loads"] = any(own.get("hidden_loads") for own in every)
    if causes := [own for own in every if "cause" in own]:
        details["cause"] = max(causes, key=lambda own: max(own["misfit"].values()))["cause"]
    details["transformers"] = {
        name: {**own.details["transformer"], "rotation": own.rotation}
        for name, own in estimates.items()
    }
    return details


def _doubted(lines: Sequence[Line], of_homes: Mapping[str, float]) -> tuple[Line, ...]:
    """No line is surer than that the homes which it feeds are on its transformer."""
    least, lower = dict(of_homes), {line.to_bus for line in lines}
    edges = [(line.from_bus, line.to_bus) for line in lines]
    edges += [("", upper) for upper in dict.fromkeys(a for a, _ in edges) if upper not in lower]
    for upper, bus in reversed(breadth_first("", edges)):
        least[upper] = min(least.get(upper, 1), least[bus])
    return tuple(
        replace(line, confidence=(line.confidence or 0) * least[line.to_bus]) for line in lines
    )
