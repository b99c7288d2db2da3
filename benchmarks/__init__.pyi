from .evaluation import evaluate
from .identification.pipeline import identify
from .identification.result import Identification, UnsupportedError
from .scoring.bound import Bound, cramer_rao
from .scoring.scores import Scores, score
from .scoring.truth import true_estimate
from .sweep.scenarios import scenarios

__all__ = [
    "Bound",
    "Identification",
    "Scores",
    "UnsupportedError",
    "cramer_rao",
    "evaluate",
    "identify",
    "scenarios",
    "score",
    "true_estimate",
]
