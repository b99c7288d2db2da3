"""Readings of any OpenDSS script, made by the engine alone and with nothing of gridid's."""

import numpy as np
import opendssdirect
import pandas as pd


def engine_with(*scripts):
    engine = opendssdirect.dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Commands([*(f'redirect "{script}"' for script in scripts), "solve"])
    return engine


def readings_of(script, source, samples=400, seed=0, noise=1e-4, by_load=False, scale=1.0):
    """Meter the `source` and each bus with a load, by phase and against the neutral.

    The loads wander about their rating. With `by_load`, a meter has the name of its load and no
    phase. Each voltage meter has a gain error of ten times the `noise`.
    """
    engine, rng = engine_with(script), np.random.default_rng(seed)
    engine.Text.Commands(
        [
            "batchedit load..* model=1 vminpu=0.5 vmaxpu=1.5",
            "set mode=snapshot controlmode=off tolerance=1e-9 maxiterations=100",
        ]
    )
    rated = {load.Name(): scale * load.kW() for load in engine.Loads}
    levels, rows = rng.normal(size=len(rated)), []
    for time in pd.date_range("2024-03-04", periods=samples, freq="15min"):
        levels = 0.6 * levels + 0.8 * rng.normal(size=len(rated))
        for load, level in zip(engine.Loads, levels, strict=True):
            load.kW(kw := rated[load.Name()] * 0.5 * np.exp(0.6 * level))
            load.kvar(kw * rng.uniform(0.1, 0.5))
        engine.Solution.Solve()
        drawn = {(source, source, phase): np.nan for phase in (1, 2, 3)}
        for load in engine.Loads:
            element = engine.CktElement
            bus = element.BusNames()[0].partition(".")[0]
            kva = np.array(element.Powers()).view(complex)
            at_home = by_load and element.NumPhases() == 1
            for node, power in zip(element.NodeOrder(), kva, strict=True):
                if node in (1, 2, 3):
                    key = load.Name() if by_load else bus, bus, node
                    drawn[key] = drawn.get(key, 0) + (kva.sum() if at_home else power)
        names = map(str.lower, engine.Circuit.YNodeOrder())
        volts = dict(zip(names, np.array(engine.Circuit.YNodeVArray()).view(complex), strict=True))
        for (meter, bus, phase), kva in drawn.items():
            voltage = abs(volts[f"{bus}.{phase}"] - volts.get(f"{bus}.4", 0))
            rows.append((time, meter, phase, voltage, np.real(kva), np.imag(kva) + 0 * kva.real))
    table = pd.DataFrame(rows, columns=["timestamp", "bus", "phase", "voltage_v", "p_kw", "q_kvar"])
    gains = np.tile(rng.normal(0, 10 * noise, len(drawn)), samples)
    table["voltage_v"] *= 1 + gains + rng.normal(0, noise, len(table))
    if by_load:
        is_single = table.groupby("bus")["phase"].transform("nunique") == 1
        table["phase"] = table["phase"].mask(is_single).astype("Int64")
    return table


def load_voltages(*scripts):
    """The magnitude across each load's first phase, at its rating and with no control acting."""
    engine = engine_with(*scripts)
    engine.Text.Commands(["set controlmode=off", "solve"])
    assert engine.Solution.Converged()
    return pd.Series({ld.Name(): engine.CktElement.VoltagesMagAng()[0] for ld in engine.Loads})
