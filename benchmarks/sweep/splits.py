"""The test split, which is ranked, and the train and validation splits.

The train and validation splits share no seed and no network with the test split.
"""

from functools import lru_cache

from ...feeders.errors import InputError, check_choice
from ...feeders.networks.catalog import AnyFeeder
from ...feeders.networks.stand_ins import stand_in
from .components import Component
from .fingerprint import digest

TEST = "test"
SEEDS_APART = 10**15
FIRST_SEEDS = {TEST: 0, "train": SEEDS_APART, "validation": 2 * SEEDS_APART}


def seed_in(split: str, seed: int) -> int:
    """Return the simulation's seed: `seed` plus the offset of the split."""
    check_choice("split", split, FIRST_SEEDS)
    if split != TEST and seed >= SEEDS_APART:
        raise InputError(f"with split={split}, seed must be below {SEEDS_APART:.0e}")
    return FIRST_SEEDS[split] + seed


@lru_cache(maxsize=256)
def feeder_in(split: str, feeder: Component, seed: int) -> AnyFeeder:
    """Return the feeder itself in the test split, and otherwise a generated stand-in per seed."""
    if split == TEST:
        return feeder.built
    return stand_in(feeder.built, int(digest([feeder.identity, seed_in(split, seed)]), 16))
