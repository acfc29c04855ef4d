"""Sparse polynomial chaos expansions as scikit-learn estimators."""

from ._estimators.adaptive import AdaptivePCERegressor
from ._estimators.features import PolynomialChaosFeatures
from ._estimators.fixed import FixedBasisPCERegressor
from ._estimators.omp import OMPRegressorCV
from ._expansion.expansion import Expansion
from ._marginals.marginal import Marginal

__version__ = "0.1.0"

__all__ = [
    "AdaptivePCERegressor",
    "Expansion",
    "FixedBasisPCERegressor",
    "Marginal",
    "OMPRegressorCV",
    "PolynomialChaosFeatures",
]
