"""Joining circuits into transformers, and how sure each home's place in one is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ....feeders.arrays import Array
from ....feeders.errors import NotApplicableError
from ...homes.readings import Homes
from ..progress import in_parallel
from ..search.phasing import first_fit
from .changes import Changes
from .circuits import Circuit, find_circuits, find_pieces, joined_by_links
from .comparisons import Comparisons
from .heads import Head
from .links import labels_of, members

MOST_ROUNDS, CLEARLY = 10, 2.5  # joins with these log odds are made before the others
CLEAR, MOST_ALONE = 2.5, 0.3  # links show from this clarity, and leave no more circuits of one home
FAINT = 0.75  # the most confidence otherwise
COARSER = 3  # samples in each mean, where the voltages are sampled


class Grouping(NamedTuple):
    """The `homes` with their pieces, and the `groups` on each transformer, the largest first.

    (meters,) `confidence` is the probability that each is in its own, were the links right. Those
    that came by a `weak` link are marked.
    """

    homes: Homes
    groups: list[Circuit]
    confidence: Array
    weak: Array


def group_by_transformer(homes: Homes) -> Grouping:
    """Link the homes into pieces and circuits, and join those until a transformer parts all."""
    # Where the voltages are samples, what the loads do between two means has to average out.
    coarse = homes.coarser(COARSER) if homes.sampled else homes
    changes = Changes.of(coarse)
    pieces = find_pieces(changes)
    labels = labels_of(pieces)
    found = _grouped(replace(coarse, pieces=labels), changes, pieces)
    return found._replace(homes=replace(homes, pieces=labels))


def _grouped(homes: Homes, changes: Changes, pieces: Sequence[Array]) -> Grouping:
    records = np.array(homes.transformers)
    groups, weak = find_circuits(changes, homes.places, pieces)
    confidence, heads = np.ones(len(weak)), dict[bytes, Head]()
    if len(groups) == 1:
        return Grouping(homes, [replace(groups[0], busbar=True)], confidence, weak)
    if homes.read_phases:
        groups.append(Circuit(np.zeros(0, int), busbar=True))
    for count in range(1, MOST_ROUNDS + 1):
        own = _heads(groups, homes, heads)
        usual = [_usual(records[group.meters]) for group in groups]
        odds = Comparisons(own, changes.swings, homes.has_reactive).log_odds(usual)
        # A circuit joins only one that is as large, or a small one could bridge two transformers.
        sizes = _sizes(groups)
        onwards = np.where(sizes >= sizes[:, None], odds, -np.inf)
        # A clear link to a busbar that is read comes first: lone homes may pass for three phases.
        links = np.where(np.isinf(sizes) & (onwards > CLEARLY), np.inf, onwards)
        labels = joined_by_links(links, CLEARLY if onwards.max() > CLEARLY else 0)
        if labels.max() + 1 == len(groups) or count == MOST_ROUNDS:
            _doubt_the_rest(confidence, groups, odds)
            if homes.sampled or _are_faint(own):
                _doubt_the_incomplete(confidence, groups, own)
            break
        _doubt_the_joined(confidence, groups, labels, onwards)
        groups, newly_weak = _joined(groups, labels, changes, pieces)
        weak |= newly_weak
        if len(groups) == 1:
            break
    groups = sorted((g for g in groups if len(g.meters)), key=lambda group: -len(group.meters))
    if len(groups) == 1:  # a busbar that was given is then taken on trust
        groups = [replace(groups[0], busbar=True)]
    return Grouping(homes, groups, confidence, weak)


def _heads(groups: Sequence[Circuit], homes: Homes, known: dict[bytes, Head]) -> list[Head]:
    """Those that are not yet `known` are fitted, and added."""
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


def _usual(records: Array) -> str:
    """The transformer that most of these `records` name, if there is one."""
    names, counts = np.unique(records[records != ""], return_counts=True)
    return str(names[counts.argmax()]) if 2 * counts.max(initial=0) > counts.sum() else ""


def _joined(
    groups: Sequence[Circuit], labels: Array, changes: Changes, pieces: Sequence[Array]
) -> tuple[list[Circuit], Array]:
    """The `groups` with the same label as one. A busbar that has no homes comes last.

    Larger circuits show weaker links, so those are looked for again. Also returns which meters came
    by a weak one.
    """
    of_meters = labels[labels_of([group.meters for group in groups])]
    busbar = [label for group, label in zip(groups, labels, strict=True) if group.busbar]
    at_busbar = np.isin(of_meters, busbar)
    found, weak = find_circuits(changes, np.unique(of_meters, return_inverse=True)[1], pieces)
    found = [replace(own, busbar=bool(at_busbar[own.meters].any())) for own in found]
    return found + [group for group in groups if group.busbar and not at_busbar.any()], weak


def _doubt_the_joined(
    confidence: Array, groups: Sequence[Circuit], labels: Array, odds: Array
) -> None:
    """A circuit that joins others might be on its own, or with those of another label."""
    for own in members(labels):
        core = max(own, key=lambda k: (groups[k].busbar, len(groups[k].meters)))
        for k in own[own != core]:
            against = np.append(odds[k, labels != labels[k]].clip(None, 0), 0)
            confidence[groups[k].meters] *= expit(odds[k].max() - logsumexp(against))


def _doubt_the_rest(confidence: Array, groups: Sequence[Circuit], odds: Array) -> None:
    """A circuit that stays apart might belong to one that is as large, or larger."""
    sizes = _sizes(groups)
    for group, size, own in zip(groups, sizes, odds, strict=True):
        confidence[group.meters] /= 1 + np.exp(own[sizes >= size]).sum()


def _are_faint(heads: Sequence[Head]) -> bool:
    """Whether the readings seem too noisy for the links through a neutral to show."""
    clarity = np.median([head.clarity for head in heads if head.clarity] or 0)
    alone = sum(head.homes == 1 for head in heads)
    return bool(clarity < CLEAR or alone > max(MOST_ALONE * len(heads), 2))


def _doubt_the_incomplete(
    confidence: Array, groups: Sequence[Circuit], heads: Sequence[Head]
) -> None:
    """A circuit that lacks a phase may be part of one whose phases were not linked."""
    for group, head in zip(groups, heads, strict=True):
        if not (head.phases.all() or group.busbar):
            confidence[group.meters] = confidence[group.meters].clip(None, FAINT)
