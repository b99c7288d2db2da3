"""Estimators: measurements in, estimate out."""

from ..feeders.errors import NotApplicableError
from ..feeders.measurements import Measurements, Needs, Prior
from ..feeders.network import Line
from .ardakanian.lasso import AdaptiveLasso, Lasso
from .base import Estimate, Method
from .chow_liu import ChowLiu
from .guo.sweep import LaplacianSweep
from .lin.estimators import AlternatingMin, ZeroInjection
from .xu.lindistflow import LinDistFlow
from .yu.estimators import EIV, OLS, TLS
from .yu.patopa import PaToPa

__all__ = [
    "EIV",
    "OLS",
    "TLS",
    "AdaptiveLasso",
    "AlternatingMin",
    "ChowLiu",
    "Estimate",
    "LaplacianSweep",
    "Lasso",
    "LinDistFlow",
    "Line",
    "Measurements",
    "Method",
    "Needs",
    "NotApplicableError",
    "PaToPa",
    "Prior",
    "ZeroInjection",
]
