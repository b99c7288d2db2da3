"""The checks that every method has to pass, for use in any test suite."""

import pickle
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

import networkx as nx
import numpy as np

from ..feeders import (
    RelativeNoise,
    Scenario,
    Sensors,
    load_feeder,
    random_low_voltage,
    random_neighbourhood,
    simulate,
)
from ..feeders.errors import InputError, NotApplicableError
from ..feeders.events import Events
from ..feeders.meters.measurements import Accuracy, Measurements, Needs, Prior
from .base import Estimate, Method, check_estimate
from .online import fitted


def check_method(method: Method) -> None:
    """Check that a method follows the `Method` interface, for use in a test suite.

    The method is fitted to several small simulated feeders, chosen to suit its `needs`. Its
    accuracy is not checked. It must:

    - declare its `needs`, and fit with only the inputs that these provide;
    - return a well-formed `Estimate`;
    - give the same answer twice, and for any order of the buses;
    - leave its inputs unchanged.

    It may raise `NotApplicableError` on the harder cases, such as a partly metered feeder.

    Parameters
    ----------
    method : Method
        An instance of the method, not its class.

    Raises
    ------
    AssertionError
        If a check fails. The message names the fault and the kind of data that showed it.

    Examples
    --------
    >>> from gridid.methods import ChowLiu, check_method
    >>> check_method(ChowLiu())
    """
    name = type(method).__name__
    if isinstance(method, type) or not isinstance(getattr(method, "needs", None), Needs):
        raise AssertionError("give an instance of a method whose `needs` is a gridid.methods.Needs")
    needs, feeder, noise = method.needs, load_feeder("ieee8"), RelativeNoise(1e-4)
    samples = max(150, needs.min_samples)
    if needs.signals == "homes":
        feeder, samples = random_low_voltage(12), max(300, samples)
    cases = {"fully metered": simulate(feeder, samples, noise=noise)}
    cases["partly metered"] = simulate(feeder, samples, noise=noise, observability=0.75)
    if needs.gaps:
        cases["incomplete"] = simulate(feeder, samples, noise=noise, sensors=Sensors(missing=0.02))
    if needs.signals == "homes":
        records = Sensors(busbar=False, known_phases=1, known_transformers=1)
        town = random_neighbourhood(12, split_phase=True)
        cases["recorded"] = simulate(town, samples, noise=noise, sensors=records)
        cases["homes-only"] = simulate(feeder, samples, noise=noise, sensors=Sensors(busbar=False))
        if needs.balanced:
            cases["balanced"] = simulate(load_feeder("ieee13"), samples, noise=noise)
    if needs.three_phase and (needs.balanced or needs.signals != "homes"):
        cases["three-phase"] = simulate(load_feeder("ieee13_3ph_35"), samples, noise=noise)
    if needs.changes:
        cases["changing"] = simulate(feeder, 2 * samples, noise=noise, changes=Events(count=2))
    declined = {}
    for case, scenario in cases.items():
        try:
            fault = _fault(method, scenario)
        except NotApplicableError as error:
            fault, declined[case] = None, error
        except InputError as error:
            raise AssertionError(f"{name}, on {case} data: {error}") from error
        except Exception as error:
            fault = f"raises {error!r}; does `needs` declare everything that it uses?"
            raise AssertionError(f"{name}, on {case} data, {fault}") from error
        if fault:
            raise AssertionError(f"{name}, on {case} data, {fault}")
    # A method that corrects a utility's records may decline readings that have none.
    if cases.keys() & {"fully metered", "recorded"} <= declined.keys():
        error = declined["fully metered"]
        raise AssertionError(f"{name}, on fully metered data, declines ({error})")


def _fault(method: Method, scenario: Scenario) -> str | None:
    """Describe how the method breaks the interface on this scenario, or return None."""
    data, prior = scenario.inputs(method.needs)
    before = _contents(data, prior)
    first = fitted(deepcopy(method), data, prior)
    check_estimate(first, [*data.buses, *prior.buses])
    if _contents(data, prior) != before:
        return "changes its inputs; work on copies"
    if not _same(first, fitted(deepcopy(method), data, prior), 1e-9):
        return "gives two answers to the same data; seed its random numbers"
    # Skip a three-phase Y, as the bus order breaks ties among its unloaded nodes' entries.
    if data.phases is None or method.needs.signals == "homes":
        order = np.random.default_rng(0).permutation(len(data.buses))
        accuracy = prior.accuracy and Accuracy(*(errors[order] for errors in prior.accuracy))
        shuffled = fitted(deepcopy(method), data.columns(order), replace(prior, accuracy=accuracy))
        if not _same(first, shuffled, 1e-3):
            return "depends on the order of the buses"
    return None


def _contents(data: Measurements, prior: Prior) -> bytes:
    ratios = [topology.rx_ratios for topology in prior.topologies]
    ohms = [branch.ohm for branch in prior.records.branches] if prior.records else []
    arrays = *data.signals.values(), *ratios, *ohms, *(prior.accuracy or ())
    return pickle.dumps([array.tobytes() for array in arrays])


def _same(first: Estimate, second: Estimate, tolerance: float) -> bool:
    one, other = _impedances(first), _impedances(second)
    if one.keys() != other.keys() or first.phases != second.phases:
        return False
    if [change[:2] for change in first.changes] != [change[:2] for change in second.changes]:
        return False
    gap = np.linalg.norm([one[ends] - other[ends] for ends in one])
    return bool(gap <= tolerance * np.linalg.norm(list(one.values())))


def _impedances(estimate: Estimate) -> dict[frozenset[object], complex]:
    """Return each line's impedance, keyed by its two ends.

    A junction's name is arbitrary, so it is identified by the groups of buses that it separates.
    """
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in estimate.lines])
    junctions, names = set(estimate.junctions), {}
    for junction in junctions.intersection(graph):
        parts = nx.connected_components(nx.restricted_view(graph, [junction], []))
        names[junction] = frozenset(frozenset(part - junctions) for part in parts)
    impedances: dict[frozenset[object], complex] = defaultdict(complex)
    for line in estimate.lines:
        impedances[frozenset(names.get(bus, bus) for bus in line.ends)] += line.impedance
    return impedances
