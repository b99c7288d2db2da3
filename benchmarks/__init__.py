"""Scoring, sweeps, records, reports and the command line."""

from .bound import Bound, cramer_rao
from .scores import Scores, score

__all__ = ["Bound", "Scores", "cramer_rao", "score"]
