"""The covariance of the measurements, from their noise, the simulator's bias and the surrogate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import svd
from scipy.spatial.distance import cdist

from .._basis.standardiser import Standardiser
from .._expansion.data import Contents
from .._expansion.uncertainty import output_residuals, unmodelled_errors
from .._linalg.scaling import norms
from .._plain_data import storable
from .._types import Floats, Ints
from .measurements import Measurements

# An experiment with more measurements of a field is projected on that field's leading patterns.
_MOST_PER_EXPERIMENT = 400
# The number of patterns that such a projection keeps beyond the field's components.
_MOST_PATTERNS = 100
# A covariance of this size takes some seconds to factorise.
_MOST_MEASUREMENTS = 3000
# The correlation length of the surrogate's error, in standard deviations of the conditions.
_CORRELATION_LENGTH = 1.5
# A matrix with more entries in an average row is multiplied as a dense one.
_MOST_SPARSE_ENTRIES = 10


@dataclass(frozen=True, eq=False)
class SurrogateError:
    """The covariance of the surrogate's error across outputs, from its held-out residuals.

    It is ``roots.T @ roots``, plus the squares of `deviations` on the diagonal.
    """

    roots: Floats
    deviations: Floats
    runs: tuple[Floats, Floats] | None  # the inputs and the residuals behind the rows of `roots`
    weight: float  # the weight of one run's squared residual in the covariance

    @classmethod
    def of(cls, contents: Contents) -> "SurrogateError":
        """Fits to different runs err independently, so their covariances add up."""
        roots = [np.zeros((1, contents.n_outputs))]
        deviations = unmodelled_errors(contents)
        parts = output_residuals(contents)
        runs = None
        weight = 0.0
        for residuals, inputs in parts:
            sizes = norms(residuals, 0) + 1e-300
            shrinkage = _shrinkage(residuals / sizes)
            weight = (1 - shrinkage) / len(residuals)
            roots.append(residuals * weight**0.5)
            deviations = np.hypot(deviations, sizes * (shrinkage / len(residuals)) ** 0.5)
            if inputs is not None and len(parts) == 1:
                runs = inputs, residuals
        return cls(np.vstack(roots), deviations, runs, weight)


def _shrinkage(residuals: Floats) -> float:
    """Return the share of the correlations that is chance (Ledoit and Wolf, 2004).

    Each column of `residuals` has a norm of one.
    """
    squares = np.square(residuals)
    products = residuals @ residuals.T
    # Each of these sums runs over the pairs of distinct outputs.
    squared_correlations = np.square(products).sum() - np.square(squares.sum(axis=0)).sum()
    fourth_moments = np.square(products.diagonal()).sum() - np.square(squares).sum()
    sampling_variance = fourth_moments - squared_correlations / len(residuals)
    if squared_correlations > 1e-9:
        return float(np.clip(sampling_variance / squared_correlations, 0, 1))
    return 1.0


@storable("readings")
class Readings:
    """The linear combinations of the measurements that the likelihood compares with predictions.

    A reading is one measurement over its rough standard deviation. For a large field, it is the
    projection of an experiment's measurements on one pattern.

    `matrix` maps the measurements to the readings, and `of_outputs` maps one run's outputs to them.
    `conditions` holds the distinct conditions, and `setting` says which of them each reading has.
    """

    def __init__(
        self, measurements: Measurements, contents: Contents, error: SurrogateError, units: Floats
    ) -> None:
        """`units` are the measurements' rough standard deviations."""
        experiments, outputs = measurements.places
        blocks: list[Any] = []
        for experiment in np.unique(experiments).tolist():
            in_experiment = experiments == experiment
            block_units = units[in_experiment]
            if in_experiment.sum() > _MOST_PER_EXPERIMENT and contents.loadings:
                patterns = _patterns(contents, error, outputs[in_experiment], block_units)
                blocks.append(sparse.csr_array(patterns / block_units))
            else:
                blocks.append(sparse.diags_array(1 / block_units))
        self.matrix = sparse.csr_array(sparse.block_diag(blocks))  # (n_readings, n_measurements)
        n_readings = self.matrix.shape[0]
        if n_readings > _MOST_MEASUREMENTS:
            raise ValueError(
                f"observed has {n_readings:,} measurements, "
                f"and the limit is {_MOST_MEASUREMENTS:,}. "
                "Average repeated ones, or fit a curve or a map with FieldPCERegressor."
            )
        self.log_units = float(np.log(units).sum()) if n_readings == len(units) else 0.0
        settings = measurements.settings
        self.conditions = settings.distinct
        block_sizes = [block.shape[0] for block in blocks]
        self.setting = np.repeat(settings.of_experiment[np.unique(experiments)], block_sizes)
        entries = np.ones(len(outputs)), (np.arange(len(outputs)), outputs)
        self._to_outputs = sparse.csr_array(entries, shape=(len(outputs), contents.n_outputs))
        self.of_outputs = self.matrix @ self._to_outputs
        self.values = self.matrix @ measurements.values[experiments, outputs]

    def noise_covariance(self, given: Floats) -> Floats:
        """Return the readings' covariance, from the measurements' deviations or covariance."""
        if given.ndim > 1:
            return self.matrix @ (self.matrix @ given).T
        return _gram(self.matrix * given)

    def discrepancy_covariance(self, given: Floats) -> Floats:
        """Repeating an experiment repeats the simulator's bias, and so does not average it away."""
        is_same_setting = self.setting[:, None] == self.setting
        if given.ndim == 1:
            return _gram((self.matrix * given) @ self._to_outputs) * is_same_setting
        return self.noise_covariance(given)

    def surrogate_covariance(self, error: SurrogateError, contents: Contents) -> Floats:
        """The surrogate's errors in two experiments are more alike the nearer their conditions."""
        roots = self.of_outputs @ error.roots.T
        known = self.conditions.inputs
        standardise = Standardiser(
            [contents.marginals[j] for j in known],
            [contents.names[j] for j in known],
            np.arange(len(known)),
        )
        # The first column stays zero, so that there is one even if no input is known.
        z = np.zeros((len(self.conditions.values), len(known) + 1))
        z[:, 1:] = standardise(self.conditions.values).T
        correlations = np.exp(-cdist(z, z) / _CORRELATION_LENGTH)
        covariance = roots @ roots.T + _gram(self.of_outputs * error.deviations)
        return covariance * correlations[np.ix_(self.setting, self.setting)]


