from .ardakanian.events import Event, EventDetector, EventLocaliser
from .ardakanian.lasso import AdaptiveLasso, Lasso
from .ardakanian.records import LassoUpdate, RidgeUpdate
from .ardakanian.tracking import EventTracker
from .ardakanian.update import ModelUpdate
from .base import Estimate, Line, Measurements, Method, Needs, NotApplicableError, Prior
from .blakely.changepoints import PhaseChangepoints
from .blakely.pairing import TransformerPairing
from .blakely.phases import EnsemblePhases
from .brouillon.estimator import BayesianEIV
from .cavraro import SwitchSignatures
from .changes.cusum import Cusum, CusumPhasor
from .checks import check_method
from .chow_liu import ChowLiu
from .conditions import Condition
from .diagnostics import Diagnostics
from .exchange.command import Command
from .guo.sweep import LaplacianSweep
from .homes.baselines import AsRecorded, FreeRegression, VoltageClustering
from .joint.changes.estimator import (
    JointMLChanges,
    JointMLChangesPhasor,
    JointMLOnline,
    JointMLOnlinePhasor,
)
from .joint.estimator import JointML, JointMLCandidates, JointMLKnown, JointMLPhasor
from .joint.homes import JointMLHomes
from .joint.records.estimator import JointMLRecords, JointMLRecordsPhasor
from .lin.estimators import AlternatingMin, ZeroInjection
from .lin.records import AlternatingMinRecords
from .online import OnlineMethod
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
from .xu.tracking import StreamingLinDistFlow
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
    "Cusum",
    "CusumPhasor",
    "Diagnostics",
    "EnsemblePhases",
    "Estimate",
    "Event",
    "EventDetector",
    "EventLocaliser",
    "EventTracker",
    "FreeRegression",
    "ImpedanceRegression",
    "ImpedanceRegressionPhasor",
    "InverseCovariance",
    "JointML",
    "JointMLCandidates",
    "JointMLChanges",
    "JointMLChangesPhasor",
    "JointMLHomes",
    "JointMLKnown",
    "JointMLOnline",
    "JointMLOnlinePhasor",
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
    "OnlineMethod",
    "PaToPa",
    "PhaseChangepoints",
    "Prepared",
    "Prior",
    "RecordsIgnored",
    "RecordsIgnoredPhasor",
    "RecursiveGrouping",
    "RidgeUpdate",
    "StreamingEstimator",
    "StreamingLinDistFlow",
    "SwitchSignatures",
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
