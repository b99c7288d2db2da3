"""The scenario that several studies share."""

from ...feeders import RelativeNoise, Scenario, load_feeder, simulate


def with_ideal_meters(
    feeder: str, samples: int, noise: float, observability: float, seed: int
) -> Scenario:
    """For scores that need no held-out samples."""
    return simulate(
        load_feeder(feeder),
        samples,
        noise=RelativeNoise(noise),
        observability=observability,
        held_out=1,
        seed=seed,
    )
