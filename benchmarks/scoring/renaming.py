"""Translating an estimate between the aliases that its method saw and the real names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...feeders.aliases import ALIAS, Swap
from ...methods.base import Estimate
from ...methods.diagnostics import Cause


def swapped(estimate: Estimate, aliases: Mapping[str, str]) -> Estimate:
    """Return the estimate with real names for its aliases, or the reverse. `details` stay."""
    if not aliases:
        return estimate
    swap = Swap(aliases)
    branches = (
        replace(branch, from_bus=swap(branch.from_bus), to_bus=swap(branch.to_bus))
        for branch in estimate.branches or ()
    )
    diagnostics = {name: _named(value, swap) for name, value in vars(estimate.diagnostics).items()}
    return replace(
        estimate,
        lines=tuple(map(swap.line, estimate.lines)),
        nodes=tuple(map(swap, estimate.nodes)),
        junctions=tuple(map(swap, estimate.junctions)),
        phases=_named(estimate.phases, swap),
        phase_confidence=_named(estimate.phase_confidence, swap),
        transformers={swap(home): swap(name) for home, name in estimate.transformers.items()},
        transformer_confidence=_named(estimate.transformer_confidence, swap),
        branches=tuple(branches),
        diagnostics=replace(estimate.diagnostics, **diagnostics),
        faults=tuple(f._replace(buses=tuple(map(swap, f.buses))) for f in estimate.faults),
        changes=tuple(c._replace(buses=tuple(map(swap, c.buses))) for c in estimate.changes),
    )


def _named(value: Any, swap: Swap) -> Any:
    """Translate a cause's bus, a mapping's keys or a list of names. Nothing else holds a name."""
    if isinstance(value, Cause):
        return value._replace(bus=value.bus and swap(value.bus))
    if isinstance(value, Mapping):
        return {swap(name): item for name, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return tuple(map(swap, value))
    return value


def revealed(details: Any, aliases: Mapping[str, str]) -> Any:
    """Put the real name for each alias in the texts and keys of JSON `details`.

    This goes one way only, as a real name such as "1" cannot be told from other text.
    """
    swap = Swap(aliases)

    def within(value: Any) -> Any:
        if isinstance(value, str):
            return ALIAS.sub(lambda alias: swap(alias[0]), value)
        if isinstance(value, dict):
            return {within(key): within(item) for key, item in value.items()}
        return list(map(within, value)) if isinstance(value, list) else value

    return within(details)
