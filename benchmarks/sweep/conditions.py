"""Which of the conditions that methods assume a scenario meets."""

from collections.abc import Set
from math import radians
from typing import Any

from ...feeders.meters.measurements import Needs
from ...feeders.meters.sensors import Sensors
from ...methods.base import assumed_by
from ...methods.conditions import Condition, once_prepared
from .cells import Job

MONTH = 2880  # samples, at 15 minutes
# No method corrects a fixed error of P and Q. Up to this share or angle in rad it gets no mark of
# its own, as it costs every method about its own size.
POWER_ERROR = 0.005
SOUND = Sensors()


def conditions_of(job: Job) -> set[Condition]:
    """Return those that the job's scenario meets, from its settings alone."""
    feeder = job.feeder
    states = [period.feeder for period in job.history.periods] if job.history else [feeder]

    # A user's noise or sensors need not derive from gridid's, nor state these facts.
    def sensors(name: str) -> Any:
        return getattr(job.sensors, name, getattr(SOUND, name))

    fixed_error = getattr(job.noise, "fixed_error", 0)
    all_metered = job.numbers["observability"] == 1
    ends_first = sensors("placement") != "random" and not feeder.has_homes  # every home is an end
    adds_meters = sensors("voltage_only") and not (all_metered and sensors("at") == "buses")
    inexact = job.noise.level, sensors("voltage_step_v"), sensors("substeps") > 1
    samples_late = sensors("clock_minutes") / job.loads.step_minutes
    uncorrectable = (
        sensors("voltages") != "mean",
        sensors("wrong_clocks") and round(samples_late, 6) % 1,
        sensors("reversed_meters") and feeder.is_three_phase,
        max(fixed_error, sensors("power_gain"), radians(sensors("power_angle_deg"))) > POWER_ERROR,
    )
    is_met = {
        Condition.ALL_LOADS_METERED: all_metered,
        Condition.LOAD_AT_EVERY_BUS: job.loads.placement != "published",
        Condition.ENDS_METERED: all_metered or ends_first,
        Condition.SOUND_METERS: not (fixed_error or sensors("has_faults")),
        Condition.RADIAL: all(state.is_radial for state in states),
        Condition.EXACT_VOLTAGES: not any(inexact),
        Condition.BALANCED: feeder.is_balanced or feeder.is_split_phase,
        Condition.FIXED_TAPS: not feeder.has_moving_taps,
        Condition.LONG_RECORD: job.numbers["samples"] >= MONTH,
        Condition.ONE_TRANSFORMER: not feeder.has_several_transformers,
        Condition.COMMON_PHASES: feeder.is_split_phase or not feeder.has_several_transformers,
        Condition.ALL_ANGLES: sensors("angles") == 1,
        Condition.ALL_POWERS: sensors("powers") == "pq" and not adds_meters,
        Condition.SOURCE_VOLTAGE: sensors("busbar") and not feeder.has_several_transformers,
        Condition.CORRECTABLE_FAULTS: not any(uncorrectable),
        Condition.NO_OUTLIERS_AT_HOMES: not (sensors("outliers") and feeder.has_homes),
        Condition.FIXED_NETWORK: not (job.history and job.history.changes),
    }
    return {condition for condition in Condition if is_met[condition]}


def outside(method: object, is_prepared: bool, conditions: Set[Condition]) -> str:
    """List what a scenario that meets these `conditions` has, and the `method` rules out."""
    assumes, needs = assumed_by(method), getattr(method, "needs", Needs())
    if not (needs.missing_powers or "p_kw" in needs.task.withheld):
        assumes |= {Condition.ALL_POWERS}  # as `load_va` has 0 for a power that is not read
    if not needs.changes:
        assumes |= {Condition.FIXED_NETWORK}
    broken = (once_prepared(assumes) if is_prepared else assumes) - conditions
    return ", ".join(condition.value for condition in Condition if condition in broken)
