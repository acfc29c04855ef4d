"""The probability of the measurements, given the unknown inputs.

Their covariance is F + s² G, with a factor s that is itself unknown: the size of the noise or of
the discrepancy if that is inferred, and else that of the surrogate's error, which differs much from
place to place. One rotation makes both F and G diagonal, so s is summed out on a grid.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._basis.basis import row_blocks
from .._expansion.data import Contents
from .._plain_data import storable
from .._types import Floats
from .coverage_check import Rotation, widening
from .errors import Readings, SurrogateError
from .measurements import Measurements

# The three sources of error, by the names that the summary prints.
NOISE = "noise"
DISCREPANCY = "discrepancy"
SURROGATE = "surrogate"
# At any one point the surrogate's error may be larger than on average. The logarithm of the factor
# on it has a half-normal prior of this scale.
_LOG_FACTOR_SCALE = 0.5
# An inferred size has a log-uniform prior on this range, in standard deviations of the outputs.
_INFERRED_RANGE = (1e-5, 10.0)
# The limit on the nodes of the grid over which an inferred size is summed out.
_MOST_NODES = 200
# The value that an inferred size is given in the coverage check, which runs before it is known.
_NOMINAL_SIZE = 0.02
# The size of a block of points, in numbers, when residuals are computed.
_BLOCK_ENTRIES = 2**22


def _is_inferred(given: Any, what: str) -> bool:
    if isinstance(given, str) and given != "infer":
        raise ValueError(
            f"{what} must be a standard deviation, a covariance or 'infer'; got {given!r}."
        )
    return isinstance(given, str)


def _scatter_of_repeats(measurements: Measurements, spreads: Floats) -> Floats:
    """Estimate each measurement's noise from the scatter among repeated experiments."""
    experiments, outputs = measurements.places
    setting = measurements.settings.of_experiment
    # A group holds the measurements of one output at one setting.
    keys = setting[experiments] * measurements.values.shape[1] + outputs
    _, group = np.unique(keys, return_inverse=True)
    values = measurements.values[experiments, outputs] / spreads
    group_means = np.bincount(group, values) / np.bincount(group)
    sum_of_squares = np.square(values - group_means[group]).sum()
    if not sum_of_squares > 1e-24 * (values @ values):
        problem = "Noise and discrepancy can be inferred together only from repeated experiments"
        raise ValueError(f"{problem} that differ. Give one of the two.")
    degrees_of_freedom = len(group) - group.max() - 1
    return spreads * np.sqrt(sum_of_squares / degrees_of_freedom)


