"""The physical world: feeders, loads, OpenDSS and meters."""

from .catalog import FEEDERS, load_feeder
from .errors import GridIdError, InputError, NotApplicableError, PowerFlowError
from .formats.feeder import read_feeder
from .formats.profiles import FileLoads
from .generated import random_feeder
from .households import Households
from .measurements import Accuracy, Measurements, Needs, Prior, Topology
from .network import Feeder, Line
from .noise import AbsoluteNoise, MeterNoise, RelativeNoise, SnrNoise
from .paper_loads import ScaledLoads, VoltageDriven
from .powerflow import published_voltages
from .profiles import SimBench
from .scenario import Scenario, simulate
from .sensors import Sensors
from .three_phase import ThreePhaseFeeder
from .tree import Tree

__all__ = [
    "FEEDERS",
    "AbsoluteNoise",
    "Accuracy",
    "Feeder",
    "FileLoads",
    "GridIdError",
    "Households",
    "InputError",
    "Line",
    "Measurements",
    "MeterNoise",
    "Needs",
    "NotApplicableError",
    "PowerFlowError",
    "Prior",
    "RelativeNoise",
    "ScaledLoads",
    "Scenario",
    "Sensors",
    "SimBench",
    "SnrNoise",
    "ThreePhaseFeeder",
    "Topology",
    "Tree",
    "VoltageDriven",
    "load_feeder",
    "published_voltages",
    "random_feeder",
    "read_feeder",
    "simulate",
]
