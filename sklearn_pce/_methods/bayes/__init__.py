"""The "bayes" solver: a learned prior over the tree of terms."""

from .learning import State
from .method import Bayes, BayesianFit

__all__ = ["Bayes", "BayesianFit", "State"]