@storable("likelihood")
class Likelihood:
    """The log likelihood, called on rows of the unknown inputs.

    `sources` holds the covariance of the readings from each source of error. `scaled` names the
    source with the unknown factor s, and `factors` holds the nodes of the grid for s.
    """

    def __init__(
        self,
        contents: Contents,
        measurements: Measurements,
        spreads: Floats,
        noise: Any,
        discrepancy: Any,
    ) -> None:
        """An inferred size is a multiple of `spreads`, which has an entry for each measurement."""
        given = {NOISE: noise, DISCREPANCY: discrepancy}
        inferred = [what for what, value in given.items() if _is_inferred(value, what)]
        sizes = {
            what: spreads if what in inferred else measurements.uncertainty(value, contents, what)
            for what, value in given.items()
        }
        if len(inferred) > 1:
            sizes[NOISE] = _scatter_of_repeats(measurements, spreads)
        self._sizes = {
            what: size if size.ndim == 1 else np.sqrt(size.diagonal())
            for what, size in sizes.items()
        }
        error = SurrogateError.of(contents)
        units = np.hypot(self._sizes[NOISE], error.deviations[measurements.places.outputs])
        readings = Readings(measurements, contents, error, units)
        self._readings = readings
        self.sources = {
            NOISE: readings.noise_covariance(sizes[NOISE]),
            DISCREPANCY: readings.discrepancy_covariance(sizes[DISCREPANCY]),
            SURROGATE: readings.surrogate_covariance(error, contents),
        }
        self.inferred = inferred
        self.scaled = inferred[-1] if inferred else SURROGATE
        nominal = self.sources[DISCREPANCY] + self.sources[NOISE]
        nominal += (_NOMINAL_SIZE**2 - 1) * self.sources[self.scaled] if inferred else 0
        rotation = Rotation.of(nominal, self.sources[SURROGATE])
        factor = widening(contents, readings, error, rotation)
        self.sources[SURROGATE] *= factor**2
        if inferred:
            self._diagonalise(None)
        else:
            self._diagonalise(replace(rotation, scaled=rotation.scaled * factor**2))
        self._compose_linear_maps(contents)

    def _diagonalise(self, rotation: Rotation | None) -> None:
        """Set up the grid for s, with the precisions and the log constant at each node.

        If s scales the surrogate's error, the `rotation` of the coverage check is used again.
        If s is an inferred size, that is None.
        """
        scaled = self.sources[self.scaled]
        n_readings = len(self._readings.values)
        if rotation:
            scores = np.linspace(0, 4, 9) if scaled.any() else np.zeros(1)
            self.factors = np.exp(_LOG_FACTOR_SCALE * scores)
            log_prior = -np.square(scores) / 2
        else:
            # The posterior of log s narrows with the root of the number of readings.
            smallest, largest = _INFERRED_RANGE
            n_nodes = np.log(largest / smallest) * max(n_readings, 9) ** 0.5
            self.factors = np.geomspace(smallest, largest, min(int(n_nodes), _MOST_NODES))
            others = [matrix for what, matrix in self.sources.items() if what != self.scaled]
            rotation = Rotation.of(np.sum(others, axis=0), scaled)
            log_prior = np.zeros_like(self.factors)
        self._rotation = rotation.matrix
        self._precisions = rotation.precisions(self.factors)
        self._log_masses = log_prior - np.logaddexp.reduce(log_prior)
        log_jacobian = np.linalg.slogdet(self._rotation).logabsdet - self._readings.log_units
        log_normalisers = np.log(self._precisions / (2 * np.pi)).sum(axis=0) / 2
        self._constants = self._log_masses + log_normalisers + log_jacobian

    def _compose_linear_maps(self, contents: Contents) -> None:
        """Build one matrix from the surrogate's values at all settings to the rotated readings.

        A field's loadings become part of it, unless bounds make its outputs nonlinear.
        """
        readings = self._readings
        measured = np.unique(readings.of_outputs.indices)
        self._contents = contents.select_outputs(measured)
        matrix = readings.of_outputs[:, measured]
        self._targets = readings.values
        loadings = self._contents.loadings
        if loadings and not self._contents.has_bounds:
            self._contents = replace(self._contents, loadings=None, output_names=())
            self._targets = readings.values - matrix @ loadings.offsets
            matrix = matrix @ loadings.matrix
        if not isinstance(matrix, np.ndarray):
            matrix = matrix.toarray()
        n_settings = len(readings.conditions.values)
        by_setting = np.zeros((len(matrix), n_settings, matrix.shape[1]))
        by_setting[np.arange(len(matrix)), readings.setting] = matrix
        self._matrix = by_setting.reshape(len(matrix), -1).T @ self._rotation
        self._targets = self._targets @ self._rotation

    def residuals(self, unknown: Floats) -> Floats:
        """Return the rotated readings minus their predictions, in a row for each point."""
        residuals = []
        conditions = self._readings.conditions
        entries_per_point = len(self._matrix) + len(conditions.values) * len(self._contents.names)
        for block in row_blocks(len(unknown), entries_per_point, _BLOCK_ENTRIES):
            X = conditions.rows(unknown[block])
            values = self._contents.evaluate(X.reshape(-1, X.shape[2])).reshape(len(X), -1)
            residuals.append(self._targets - values @ self._matrix)
        return np.vstack(residuals)

    def _log_joint(self, unknown: Floats) -> Floats:
        """Return the log probability of the readings and s, for each point and each node."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(self.residuals(unknown)) @ self._precisions
        return self._constants - np.fmin(squares, 1e300) / 2

    def __call__(self, unknown: Floats) -> Floats:
        log_joint = self._log_joint(unknown)
        peak = log_joint.max(axis=1)
        # This is a log-sum-exp over the nodes, with a floor that avoids underflow.
        masses = np.exp(np.maximum(log_joint - peak[:, None], -50))
        return peak + np.log(masses.sum(axis=1))

    def median_node(self, samples: Floats) -> int:
        """Return the position in `factors` of the posterior median of s."""
        log_joint = self._log_joint(samples)
        masses = np.exp(log_joint - log_joint.max(axis=1, keepdims=True))
        posterior = (masses / masses.sum(axis=1, keepdims=True)).mean(axis=0)
        return int(np.searchsorted(np.cumsum(posterior), 0.5))

    def sizes(self, samples: Floats) -> dict[str, Floats]:
        """Return each measurement's noise and discrepancy, whether given or inferred."""
        factor = self.factors[self.median_node(samples)]
        return {
            what: size * (factor if what == self.scaled else 1)
            for what, size in self._sizes.items()
        }

    def misfit_p_value(self, samples: Floats) -> float:
        """Return the probability that errors alone leave a larger misfit than the best sample's."""
        squares = (np.square(self.residuals(samples)) @ self._precisions).min(axis=0)
        return float(np.exp(self._log_masses) @ chdtrc(len(self._targets), squares))

    def shares(self, samples: Floats, prior_cdf: Floats, importance: Floats) -> dict[str, float]:
        """Return the share of the inputs' posterior variance that each source of error causes.

        Each input's variance is split as for a linear model. The inputs are then averaged, with
        `importance` as their weights. `prior_cdf` holds the prior's CDF at the samples.
        """
        node = self.median_node(samples)
        residuals = self.residuals(samples)
        centred = prior_cdf - prior_cdf.mean(axis=0)
        gains = centred.T @ residuals * self._precisions[:, node]
        gains = gains @ self._rotation.T
        variances = np.array([np.vecdot(gains @ matrix, gains) for matrix in self.sources.values()])
        variances[list(self.sources).index(self.scaled)] *= self.factors[node] ** 2
        shares = variances / (variances.sum(axis=0) + 1e-300) @ importance
        return dict(zip(self.sources, shares / (shares.sum() or 1), strict=True))
