"""Refusing a scenario that would not fit in memory, before it is simulated."""

import sys
from functools import cache

import psutil

from ...feeders.errors import InputError
from ...feeders.networks.catalog import AnyFeeder

BYTES_PER_READING = 150  # at the peak of simulating, for one node at one time


def check_memory(feeder: AnyFeeder, samples: int, held_out: int, substeps: int) -> None:
    per_sample = BYTES_PER_READING * len(feeder.nodes) * substeps
    if (needed := (samples + held_out) * per_sample) > _usable_bytes():
        name = "samples" if samples >= held_out else "held_out"
        raise InputError(
            f"{samples + held_out:,} samples of {feeder.name} need about {needed / 1e9:,.0f} GB, "
            f"and there are {_usable_bytes() / 1e9:.0f} GB; "
            f"lower {name} to well below {_usable_bytes() // per_sample:,}"
        )


@cache
def _usable_bytes() -> int:
    """The machine's memory, or the limit that is set on this process."""
    total = psutil.virtual_memory().total
    if sys.platform == "win32":
        return total
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return total if limit == resource.RLIM_INFINITY else min(total, limit)
