"""Random neighbourhoods, of European or of North American design."""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..errors import check_count
from .branches import PHASES
from .generated import MOST_GENERATED, random_parents
from .generated_lv import random_low_voltage
from .lines import Line
from .low_voltage import HOME_KVA, Supply
from .neighbourhood import SECOND_LEG, Neighbourhood, ServiceTransformer
from .network import Network


class Design(NamedTuple):
    """The parameters of a regional design. Each pair is a range that transformers draw from."""

    name: str
    primary_kv: float
    volts: float
    home_kva: complex
    span_km: float
    ratings_kva: tuple[float, ...]
    kva_per_home: tuple[float, float]
    r_percent: tuple[float, float]
    x_percent: tuple[float, float]


EUROPEAN = Design(
    "transformers", 11, 400 / np.sqrt(3), HOME_KVA, 0.4,
    (50, 100, 160, 250, 400, 630, 1000), (2, 8), (0.9, 1.6), (3.7, 4.8),
)  # fmt: skip
SPLIT_PHASE = Design(
    "split_phase", 12.47, 240, 1.5 * HOME_KVA, 0.08,
    (15, 25, 37.5, 50, 75, 100), (4, 10), (0.9, 1.5), (1.4, 2.6),
)  # fmt: skip
SOURCE, FAULT_AMPERES = "primary", 2500
PRIMARY, PRIMARY_MUTUAL = 0.45 + 0.65j, 0.13 + 0.3j  # ohm per km
LONGEST_PRIMARY_KM = 5
MAX_PHASE_DROP = 0.04  # pu on any phase, with 1 kW at every home
# Ohm per km of triplex cable, out by one leg and back by the other.
SECONDARY, SERVICE = np.array([0.66 + 0.19j, 1.3 + 0.21j]), 2.1 + 0.22j
POLE_KM, SERVICE_KM = 0.035, 0.02  # medians


