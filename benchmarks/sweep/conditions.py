"""Which of the conditions that methods assume a scenario meets."""

from collections.abc import Set

from ...methods.base import assumed_by
from ...methods.conditions import Condition
from .cells import Job

MONTH = 2880  # samples, at 15 minutes


def conditions_of(job: Job) -> set[Condition]:
    """Return those that the job's scenario meets, from its settings alone."""
    feeder, sensors = job.feeder, job.sensors
    # A user's noise or sensors need not derive from gridid's, nor state these facts.
    faults = getattr(job.noise, "has_fixed_errors", False), getattr(sensors, "has_faults", False)
    at_random = getattr(sensors, "placement", "") == "random"
    all_metered = job.numbers["observability"] == 1
    ends_first = not (at_random or feeder.has_homes)  # every home is an end
    is_met = {
        Condition.ALL_LOADS_METERED: all_metered,
        Condition.LOAD_AT_EVERY_BUS: job.loads.placement != "published",
        Condition.ENDS_METERED: all_metered or ends_first,
        Condition.SOUND_METERS: not any(faults),
        Condition.RADIAL: feeder.is_radial,
        Condition.EXACT_VOLTAGES: job.noise.level == 0,
        Condition.BALANCED: feeder.is_balanced or feeder.is_split_phase,
        Condition.FIXED_TAPS: not feeder.has_moving_taps,
        Condition.LONG_RECORD: job.numbers["samples"] >= MONTH,
        Condition.ONE_TRANSFORMER: not feeder.has_several_transformers,
        Condition.COMMON_PHASES: feeder.is_split_phase or not feeder.has_several_transformers,
    }
    return {condition for condition in Condition if is_met[condition]}


def outside(method: object, is_prepared: bool, conditions: Set[Condition]) -> str:
    """List what a scenario that meets these `conditions` has, and the `method` rules out."""
    mended = {Condition.SOUND_METERS} if is_prepared else set()
    broken = assumed_by(method) - conditions - mended
    return ", ".join(condition.value for condition in Condition if condition in broken)
