"""The conditions that a method can assume, and that a scenario meets or breaks."""

from collections.abc import Set
from enum import Enum


class Condition(Enum):
    """Something that a method can list in its `assumes`.

    Reports mark a method with a dagger where a scenario breaks one of those. Each value names what
    the scenario has instead.

    Attributes
    ----------
    ALL_LOADS_METERED
        Every load has a meter.
    LOAD_AT_EVERY_BUS
        No bus but the source is without a load.
    ENDS_METERED
        The ends of the feeder have meters, whatever the other buses have.
    SOUND_METERS
        The meters have noise and no faults. On prepared readings, `CORRECTABLE_FAULTS` and
        `NO_OUTLIERS_AT_HOMES` take its place.
    RADIAL
        The feeder has no loop.
    EXACT_VOLTAGES
        The voltages have no noise, and are neither rounded nor averaged over substeps.
    BALANCED
        One phase describes the feeder: it is balanced, or its services are split-phase.
    FIXED_TAPS
        No regulator changes its tap.
    LONG_RECORD
        There are 2,880 samples or more: a month, at 15 minutes.
    ONE_TRANSFORMER
        All homes are on the same transformer.
    COMMON_PHASES
        All homes are on the same three phases: those of one transformer, or those of the primary.
    ALL_ANGLES
        Every phasor meter reports its angle.
    ALL_POWERS
        Every meter at a bus or a home reports P and Q. Each method that gets powers is taken to
        assume this, unless it declares `Needs(missing_powers=True)`.
    SOURCE_VOLTAGE
        The voltage of the source, or of the transformer's busbar, is read.
    CORRECTABLE_FAULTS
        The meters have none of the faults that preparation leaves: sampled or polled voltages, a
        clock that is off by part of a sample, fixed errors of P and Q above 0.5% or 0.005 rad, or a
        reversed sign on a three-phase feeder.
    NO_OUTLIERS_AT_HOMES
        The homes' readings have no outliers, whose harm preparation only lessens there.
    FIXED_NETWORK
        The network does not change while it is read. Each method is taken to assume this, unless
        its `needs` have `changes`.

    Examples
    --------
    >>> from gridid.methods import Condition, LaplacianSweep
    >>> Condition.RADIAL in LaplacianSweep.assumes
    True
    """

    ALL_LOADS_METERED = "unmetered loads"
    LOAD_AT_EVERY_BUS = "buses with no load"
    ENDS_METERED = "unmetered ends"
    SOUND_METERS = "uncorrected meter faults"
    RADIAL = "loops"
    EXACT_VOLTAGES = "noise in the voltages"
    BALANCED = "three phases"
    FIXED_TAPS = "moving taps"
    LONG_RECORD = "fewer than 2,880 samples"
    ONE_TRANSFORMER = "several transformers"
    COMMON_PHASES = "several three-phase transformers"
    ALL_ANGLES = "buses with no angle"
    ALL_POWERS = "meters without P or Q"
    SOURCE_VOLTAGE = "no voltage at the source"
    CORRECTABLE_FAULTS = "meter faults that gridid does not correct"
    NO_OUTLIERS_AT_HOMES = "outliers at homes"
    FIXED_NETWORK = "changes of the network"


# No paper behind a built-in method models a meter's fixed error, a gap or a moving tap.
STEADY = frozenset({Condition.SOUND_METERS, Condition.FIXED_TAPS})
# A regression on every bus's injection has to read them all, and none may be 0.
ALL_BUSES_INJECT = frozenset({Condition.ALL_LOADS_METERED, Condition.LOAD_AT_EVERY_BUS})


def once_prepared(assumes: Set[Condition]) -> frozenset[Condition]:
    """Return what a method still `assumes` of the scenario if its readings are prepared."""
    if Condition.SOUND_METERS not in assumes:
        return frozenset(assumes)
    uncorrected = {Condition.CORRECTABLE_FAULTS, Condition.NO_OUTLIERS_AT_HOMES}
    return frozenset(assumes - {Condition.SOUND_METERS} | uncorrected)
