"""Joining circuits into transformers, with the confidence in each home's transformer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ....feeders.networks.branches import PHASES
from ...homes.busbar import through_the_busbar
from ...homes.readings import Homes
from ..progress import in_parallel
from ..search.phasing import first_fit
from .changes import Changes
from .circuits import Circuit, find_circuits, find_pieces, joined_by_links
from .comparisons import Comparisons
from .heads import Head
from .links import labels_of, members

MOST_ROUNDS = 10  # bounds the time, as every round fits the circuits that it has joined
CLEARLY = 2.5  # joins with these log odds go first, as a larger circuit has a more exact head
MAJORITY = 4.0  # further log odds that a busbar which is read feeds most of the homes
LEAST_SIGNAL_TO_NOISE = 2.5  # below this ratio, the links through a neutral do not show
MOST_ALONE = 0.3  # a larger share of circuits with one home suggests that links were missed
NOISY_CONFIDENCE = 0.75  # the cap where links may have been missed: likely, but not sure
COARSER = 3  # instantaneous voltages that are averaged, so that they match the loads' means better


class Grouping(NamedTuple):
    """The `homes`, labelled with their pieces, and each transformer's `groups`, largest first.

    `confidence` (meters,) is the probability that each meter is in the right group, if the links
    are right.
    """

    homes: Homes
    groups: list[Circuit]
    confidence: Array


def group_by_transformer(homes: Homes) -> Grouping:
    """Link the homes into pieces and circuits, then join the circuits that share a transformer."""
    # Instantaneous voltages do not match interval-mean loads, so average over longer intervals.
    coarse = homes.coarser(COARSER) if homes.sampled else homes
    changes = Changes.of(coarse)
    pieces = find_pieces(changes)
    labels = labels_of(pieces)
    found = _grouped(replace(coarse, pieces=labels), changes, pieces)
    return found._replace(homes=replace(homes, pieces=labels))


def _grouped(homes: Homes, changes: Changes, pieces: Sequence[Array]) -> Grouping:
    records = np.array(homes.transformers)
    groups = find_circuits(changes, homes.places, pieces)
    confidence, known_heads = np.ones(len(homes.nodes)), dict[bytes, Head]()
    if len(groups) == 1:
        return Grouping(homes, [replace(groups[0], busbar=True)], confidence)
    evidence = np.asarray(logsumexp(through_the_busbar(homes), axis=1, b=1 / len(PHASES)))
    if homes.read_phases:
        groups.append(Circuit(np.zeros(0, int), busbar=True))
    for count in range(1, MOST_ROUNDS + 1):
        heads = _heads(groups, homes, known_heads)
        usual = [_majority_record(records[group.meters]) for group in groups]
        odds = Comparisons(heads, changes.common, homes.has_reactive).log_odds(usual)
        odds += _towards_the_busbar(groups, evidence)
        # A circuit joins only one that is as large, or a small one could bridge two transformers.
        sizes = _sizes(groups)
        onwards = np.where(sizes >= sizes[:, None], odds, -np.inf)
        # A clear link to a busbar that is read comes first: lone homes may pass for three phases.
        links = np.where(np.isinf(sizes) & (onwards > CLEARLY), np.inf, onwards)
        labels = joined_by_links(links, CLEARLY if onwards.max() > CLEARLY else 0)
        if labels.max() + 1 == len(groups) or count == MOST_ROUNDS:
            _doubt_the_rest(confidence, groups, odds)
            if homes.sampled or _are_too_noisy(heads):
                _doubt_the_incomplete(confidence, groups, heads)
            break
        _doubt_the_joined(confidence, groups, labels, onwards)
        groups = _joined(groups, labels, changes, pieces)
        if len(groups) == 1:
            break
    groups = sorted((g for g in groups if len(g.meters)), key=lambda group: -len(group.meters))
    if len(groups) == 1:  # a busbar that was given is then taken on trust
        groups = [replace(groups[0], busbar=True)]
    return Grouping(homes, groups, confidence)


def _towards_the_busbar(groups: Sequence[Circuit], evidence: Array) -> Array:
    """Return (circuits, circuits) further log odds, from the (meters,) `evidence` of the busbar."""
    at_busbar = np.array([group.busbar for group in groups])
    of_groups = [
        evidence[group.meters].sum() + MAJORITY * (2 * len(group.meters) > len(evidence))
        for group in groups
    ]
    odds = np.outer(of_groups * ~at_busbar, at_busbar)
    return odds + odds.T


def _heads(groups: Sequence[Circuit], homes: Homes, known: dict[bytes, Head]) -> list[Head]:
    """Return each group's head. Heads not yet in the cache `known` are fitted and added to it."""
    keys = [group.meters.tobytes() + bytes(group.busbar) for group in groups]
    fresh = {key: group for key, group in zip(keys, groups, strict=True) if key not in known}
    arguments = [(group.of(homes), group.one_phase) for group in fresh.values()]
    found = in_parallel(_rough_head, arguments, "fitting circuit", len(homes.nodes))
    known.update(zip(fresh, found, strict=True))
    return [known[key] for key in keys]


