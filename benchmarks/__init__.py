"""Scoring, sweeps, records, reports and the command line."""

from .bound import Bound, cramer_rao
from .identification.pipeline import identify
from .identification.result import Identification
from .identification.support import UnsupportedError
from .scores import Scores, score

__all__ = [
    "Bound",
    "Identification",
    "Scores",
    "UnsupportedError",
    "cramer_rao",
    "identify",
    "score",
]
