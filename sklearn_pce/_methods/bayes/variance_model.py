"""The linear model of log prior variances, and one Newton step in its weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve

from ..._types import Bools, Floats, Ints

LOG_VARIANCE_RANGE = (-120.0, 3.0)  # from below round-off to well above the variance of y
_MAX_DENSE_FEATURES = 900  # beyond this, a dense Newton step outweighs the posterior
_FULL = 0.08  # with this share of entries, a dense matrix multiplies faster


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """The features of some columns, with independent normal priors on their weights."""

    features: sparse.csr_array
    centre: Floats
    deviation: Floats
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
        return present, by_feature.T.toarray("C") if is_full else by_feature.T.tocsr(), by_feature

    def newton_step(
        self, theta: Floats, deviation: Floats, slope: Floats, curvature: Floats
    ) -> tuple[Floats, Floats, float]:
        """From derivatives by column, return the step in `theta`, the new deviations, and the
        effective number of weights that the data determine.
        """
        precision = deviation**-2.0
        gradient = self._by_feature @ slope - precision * (theta - self.centre)
        step = self.centre - theta  # for features that no column has
        present, features, by_feature = self._present
        scaled = (
            by_feature.data * curvature[by_feature.indices],
            by_feature.indices,
            by_feature.indptr,
        )
        hessian = sparse.csr_array(scaled, by_feature.shape) @ features
        if len(present) > _MAX_DENSE_FEATURES:
            shares = 1 - 1 / (1 + hessian.diagonal() / precision[present])
            n_determined = min(curvature.sum(), shares.sum())
            hessian = sparse.csc_array(hessian + sparse.diags(precision[present]))
            step[present] = spsolve(hessian, gradient[present], permc_spec="MMD_AT_PLUS_A")
            return step, deviation, float(n_determined)
        hessian = hessian.toarray() if sparse.issparse(hessian) else hessian
        # The small inflation keeps collinear features positive definite under round-off.
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-10) + precision[present])
        root = lapack.dtrtri(lapack.dpotrf(hessian, overwrite_a=True)[0], overwrite_c=True)[0]
        step[present] = root @ (gradient[present] @ root)
        determined = np.zeros(len(theta))
        determined[present] = 1 - precision[present] * np.einsum("ij,ij->i", root, root)
        # MacKay's update, with the first guess counted as one observation.
        squares = np.bincount(self.groups, np.square(theta - self.centre))[self.groups]
        counts = np.bincount(self.groups, np.maximum(determined, 0))[self.groups]
        learned = np.sqrt((squares + self.deviation**2) / (counts + 1))
        return step, np.where(self.groups > 0, learned, self.deviation), float(determined.sum())
