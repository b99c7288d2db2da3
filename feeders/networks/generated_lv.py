"""Random low-voltage feeders of any size."""

import numpy as np

from ..errors import InputError, check_count, check_number
from .branches import PHASES
from .generated import MOST_GENERATED, random_parents
from .lines import Line
from .low_voltage import LowVoltageFeeder, Supply
from .tree import path_matrix

KV, KVA_PER_HOME = 0.4, 3
HOMES_PER_WAY, HOMES_PER_JOINT = 25, 1.6
SPAN_KM, SERVICE_KM = 0.025, 0.015  # medians
MAX_DROP = 0.025  # pu with 1 kW at every home; the mains' impedances are scaled to meet it
# Ohm per km of a phase conductor and of its neutral, from trunk to spur.
CABLES = np.array(
    [[0.16 + 0.07j, 0.16], [0.32 + 0.075j, 0.32 + 0.01j], [0.44 + 0.08j, 0.64 + 0.02j]]
)
WIRES = np.array(
    [[0.3 + 0.29j, 0.25 + 0.2j], [0.45 + 0.3j, 0.35 + 0.25j], [0.7 + 0.32j, 0.5 + 0.3j]]
)
SERVICE = np.array([1.15 + 0.09j, 1.15])


def random_low_voltage(
    homes: int = 60,
    seed: int = 0,
    ways: int | None = None,
    three_phase: float = 0.1,
    overhead: bool = False,
) -> LowVoltageFeeder:
    """Generate a random four-wire 400 V feeder below one distribution transformer.

    The mains branch at random, and each home has a service cable from a joint on them. Only the
    homes and the transformer's busbar can be metered, so the feeder is for methods with
    `Needs(signals="homes")`.

    Parameters
    ----------
    homes : int, default=60
        The number of customers, at least 3.
    seed : int, default=0
        The random seed.
    ways : int, default=None
        The number of mains that leave the busbar. None gives one for every 25 homes.
    three_phase : float, default=0.1
        The probability that a customer has all three phases. The others have one, at random.
    overhead : bool, default=False
        Whether the mains are bare overhead wires, whose reactance is far higher than a cable's.

    Returns
    -------
    LowVoltageFeeder
        A feeder for `simulate`. Its source is the busbar "tx", its `lines` have self and mutual
        impedances, and its `customers` map each home to its phases.

    Raises
    ------
    InputError
        If an argument is out of range, or there are too few homes for `ways`.
    """
    check_count("feeder.homes", homes, 3, MOST_GENERATED)
    check_count("feeder.seed", seed, 0)
    check_number("feeder.three_phase", three_phase, 0, 1)
    joints = round(homes / HOMES_PER_JOINT)
    ways = max(1, round(homes / HOMES_PER_WAY)) if ways is None else ways
    check_count("feeder.ways", ways, 1)
    if ways > joints:
        raise InputError(f"{homes} homes are too few for {ways} ways; add homes")

    rng = np.random.default_rng(seed)
    parent = random_parents(joints, ways, 0.15, rng)
    joint = rng.permutation(np.append(np.arange(joints), rng.integers(joints, size=homes - joints)))
    paths = path_matrix(parent)
    fed = paths[joint].sum(axis=0)
    mains = (WIRES if overhead else CABLES)[np.digitize(-fed, [-20, -6])]
    mains = mains * rng.lognormal(np.log(SPAN_KM), 0.5, (joints, 1))
    mains *= min(1, MAX_DROP * 1e3 * KV**2 / (paths @ (np.real(mains[:, 0]) * fed)).max())
    services = SERVICE * rng.lognormal(np.log(SERVICE_KM), 0.5, (homes, 1))

    uppers = [f"j{k + 1}" if k >= 0 else "tx" for k in (*parent.tolist(), *joint.tolist())]
    lowers = [f"j{k + 1}" for k in range(joints)] + [f"h{k + 1}" for k in range(homes)]
    ohms = np.vstack([mains, services]).tolist()
    lines = tuple(
        Line(upper, lower, (phase + neutral).real, (phase + neutral).imag).with_mutual(neutral)
        for upper, lower, (phase, neutral) in zip(uppers, lowers, ohms, strict=True)
    )
    phases = rng.permutation(np.append(PHASES, rng.choice(PHASES, homes - 3))).tolist()
    customers = {
        bus: PHASES if rng.random() < three_phase else (phase,)
        for bus, phase in zip(lowers[joints:], phases, strict=True)
    }
    supply = Supply(11, 1.03, 3000, max(50, KVA_PER_HOME * homes), r_percent=1.2, x_percent=4)
    return LowVoltageFeeder(f"random_lv{homes}", KV, "tx", lines, customers, supply)
