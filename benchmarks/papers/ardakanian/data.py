"""The readings and the error measures that the paper's tables and figures share."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
from numpy.random import default_rng

from ....feeders import (
    AbsoluteNoise,
    Households,
    Measurements,
    Scenario,
    ThreePhaseFeeder,
    simulate,
)
from ....feeders.arrays import Array
from ....feeders.networks.description import LoadPoint
from ....feeders.networks.powerflow import States, solve
from ....feeders.scenario import exact_readings
from ..loads import with_power_factor
from .circuits import LARGE, circuit_of, grounded
from .settings import Settings


def metrics(error: Array) -> dict[str, float]:
    """The paper's M1 and M2, in siemens."""
    return {"M1": float(abs(error).sum()), "M2": float(np.linalg.norm(error))}


def entries_off(found: Array, true: Array) -> int:
    """How many of the true entries, on or above the diagonal, are more than 1% off."""
    return int(np.sum(np.triu(abs(found - true) > 0.01 * abs(true)) & (true != 0)))


def demand(settings: Settings, name: str, samples: int, seed: int) -> Array:
    """(samples, loaded nodes) kVA of that circuit's homes, which are not scaled to the feeder."""
    loads, rng = settings.loads, default_rng(seed)
    most = 10 if name == LARGE else loads.max_homes
    homes = rng.integers(loads.min_homes, most, len(circuit_of(name).loaded), endpoint=True)
    edges = loads.step_minutes * np.arange(samples + 1)
    kva = Households().unscaled(homes, edges, int(rng.integers(2**63)))
    return with_power_factor(np.real(kva), 0.95) if name == LARGE else kva


def solved(feeder: ThreePhaseFeeder, points: Sequence[LoadPoint], kva: Array) -> States:
    """Solve the power flow, and take the currents from Y and V, as the authors' scripts do.

    Ohm's law then holds to rounding, whatever the tolerance of the power flow.
    """
    alive = [k for k, point in enumerate(points) if point.node in feeder.nodes]
    voltage = solve(feeder, [points[k] for k in alive], kva[:, alive]).voltage_v
    return States(feeder.nodes, voltage, -voltage * np.conj(voltage @ feeder.admittance()) / 1e3)


def readings(settings: Settings, name: str, seed: int) -> tuple[Measurements, Array]:
    """Exact readings of that circuit, and its true Y in their order."""
    circuit = circuit_of(name)
    feeder, kva = grounded(circuit.feeder), demand(settings, name, settings.samples, seed)
    return exact_readings(feeder, solved(feeder, circuit.points, kva)), feeder.admittance()


def through_event(before: States, after: States, feeder: ThreePhaseFeeder) -> Measurements:
    """Exact readings of the `feeder` before an event, and then after it. Dead nodes read 0."""
    quiet, later = len(before.voltage_v), len(after.voltage_v)
    voltage, power = (np.pad(v, ((0, later), (0, 0))) for v in (before.voltage_v, before.power_kva))
    columns = [before.nodes.index(node) for node in after.nodes]
    voltage[quiet:, columns], power[quiet:, columns] = after.voltage_v, after.power_kva
    return exact_readings(feeder, States(before.nodes, voltage, power))


def with_voltage(data: Measurements, voltage: Array) -> Measurements:
    """The same currents beside other voltages."""
    power = -voltage * data.current_a.conj() / 1e3
    angle = np.degrees(np.angle(voltage))
    return replace(
        data, voltage_v=abs(voltage), angle_deg=angle, p_kw=np.real(power), q_kvar=np.imag(power)
    )


def metered(
    settings: Settings,
    feeder: ThreePhaseFeeder,
    samples: int,
    seed: int,
    noise: AbsoluteNoise | None = None,
) -> Scenario:
    """For the extensions: one of gridid's own feeders, with homes up to its published load."""
    loads = Households(**asdict(settings.loads))
    return simulate(feeder, samples, noise=noise, loads=loads, held_out=1, seed=seed)
