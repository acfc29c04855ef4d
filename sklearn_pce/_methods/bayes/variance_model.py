"""The linear model of log prior variances, and one Newton step in its weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve

from ..._types import Bools, Floats, Ints

# The limits of a log prior variance: from below round-off to well above the variance of y.
LOG_VARIANCE_RANGE = (-120.0, 3.0)
# With more features than this, a dense Newton step would cost more than the posterior.
_MAX_DENSE_FEATURES = 900
# If over this share of the entries is nonzero, a dense matrix multiplies faster than a sparse one.
_FULL = 0.08


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """The features of some columns, with independent normal priors on their weights."""

    features: sparse.csr_array  # (n_columns, n_features)
    centre: Floats  # the prior mean of each weight
    deviation: Floats  # the prior standard deviation of each weight
    # Features of the same positive group share a deviation, learned with `deviation` as its guess.
    groups: Ints

    def of_columns(self, kept: Bools) -> "VarianceModel":
        return replace(self, features=self.features[kept])

    def log_variances(self, theta: Floats) -> Floats:
        return np.clip(self.features @ theta, *LOG_VARIANCE_RANGE)

    @cached_property
    def _by_feature(self) -> sparse.csr_array:
        return self.features.T.tocsr()

    @cached_property
    def _present(self) -> tuple[Ints, sparse.csr_array | Floats, sparse.csr_array]:
        """The features that some column has, and their values by column and by feature."""
        present = np.flatnonzero(np.diff(self._by_feature.indptr))
        by_feature = self._by_feature[present]
        is_full = by_feature.nnz > _FULL * np.prod(by_feature.shape)
        by_column = by_feature.T.toarray("C") if is_full else by_feature.T.tocsr()
        return present, by_column, by_feature

    def newton_step(
        self, theta: Floats, deviation: Floats, slope: Floats, curvature: Floats
    ) -> tuple[Floats, Floats, float]:
        """Take a penalised Newton step, given the slope and curvature in each log variance.

        Return the step in `theta`, the new deviations, and the effective number of weights that
        the data determine.
        """
        precision = deviation**-2.0
        gradient = self._by_feature @ slope - precision * (theta - self.centre)
        step = self.centre - theta  # for features that no column has
        present, by_column, by_feature = self._present
        entries = by_feature.data * curvature[by_feature.indices]
        scaled = sparse.csr_array(
            (entries, by_feature.indices, by_feature.indptr), by_feature.shape
        )
        hessian = scaled @ by_column
        if len(present) > _MAX_DENSE_FEATURES:
            shares = 1 - 1 / (1 + hessian.diagonal() / precision[present])
            n_determined = min(curvature.sum(), shares.sum())
            hessian = sparse.csc_array(hessian + sparse.diags(precision[present]))
            step[present] = spsolve(hessian, gradient[present], permc_spec="MMD_AT_PLUS_A")
            return step, deviation, float(n_determined)
        if sparse.issparse(hessian):
            hessian = hessian.toarray()
        # The small inflation keeps collinear features positive definite under round-off.
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-10) + precision[present])
        cholesky = lapack.dpotrf(hessian, overwrite_a=True)[0]
        inverse = lapack.dtrtri(cholesky, overwrite_c=True)[0]
        step[present] = inverse @ (gradient[present] @ inverse)
        determined = np.zeros(len(theta))
        determined[present] = 1 - precision[present] * np.einsum("ij,ij->i", inverse, inverse)
        # The update of (MacKay, 1992), with the first guess counted as one observation.
        squares = np.bincount(self.groups, np.square(theta - self.centre))[self.groups]
        counts = np.bincount(self.groups, np.maximum(determined, 0))[self.groups]
        learned = np.sqrt((squares + self.deviation**2) / (counts + 1))
        new_deviation = np.where(self.groups > 0, learned, self.deviation)
        return step, new_deviation, float(determined.sum())
