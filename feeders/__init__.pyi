from .errors import GridIdError, InputError, NotApplicableError, PowerFlowError
from .events import Events
from .formats.circuits.feeder import read_feeder
from .formats.readings.profiles import FileLoads
from .loads.households import Households
from .loads.papers import ScaledLoads, VoltageDriven
from .loads.recorded import SimBench
from .meters.measurements import Accuracy, Measurements, Needs, Prior, Topology
from .meters.noise import AbsoluteNoise, FieldNoise, MeterNoise, PmuNoise, RelativeNoise, SnrNoise
from .meters.sensors import Sensors
from .networks.balanced import Feeder
from .networks.catalog import FEEDERS, load_feeder
from .networks.changes import Change
from .networks.faults import Fault
from .networks.generated import random_feeder
from .networks.generated_lv import random_low_voltage
from .networks.generated_neighbourhood import random_neighbourhood
from .networks.generated_unbalanced import random_unbalanced
from .networks.lines import Line
from .networks.network import Network
from .networks.powerflow import published_voltages
from .networks.three_phase import ThreePhaseFeeder
from .networks.tree import Tree
from .records import RecordErrors
from .scenario import Scenario, simulate

__all__ = [
    "FEEDERS",
    "AbsoluteNoise",
    "Accuracy",
    "Change",
    "Events",
    "Fault",
    "Feeder",
    "FieldNoise",
    "FileLoads",
    "GridIdError",
    "Households",
    "InputError",
    "Line",
    "Measurements",
    "MeterNoise",
    "Needs",
    "Network",
    "NotApplicableError",
    "PmuNoise",
    "PowerFlowError",
    "Prior",
    "RecordErrors",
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
    "random_low_voltage",
    "random_neighbourhood",
    "random_unbalanced",
    "read_feeder",
    "simulate",
]
