from .ardakanian.events import Event, EventDetector, EventLocaliser
from .ardakanian.lasso import AdaptiveLasso, Lasso
from .ardakanian.records import LassoUpdate, RidgeUpdate
from .ardakanian.update import ModelUpdate
from .base import Estimate, Line, Measurements, Method, Needs, NotApplicableError, Prior
from .blakely.pairing import TransformerPairing
from .blakely.phases import EnsemblePhases
from .brouillon.estimator import BayesianEIV
from .checks import check_method
from .chow_liu import ChowLiu
from .conditions import Condition
from .diagnostics import Diagnostics
from .exchange.command import Command
from .guo.sweep import LaplacianSweep
from .homes.baselines import AsRecorded, FreeRegression, VoltageClustering
from .joint.estimator import JointML, JointMLCandidates, JointMLKnown, JointMLPhasor
from .joint.homes import JointMLHomes
from .joint.records.estimator import JointMLRecords, JointMLRecordsPhasor
from .lin.estimators import AlternatingMin, ZeroInjection
from .lin.records import AlternatingMinRecords
from .park.estimator import RecursiveGrouping
from .preparation.method import Prepared
from .preparation.steps import prepare
from .records.ac_fit import ACFit, ACFitPhasor
from .records.blind import RecordsIgnored, RecordsIgnoredPhasor
from .records.unchanged import UnchangedRecords, UnchangedRecordsPhasor
from .regression.estimator import ImpedanceRegression, ImpedanceRegressionPhasor
from .sequence import OnPositiveSequence
from .voltages import ChowLiuVoltage, InverseCovariance, VarianceTree
from .xu.control import VoltageController
from .xu.lindistflow import LinDistFlow
from .xu.streaming import StreamingEstimator
from .yu.estimators import EIV, OLS, TLS
from .yu.patopa import PaToPa
from .zhang.estimator import NewtonRaphson

__all__ = [
    "EIV",
    "OLS",
    "TLS",
    "ACFit",
    "ACFitPhasor",
    "AdaptiveLasso",
    "AlternatingMin",
    "AlternatingMinRecords",
    "AsRecorded",
    "BayesianEIV",
    "ChowLiu",
    "ChowLiuVoltage",
    "Command",
    "Condition",
    "Diagnostics",
    "EnsemblePhases",
    "Estimate",
    "Event",
    "EventDetector",
    "EventLocaliser",
    "FreeRegression",
    "ImpedanceRegression",
    "ImpedanceRegressionPhasor",
    "InverseCovariance",
    "JointML",
    "JointMLCandidates",
    "JointMLHomes",
    "JointMLKnown",
    "JointMLPhasor",
    "JointMLRecords",
    "JointMLRecordsPhasor",
    "LaplacianSweep",
    "Lasso",
    "LassoUpdate",
    "LinDistFlow",
    "Line",
    "Measurements",
    "Method",
    "ModelUpdate",
    "Needs",
    "NewtonRaphson",
    "NotApplicableError",
    "OnPositiveSequence",
    "PaToPa",
    "Prepared",
    "Prior",
    "RecordsIgnored",
    "RecordsIgnoredPhasor",
    "RecursiveGrouping",
    "RidgeUpdate",
    "StreamingEstimator",
    "TransformerPairing",
    "UnchangedRecords",
    "UnchangedRecordsPhasor",
    "VarianceTree",
    "VoltageClustering",
    "VoltageController",
    "ZeroInjection",
    "check_method",
    "prepare",
]
