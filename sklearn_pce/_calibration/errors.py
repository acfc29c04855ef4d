"""The covariance of the measurements, from their noise, the simulator's bias and the surrogate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._basis.standardiser import Standardiser
from .._expansion.data import Contents
from .._expansion.uncertainty import output_residuals, unmodelled_errors
from .._linalg.scaling import norms
from .._plain_data import storable
from .._types import Floats, Ints
from .measurements import BlockCovariance, Measurements
from .patterns import N_EXTRA_PATTERNS, all_patterns, few_patterns
from .track import Track, drifting_roots

# An experiment with more measurements of a field is projected on that field's leading patterns.
_MOST_PER_EXPERIMENT = 400
# A covariance of this size takes some seconds to factorise.
_MOST_MEASUREMENTS = 3000
# Measurements that have to be reduced are brought down to this number, which is quick to factorise.
_FEW_READINGS = 800
# Even so, each curve keeps this many patterns.
_LEAST_PATTERNS = 4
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

    @property
    def sizes(self) -> Floats:
        """The standard deviation of each output's error."""
        return np.hypot(norms(self.roots, 0), self.deviations)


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
    projection of an experiment's measurements on one pattern. Where the experiments are too many,
    repeats are averaged first, and each curve gets fewer patterns.

    `matrix` maps the measurements to the readings, and `of_outputs` maps one run's outputs to them.
    `conditions` holds the distinct conditions, and `setting` says which of them each reading has.
    """

    def __init__(
        self,
        measurements: Measurements,
        contents: Contents,
        error: SurrogateError,
        units: Floats,
        drawn: Floats,
        may_drift: bool,
    ) -> None:
        """`units` are the measurements' rough standard deviations.

        `drawn` holds draws of the unknown inputs from their prior. If the errors `may_drift`, many
        covariances will be factorised, so the readings must be fewer.
        """
        experiments, outputs = measurements.places
        settings = measurements.settings
        self.conditions = settings.distinct
        counts = np.bincount(experiments)
        if contents.loadings:
            counts[counts > _MOST_PER_EXPERIMENT] = len(contents.polynomials) + N_EXTRA_PATTERNS
        is_crowded = counts.sum() > (_FEW_READINGS if may_drift else _MOST_MEASUREMENTS)

        # A cell holds the measurements of one output in one batch, and gives their weighted mean.
        keys = _batches(measurements, is_crowded) * contents.n_outputs + outputs
        _, firsts, cells = np.unique(keys, return_index=True, return_inverse=True)
        ratios = units[firsts][cells] / units
        cell_units = units[firsts] / np.sqrt(np.bincount(cells, np.square(ratios)))
        to_cells = _indicators(cells, cell_units[cells] / units / units).T
        starts = np.flatnonzero(np.diff(keys[firsts] // contents.n_outputs)) + 1
        batches = np.split(np.arange(len(firsts)), starts)
        batch_settings = settings.of_experiment[experiments[firsts[np.r_[0, starts]]]]
        n_patterns = max(_FEW_READINGS // len(batches), _LEAST_PATTERNS)

        blocks: list[Any] = []
        for number, (batch, setting) in enumerate(zip(batches, batch_settings, strict=True)):
            columns = outputs[firsts[batch]]
            errors = error.roots[:, columns] / cell_units[batch]
            if contents.loadings and is_crowded and len(batch) > n_patterns:
                known = replace(self.conditions, values=self.conditions.values[[setting]])
                varied = contents.evaluate(known.rows(drawn)[:, 0]).reshape(len(drawn), -1)
                varied = varied[:, columns] / cell_units[batch]
                blocks.append(few_patterns(varied, errors, n_patterns, number))
            elif contents.loadings and len(batch) > _MOST_PER_EXPERIMENT:
                components = contents.loadings.matrix[columns].T / cell_units[batch]
                blocks.append(all_patterns(components, errors))
            else:
                blocks.append(sparse.eye_array(len(batch)))
        to_readings = sparse.block_diag([sparse.csr_array(block) for block in blocks])
        self.matrix = sparse.csr_array(to_readings @ to_cells)  # (n_readings, n_measurements)
        n_readings = self.matrix.shape[0]
        if n_readings > _MOST_MEASUREMENTS:
            remedy = "Use fewer experiments"
            if not contents.loadings:
                remedy += ", or fit a curve or a map with FieldPCERegressor"
            raise ValueError(
                f"observed has {len(units):,} measurements, which reduce to {n_readings:,}, and "
                f"the limit is {_MOST_MEASUREMENTS:,}. {remedy}."
            )
        self.log_units = float(np.log(units).sum()) if n_readings == len(units) else 0.0
        self.setting = np.repeat(batch_settings, [block.shape[0] for block in blocks])
        self._to_outputs = _indicators(outputs, n_columns=contents.n_outputs)
        self.of_outputs = self.matrix @ self._to_outputs
        self.values = self.matrix @ measurements.values[experiments, outputs]

    def noise_covariance(self, given: Floats | BlockCovariance) -> Floats:
        """Return the readings' covariance, from the measurements' deviations or covariance."""
        if isinstance(given, BlockCovariance):
            covariance = np.zeros((len(self.values), len(self.values)))
            for block, sites, weights in self._by_group(given.groups, given.positions):
                covariance[block] += weights @ given.matrix[np.ix_(sites, sites)] @ weights.T
            return covariance
        if given.ndim > 1:
            return self.matrix @ (self.matrix @ given).T
        return _gram(self.matrix * given)

    def discrepancy_covariance(self, given: Floats | BlockCovariance) -> Floats:
        """Repeating an experiment repeats the simulator's bias, and so does not average it away."""
        if isinstance(given, BlockCovariance) or given.ndim > 1:
            return self.noise_covariance(given)
        is_same_setting = self.setting[:, None] == self.setting
        return _gram((self.matrix * given) @ self._to_outputs) * is_same_setting

    def drift_covariance(self, deviations: Floats, track: Track, length: float) -> Floats:
        """Return that of errors which are correlated along each curve, over about this length."""
        positions, sites = np.unique(track.positions, return_inverse=True)
        covariance = np.zeros((len(self.values), len(self.values)))
        for block, used, weights in self._by_group(track.curves, sites, deviations):
            roots = drifting_roots(weights, positions[used], length)
            covariance[block] += roots @ roots.T
        return covariance

    def _by_group(
        self, groups: Ints, sites: Ints, deviations: Floats | float = 1.0
    ) -> Iterator[tuple[Any, Ints, Floats]]:
        """Yield each group's block of the covariance, its sites, and their weights in its readings.

        The measurements of one group at one site share their error.
        """
        n_sites = sites.max() + 1
        keys, columns = np.unique(groups * n_sites + sites, return_inverse=True)
        weights = sparse.csc_array(self.matrix @ _indicators(columns, deviations))
        starts = np.flatnonzero(np.diff(keys // n_sites)) + 1
        for start, stop in pairwise([0, *starts, len(keys)]):
            part = weights[:, start:stop]
            rows = np.unique(part.indices)
            yield np.ix_(rows, rows), keys[start:stop] % n_sites, part[rows].toarray()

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


def _batches(measurements: Measurements, are_merged: bool) -> Ints:
    """Label each measurement by its batch: its experiment, or its half of the repeats.

    The mean of repeats says all about the inputs, and the two halves still show the noise.
    """
    experiments, _ = measurements.places
    if not are_merged:
        return experiments
    setting = measurements.settings.of_experiment
    turns = np.argsort(np.argsort(setting, kind="stable")) % 2
    return (2 * setting + turns)[experiments]


def _indicators(columns: Ints, entries: Floats | float = 1.0, n_columns: int | None = None) -> Any:
    """Return a sparse matrix with one entry in each row."""
    n_rows = len(columns)
    data = np.broadcast_to(entries, n_rows), (np.arange(n_rows), columns)
    return sparse.csr_array(data, shape=(n_rows, n_columns or columns.max() + 1))