def random_neighbourhood(
    transformers: int = 4,
    homes: int = 25,
    seed: int = 0,
    split_phase: bool = False,
    other_homes: int = 1000,
) -> Neighbourhood:
    """Generate several service transformers on a random primary feeder, each with its homes.

    Use it to test methods that find which transformer supplies each home. The transformers have
    standard ratings. The homes are numbered at random, so their names do not reveal their
    transformers.

    Parameters
    ----------
    transformers : int, default=4
        The number of service transformers, at least 2.
    homes : int, default=25
        The mean number of homes on a three-phase transformer, at least 6. Each has from half to one
        and a half times as many, on a feeder from `random_low_voltage` that is overhead one time in
        four. Not used if `split_phase` is true.
    seed : int, default=0
        The random seed.
    split_phase : bool, default=False
        False gives European three-phase 400 V transformers. True gives North American 120/240 V
        transformers with 2 to 8 homes each, at least one of them served from the transformer's own
        pole.
    other_homes : int, default=1000
        The number of unmetered homes on each phase of the rest of the primary feeder, at least 2.
        Their loads make the voltages of the primary's phases differ.

    Returns
    -------
    Neighbourhood
        A low-voltage feeder for `simulate`. Its `customers` map each home to its phases, and
        `transformer_of` maps each home to its transformer's busbar.

    Raises
    ------
    InputError
        If an argument is out of range.
    """
    check_count("feeder.transformers", transformers, 2)
    check_count("feeder.homes", homes, 6)
    check_count("feeder.seed", seed, 0)
    check_count("feeder.other_homes", other_homes, 2, MOST_GENERATED)
    rng, design = np.random.default_rng([seed, 1]), SPLIT_PHASE if split_phase else EUROPEAN
    least, most = (2, 8) if split_phase else (homes // 2, 3 * homes // 2)
    check_count("the number of homes", transformers * (least + most) // 2, 0, MOST_GENERATED)
    sizes = rng.integers(least, most, transformers, endpoint=True).tolist()
    numbers, joints = iter(rng.permutation(sum(sizes)) + 1), count(1)
    on_phases = rng.permutation(np.resize(PHASES, transformers)).tolist()
    built, lines, customers = [], [], {}
    for k, (size, phase) in enumerate(zip(sizes, on_phases, strict=True), 1):
        secondary, served = _secondary(size, phase, rng) if split_phase else _mains(size, rng)
        names = {"tx": f"tx{k}"} | {bus: f"h{next(numbers)}" for bus in served}
        names |= {ln.to_bus: f"j{next(joints)}" for ln in secondary if ln.to_bus not in served}
        lines += [
            replace(ln, from_bus=names[ln.from_bus], to_bus=names[ln.to_bus]) for ln in secondary
        ]
        customers |= {names[bus]: phases for bus, phases in served.items()}
        built.append(_transformer(k, (phase,) if split_phase else PHASES, size, design, rng))
    return Neighbourhood(
        name=f"random_{design.name}{transformers}",
        kv=float(np.sqrt(3) * design.volts / 1e3),
        source=SOURCE,
        lines=tuple(lines),
        customers=customers,
        supply=Supply(design.primary_kv, 1.02, FAULT_AMPERES, 0, 0, 0),
        neutrals=dict.fromkeys(customers if split_phase else (), SECOND_LEG),
        transformers=tuple(built),
        primaries=_primaries(transformers, design.span_km, rng),
        home_kva=design.home_kva,
        other_homes=other_homes,
    )


Served = tuple[list[Line], dict[str, tuple[int, ...]]]  # lines from busbar `tx`; homes' phases


def _mains(homes: int, rng: Generator) -> Served:
    """Draw the low-voltage lines and the homes' phases of one three-phase transformer."""
    ways = int(rng.integers(1, max(homes // 8, 1), endpoint=True))
    feeder = random_low_voltage(homes, int(rng.integers(2**31)), ways, overhead=rng.random() < 0.25)
    # Limit the drop per phase, or about one feeder in a hundred would suffer voltage collapse.
    served = feeder.customers.values()
    kw = np.array([[(phase in on) / len(on) for phase in PHASES] for on in served])
    ohm = abs(Network.of(feeder.source, feeder.lines).impedance(list(feeder.customers)))
    scale = min(1, MAX_PHASE_DROP * EUROPEAN.volts**2 / (1e3 * ohm @ kw).max())
    lines = [
        replace(ln, r_ohm=scale * ln.r_ohm, x_ohm=scale * ln.x_ohm).with_mutual(scale * ln.mutual)
        for ln in feeder.lines
    ]
    return lines, dict(feeder.customers)


def _secondary(homes: int, phase: int, rng: Generator) -> Served:
    """Draw a split-phase secondary: pole-to-pole spans in one or two directions, and drops."""
    poles = int(rng.integers(homes // 3, homes // 2, endpoint=True))
    parent = random_parents(poles, int(rng.integers(1, min(poles, 2) + 1)), 0, rng) if poles else []
    served_from = [-1, *range(poles), *rng.integers(-1, poles, homes - 1 - poles)]
    spans = rng.choice(SECONDARY) * rng.lognormal(np.log(POLE_KM), 0.3, poles)
    drops = SERVICE * rng.lognormal(np.log(SERVICE_KM), 0.4, homes)
    uppers = [f"j{k}" if k >= 0 else "tx" for k in (*parent, *served_from)]
    lowers = [f"j{k}" for k in range(poles)] + [f"h{k}" for k in range(homes)]
    lines = [
        Line(upper, lower, ohm.real, ohm.imag).with_mutual(0j)
        for upper, lower, ohm in zip(
            uppers, lowers, [*spans.tolist(), *drops.tolist()], strict=True
        )
    ]
    return lines, dict.fromkeys(lowers[poles:], (phase,))


def _transformer(
    number: int, phases: tuple[int, ...], homes: int, design: Design, rng: Generator
) -> ServiceTransformer:
    """Draw a transformer of the smallest sufficient rating, on one of three taps if three-phase."""
    needed = homes * rng.uniform(*design.kva_per_home)
    kva = min((kva for kva in design.ratings_kva if kva >= needed), default=needed)
    percent = complex(rng.uniform(*design.r_percent), rng.uniform(*design.x_percent))
    ohm = percent / 100 * len(phases) * design.volts**2 / (1e3 * kva)
    volts = design.volts * (1 + (0.025 * rng.integers(-1, 2) if len(phases) > 1 else 0))
    return ServiceTransformer(f"tx{number}", f"p{number}", phases, kva, ohm, float(volts))


def _primaries(transformers: int, span_km: float, rng: Generator) -> tuple[Line, ...]:
    """Draw the primary lines: a tree with one bus per transformer, scaled down if too long."""
    parent = random_parents(transformers, 1, 0.1, rng)
    km, reach = rng.lognormal(np.log(span_km), 0.6, transformers), np.zeros(transformers + 1)
    for k, upper in enumerate(parent):
        reach[k] = reach[upper] + km[k]  # distance from the source, whose own 0 is at index -1
    km *= min(1, LONGEST_PRIMARY_KM / reach.max())
    return tuple(
        Line(
            f"p{upper + 1}" if upper >= 0 else SOURCE,
            f"p{k}",
            PRIMARY.real * span,
            PRIMARY.imag * span,
        ).with_mutual(PRIMARY_MUTUAL * span)
        for k, (upper, span) in enumerate(zip(parent.tolist(), km.tolist(), strict=True), 1)
    )