def _gram(roots: Any) -> Floats:
    """Return ``roots @ roots.T`` of a sparse matrix, as a dense array."""
    roots = sparse.csr_array(roots)
    if roots.nnz > _MOST_SPARSE_ENTRIES * roots.shape[0]:
        roots = roots.toarray()
        return roots @ roots.T
    return (roots @ roots.T).toarray()


def _patterns(contents: Contents, error: SurrogateError, outputs: Ints, units: Floats) -> Floats:
    """Return orthonormal rows that span the field's components, and then its leading errors."""
    assert contents.loadings
    _, _, components = svd(contents.loadings.matrix[outputs].T / units, full_matrices=False)
    remainder = error.roots[:, outputs] / units
    remainder -= remainder @ components.T @ components
    _, singular_values, error_patterns = svd(remainder, full_matrices=False)
    leading_errors = error_patterns[singular_values > 1e-6][: _MOST_PATTERNS // 2]
    # Cosines fill the remaining rows, so that the noise and a misfit can still be seen.
    cosines = np.cos(np.pi * np.outer(np.arange(_MOST_PATTERNS), np.linspace(0, 1, len(outputs))))
    stacked = np.vstack([components, leading_errors, cosines])
    orthonormal, _ = np.linalg.qr(stacked[: len(components) + _MOST_PATTERNS].T)
    return orthonormal.T
