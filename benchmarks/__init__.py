"""Scoring, sweeps, records, reports and the command line."""

from .scores import Scores, score

__all__ = ["Scores", "score"]
