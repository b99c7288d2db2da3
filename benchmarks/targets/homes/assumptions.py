"""Broken assumptions, one at a time: how large the errors get, and whether the sure is right."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from ....feeders import Line, Measurements, Prior
from ....feeders.networks.branches import PHASES
from ....feeders.networks.low_voltage import UNKNOWN
from ....feeders.networks.network import Network
from ....methods import Estimate, JointMLHomes
from ....methods.base import SURE
from ...reproduction.checks import Check
from ...reproduction.study import Case, Exhibit, grid, where
from ..target import Target
from . import streets
from .settings import Settings
from .streets import Home, Solved, Streets

UNMETERED, FOREIGN, ONE_PHASE = "unmetered homes", "a foreign home", "one phase only"
BROKEN = [
    streets.SOUND, streets.EARTHED, streets.UNEQUAL, streets.BY_VOLTAGE, UNMETERED, FOREIGN,
    ONE_PHASE, streets.SAMPLED, streets.TAP, streets.SWITCHING, streets.STIFF,
]  # fmt: skip
ONE, THREE = "one transformer and its busbar", "three transformers"
KINDS = ("phase", "transformer", "line")
SOURCE, BUSBARS = "tx0", [f"tx{k}" for k in range(len(streets.HOMES))]
LEAST_RIGHT, LEAST_SURE = 0.97, 0.85


def cases(settings: Settings) -> list[Case]:
    return grid(broken=BROKEN, seed=settings.seeds)


def measure(settings: Settings, broken: str, seed: int) -> pd.DataFrame:
    """A row for each finding. The same power flows are read by both sets of meters."""
    of_streets, of_loads, of_meters = default_rng(seed).spawn(3)
    network = Streets.drawn(broken, of_streets)
    exact, tables = streets.solved(network, settings.samples, of_loads), []
    for metering in (ONE, THREE):
        metered = _metered(network.homes, broken, 1 if metering == ONE else 3, of_meters)
        data = _readings(network.homes, exact, metered, metering == ONE, of_meters)
        estimate = JointMLHomes().fit(data, Prior())
        homes = [network.homes[k] for k in metered]
        tables.append(
            _findings(estimate, homes, network, metering == ONE).assign(metering=metering)
        )
    return pd.concat(tables, ignore_index=True)


def _metered(homes: Sequence[Home], broken: str, transformers: int, rng: Generator) -> list[int]:
    chosen = [k for k, home in enumerate(homes) if home.transformer < transformers]
    if broken == UNMETERED:
        return sorted(rng.permutation(chosen)[: round(0.75 * len(chosen))].tolist())
    if broken == ONE_PHASE:
        return [k for k in chosen if homes[k].phase == 1]
    return [*chosen, len(homes) - 1] if broken == FOREIGN else chosen


def _readings(
    homes: Sequence[Home], exact: Solved, metered: list[int], busbar: bool, rng: Generator
) -> Measurements:
    """With gain errors of 0.1% in the voltages and 0.3% in the powers, in steps of 0.1 V."""
    volts = np.hstack(
        [exact.voltages[:, metered], exact.busbar if busbar else np.nan * exact.busbar]
    )
    volts = volts * rng.normal(1, 0.001, volts.shape[1]) + rng.normal(0, 0.03, volts.shape)
    kva = exact.kva[:, metered] * rng.normal(1, 0.003, len(metered))
    p, q = (
        np.pad(power, ((0, 0), (0, 3)), constant_values=np.nan) for power in (kva.real, kva.imag)
    )
    buses = (*(homes[k].name for k in metered), *[SOURCE] * 3)
    return Measurements(
        buses, SOURCE, volts.round(1), p, q, phases=(UNKNOWN,) * len(metered) + PHASES
    )


def _findings(
    estimate: Estimate, homes: Sequence[Home], network: Streets, busbar: bool
) -> pd.DataFrame:
    """After switching, a finding is right if it holds before or after."""
    names, states = [home.name for home in homes], network.states()
    owners = [_owners(lines, names) for lines in states]
    paired = {
        bus: any(_is_paired(bus, estimate.transformers, busbars) for busbars in owners)
        for bus in names
    }
    rows = [("transformer", estimate.transformer_confidence[bus], paired[bus]) for bus in names]
    rows += _phase_rows(estimate, homes, busbar)
    found = estimate.network(SOURCE).fed_at(estimate.transformers.values())
    true = [Network.of(SOURCE, lines).fed_at(BUSBARS) for lines in states]
    sets = {meters for network in true for meters in network.meters_fed(names).values()}
    fed = found.meters_fed(names)
    rows += [
        ("line", line.confidence, fed[branch.ends] in sets and paired.get(line.to_bus, True))
        for line, branch in zip(estimate.lines, found.branches, strict=True)
    ]
    ohm, actual = (np.real(network.path_impedances(names)) for network in (found, true[0]))
    table = pd.DataFrame(rows, columns=["kind", "confidence", "right"])
    return table.assign(path_r=np.median(abs(ohm / actual - 1)))


def _owners(lines: Sequence[Line], homes: Sequence[str]) -> dict[str, str]:
    """The busbar that each home hangs from."""
    upper, owners = {line.to_bus: line.from_bus for line in lines}, {}
    for home in homes:
        owners[home] = home
        while owners[home] in upper:
            owners[home] = upper[owners[home]]
    return owners


def _is_paired(home: str, found: Mapping[str, str], true: Mapping[str, str]) -> bool:
    """Whether most homes of its found transformer are of its true one, and the other way round."""
    both = sum(found[bus] == found[home] and true[bus] == true[home] for bus in true)
    return 2 * both > max(Counter(busbars.values())[busbars[home]] for busbars in (found, true))


def _phase_rows(
    estimate: Estimate, homes: Sequence[Home], busbar: bool
) -> Iterator[tuple[str, float, bool]]:
    """Unless a `busbar` names the phases, each transformer's get their best renaming."""
    phased = {f"{home.name}.{UNKNOWN}": home for home in homes}
    phased = {node: home for node, home in phased.items() if node in estimate.phases}
    for name in sorted(set(estimate.transformers.values())):
        served = {node: h for node, h in phased.items() if estimate.transformers[h.name] == name}
        right = max(
            (
                [renaming[estimate.phases[node] - 1] == home.phase for node, home in served.items()]
                for renaming in ([PHASES] if busbar and name == SOURCE else permutations(PHASES))
            ),
            key=sum,
        )
        for node, is_right in zip(served, right, strict=True):
            yield "phase", estimate.phase_confidence[node], is_right


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each broken assumption, in percent."""
    rows = []
    for broken in BROKEN:
        findings = where(table, broken=broken).astype({"right": bool})
        sure = findings[findings["confidence"] >= SURE]
        row = {"path_r": findings.groupby(["seed", "metering"])["path_r"].first().median()}
        row["right"] = findings["right"].mean()
        row |= {f"sure {kind}s right": where(sure, kind=kind)["right"].mean() for kind in KINDS}
        row["right and sure"] = sure["right"].sum() / findings["right"].sum()
        rows.append({"broken": broken} | {name: 100 * value for name, value in row.items()})
    return pd.DataFrame(rows)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    caption = (
        "**Broken assumptions**, in percent. The circuits are written directly for OpenDSS, with "
        f"four wires. Each of {len(settings.seeds)} is read for {settings.samples:,} "
        f"intervals of 15 minutes, as {ONE} and as {THREE} with none. `path_r` is the median error "
        "of a home's path resistance. A finding is a home's phase, a home's transformer or a line, "
        f"and is sure at a confidence of {SURE} or more. The last column is the share of the right "
        "findings that are sure. After switching, a finding is right if it holds before or after."
    )
    yield Exhibit("assumptions", caption, _summary(table))


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    summary = _summary(table).set_index("broken") / 100
    right = summary[[f"sure {kind}s right" for kind in KINDS]].min(axis=1)
    sure = float(summary["right and sure"][streets.SOUND])
    yield Target(
        name="With one assumption broken, the sure phases, transformers and lines are right",
        goal=f"{LEAST_RIGHT:.0%} of each kind, in every row",
        measured=f"at worst {right.min():.1%}, with {right.idxmin()}",
        rule=Check("every row has as many", bool(right.min() >= LEAST_RIGHT)),
    )
    yield Target(
        name="With none broken, the right findings are sure",
        goal=f"{LEAST_SURE:.0%}",
        measured=f"{sure:.1%}",
        rule=Check("as many are", sure >= LEAST_SURE),
    )