def _rough_head(homes: Homes, one_phase: bool | None) -> Head:
    if not homes.nodes:
        return Head.of_busbar(homes)
    try:
        return Head.of_fit(first_fit(homes, False, one_phase).fit, homes)
    except NotApplicableError:
        return Head.at_meters(homes)


def _sizes(groups: Sequence[Circuit]) -> Array:
    return np.array([np.inf if group.busbar else len(group.meters) for group in groups])


def _majority_record(records: Array) -> str:
    """Return the transformer that most of these `records` name, or an empty string."""
    names, counts = np.unique(records[records != ""], return_counts=True)
    return str(names[counts.argmax()]) if 2 * counts.max(initial=0) > counts.sum() else ""


def _joined(
    groups: Sequence[Circuit], labels: Array, changes: Changes, pieces: Sequence[Array]
) -> list[Circuit]:
    """Merge the `groups` that have the same label. A busbar with no homes comes last.

    Larger circuits reveal weaker links, so links are sought again.
    """
    of_meters = labels[labels_of([group.meters for group in groups])]
    busbar = [label for group, label in zip(groups, labels, strict=True) if group.busbar]
    at_busbar = np.isin(of_meters, busbar)
    found = find_circuits(changes, np.unique(of_meters, return_inverse=True)[1], pieces)
    found = [replace(circuit, busbar=bool(at_busbar[circuit.meters].any())) for circuit in found]
    return found + [group for group in groups if group.busbar and not at_busbar.any()]


def _doubt_the_joined(
    confidence: Array, groups: Sequence[Circuit], labels: Array, odds: Array
) -> None:
    """Lower the `confidence` of joined circuits, which might be separate."""
    for joined in members(labels):
        core = max(joined, key=lambda k: (groups[k].busbar, len(groups[k].meters)))
        for k in joined[joined != core]:
            confidence[groups[k].meters] *= expit(odds[k].max())


def _doubt_the_rest(confidence: Array, groups: Sequence[Circuit], odds: Array) -> None:
    """Lower the `confidence` of separate circuits, which might belong to one at least as large."""
    sizes = _sizes(groups)
    for group, size, with_others in zip(groups, sizes, odds, strict=True):
        confidence[group.meters] *= expit(-np.logaddexp.reduce(with_others[sizes >= size]))


def _are_too_noisy(heads: Sequence[Head]) -> bool:
    """Return whether the readings seem too noisy for the links through a neutral to show."""
    signal_to_noise = np.median(
        [head.signal_to_noise for head in heads if head.signal_to_noise] or 0
    )
    alone = sum(head.homes == 1 for head in heads)
    return bool(signal_to_noise < LEAST_SIGNAL_TO_NOISE or alone > max(MOST_ALONE * len(heads), 2))


def _doubt_the_incomplete(
    confidence: Array, groups: Sequence[Circuit], heads: Sequence[Head]
) -> None:
    """Cap the `confidence` of circuits that lack a phase, which may be parts of a larger one."""
    for group, head in zip(groups, heads, strict=True):
        if not (head.phases.all() or group.busbar):
            confidence[group.meters] = confidence[group.meters].clip(None, NOISY_CONFIDENCE)
