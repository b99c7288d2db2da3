"""Choosing a method for the readings at hand, and giving it what it needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders.errors import InputError, check_number
from ...feeders.formats.circuits.lines import read_lines
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Accuracy, Measurements, Needs, Prior, Topology
from ...feeders.networks.lines import impedances_along
from ...feeders.networks.tree import Tree
from ...methods import Estimate, JointML, JointMLKnown, JointMLPhasor, Method
from ...methods.base import check_estimate
from ...methods.preparation.method import SUFFIX, Prepared, has_prepared_form
from ..sweep.components import build_method
from ..sweep.registry import method_config
from .support import resolution


class KnownWithAngles(JointMLKnown):
    needs = Needs(signals="phasor", topology="known", gaps=True)


class WithLibrary(Method):
    """Fit, move each line's R/X ratio to the library's nearest, and fit again with those held."""

    prepares_readings = True

    def __init__(self, first: Method) -> None:
        self.first, self.needs = first, replace(first.needs, rx_library=True)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        free = self.first.fit(data, prior)
        if free.diagnostics.loops:
            raise InputError(
                "the feeder has a loop, where no library is used; leave out --rx-library"
            )
        tree = Tree.from_edges(data.source, [(line.from_bus, line.to_bus) for line in free.lines])
        library, angles = np.array(prior.rx_library), np.angle(impedances_along(tree, free.lines))
        ratios = library[abs(angles[:, None] - np.arctan2(1, library)).argmin(axis=1)]
        known = JointMLKnown(hidden_loads=free.diagnostics.hidden_loads)
        confidence = {line.ends: line.confidence for line in free.lines}
        held = known.fit(data, Prior((Topology(tree, ratios),))).lines
        return replace(
            free, lines=tuple(replace(ln, confidence=confidence[ln.ends]) for ln in held)
        )


def read_topology(source: Source, data: Measurements) -> Topology:
    """Read a table of lines as a topology, with R/X ratios if every line has an r and an x."""
    lines = read_lines(source, impedances=False, known=data.buses).lines
    tree = Tree.from_edges(data.source, [(line.from_bus, line.to_bus) for line in lines])
    if absent := set(data.buses) - {tree.source, *tree.buses}:
        raise InputError(f"bus {min(absent)} has readings and is not in the topology; add its line")
    ohm = impedances_along(tree, lines)
    usable = (np.imag(ohm) > 0).all() and (np.real(ohm) >= 0).all()
    return Topology(tree, np.real(ohm) / np.imag(ohm) if usable else np.full(len(ohm), np.nan))


def method_of(method: str | Method) -> tuple[str, Method]:
    """Return the name and an instance of a method that the user gave as either."""
    if not isinstance(method, str):
        return type(method).__name__, method
    built = build_method({"_target_": method_config(method)["_target_"]}).built
    return method.removesuffix(SUFFIX), built  # here, every method gets prepared readings


def choose(
    method: str | Method | None,
    data: Measurements,
    topology: Topology | None,
    library: Sequence[float],
) -> tuple[str, Method]:
    """Return the name and an instance of the method to fit, and check that its needs are met.

    The default is the form of `joint_ml` that uses all the available inputs.
    """
    for ratio in library:
        check_number("each R/X ratio", ratio)
    angles, ratios = data.angle_deg is not None, topology and np.isfinite(topology.rx_ratios).all()
    if method is None and topology:
        name, chosen = "joint_ml_known", KnownWithAngles() if angles else JointMLKnown()
    elif method is None:
        name, chosen = ("joint_ml_phasor", JointMLPhasor()) if angles else ("joint_ml", JointML())
    else:
        name, chosen = method_of(method)
    if library and isinstance(chosen, JointML) and not ratios:
        return name, WithLibrary(chosen)

    needs = chosen.needs
    faults = {
        "needs angles; add a column angle_deg": needs.signals == "phasor" and not angles,
        "needs the topology; give it with --topology": needs.topology != "blind" and not topology,
        "finds the topology itself; leave out --topology": needs.topology == "blind" and topology,
        "needs R/X ratios; add r_ohm and x_ohm to the topology": topology
        and not ratios
        and not isinstance(chosen, JointML),
        "needs the R/X ratios in use; give them with --rx-library": needs.rx_library
        and not library,
        "has no use here for a library; leave out --rx-library": library and not needs.rx_library,
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise InputError(f"{name} {fault}, or choose another method")
    return name, chosen


def fit(
    method: Method, data: Measurements, topology: Topology | None, library: Sequence[float]
) -> Estimate:
    """Fit on prepared readings, with their rounding error as the meters' accuracy if needed."""
    method = Prepared(method) if has_prepared_form(method) else method
    data, accuracy = method.needs.select(data), None
    if method.needs.accuracy:
        steps = [resolution(data.signals.get(key, np.zeros((1, 1)))) for key in Accuracy._fields]
        accuracy = Accuracy(*(np.full(len(data.buses), step / np.sqrt(12)) for step in steps))
    estimate = method.fit(data, Prior((topology,) if topology else (), tuple(library), accuracy))
    check_estimate(estimate, (data.source, *topology.tree.buses) if topology else data.buses)
    return estimate
