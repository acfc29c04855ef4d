"""The probability of the measurements, given the unknown inputs.

Their covariance is F + s² G, with a factor s that is itself unknown: the size of the noise or of
the discrepancy if that is inferred, and else that of the surrogate's error, which differs much from
place to place. One rotation makes both F and G diagonal, so s is summed out on a grid.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from .._basis.basis import row_blocks
from .._expansion.data import Contents
from .._linalg.scaling import root_mean_squares
from .._plain_data import storable
from .._types import Bools, Floats
from .coverage_check import Rotation, widening
from .errors import Readings, SurrogateError
from .measurements import Measurements, deviations_of
from .repeats import Scatter, levels_of
from .track import Track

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


def log_sum(log_joint: Floats) -> Floats:
    """Return the log-sum-exp of each row, with a floor that avoids underflow."""
    peak = log_joint.max(axis=1)
    masses = np.exp(np.maximum(log_joint - peak[:, None], -50))
    return peak + np.log(masses.sum(axis=1))


@storable("likelihood")
class Likelihood:
    """The probability of the readings, for one form of their covariance.

    `sources` holds the covariance of the readings from each source of error. `scaled` names the
    source with the unknown factor s, and `factors` holds the nodes of the grid for s.
    """

    length = 0.0  # over which the scaled source is correlated; zero if it is independent
    has_levels = False  # whether repeats gave each output its own noise
    surrogate_widening = 1.0  # by the coverage check
    _noise_widening = 1.0  # for the uncertainty of those levels
    least_factor = _INFERRED_RANGE[0]  # of an inferred size, which repeats may raise
    _projection: Any = None  # from the surrogate's values to the readings, if it is kept apart

    def __init__(
        self,
        contents: Contents,
        measurements: Measurements,
        error: SurrogateError,
        spreads: Floats,
        drawn: Floats,
        given: dict[str, Any],
        track: Track | None,
    ) -> None:
        """`given` holds the user's noise and discrepancy, and `drawn` some draws from the prior.

        An inferred size is a multiple of `spreads`, which has an entry for each measurement.
        """
        inferred = [what for what, value in given.items() if _is_inferred(value, what)]
        self.inferred = inferred
        self.scaled = inferred[-1] if inferred else SURROGATE
        sizes = {
            what: spreads if what in inferred else measurements.uncertainty(value, contents, what)
            for what, value in given.items()
        }
        if NOISE in inferred:
            sizes[NOISE] = self._learn_from_repeats(measurements, contents, spreads, track)
        self._sizes = {what: deviations_of(size) for what, size in sizes.items()}
        self.is_independent = all(
            isinstance(size, np.ndarray) and size.ndim == 1 for size in sizes.values()
        )
        units = np.hypot(self._sizes[NOISE], error.deviations[measurements.places.outputs])
        may_drift = bool(track and inferred)
        readings = Readings(measurements, contents, error, units, drawn, may_drift)
        self._readings = readings
        self.sources = {
            NOISE: readings.noise_covariance(sizes[NOISE]),
            DISCREPANCY: readings.discrepancy_covariance(sizes[DISCREPANCY]),
            SURROGATE: readings.surrogate_covariance(error, contents),
        }
        nominal = self.sources[DISCREPANCY] + self.sources[NOISE]
        size = self.least_factor if self.has_levels and self.scaled == NOISE else _NOMINAL_SIZE
        nominal += (size**2 - 1) * self.sources[self.scaled] if inferred else 0
        rotation = Rotation.of(nominal, self.sources[SURROGATE])
        factor = widening(contents, readings, error, rotation)
        self.sources[SURROGATE] *= factor**2
        self.surrogate_widening = factor
        if inferred:
            self._diagonalise(None)
        else:
            self._diagonalise(replace(rotation, scaled=rotation.scaled * factor**2))
        self._compose_linear_maps(contents)
        self._rotate()

    def _learn_from_repeats(
        self, measurements: Measurements, contents: Contents, spreads: Floats, track: Track | None
    ) -> Floats:
        """Return each measurement's noise, up to the factor s if that scales it."""
        scatter = Scatter.of(measurements, spreads)
        if self.scaled != NOISE and not scatter.pooled:
            problem = (
                "Noise and discrepancy can be inferred together only from repeated experiments"
            )
            raise ValueError(f"{problem} that differ. Give one of the two.")
        levels = levels_of(scatter, contents.has_separate_units, track)
        if levels is None:
            return spreads if self.scaled == NOISE else spreads * scatter.pooled
        self.has_levels = True
        self._noise_widening = levels.widening
        shares = levels.deviations[measurements.places.outputs] * levels.widening
        if self.scaled != NOISE:
            return spreads * shares
        # A misfit may still raise these levels together, but s must not undo their widening.
        self.least_factor = float(root_mean_squares(shares))
        return spreads * shares / self.least_factor

    @property
    def n_readings(self) -> int:
        return len(self._readings.values)

    def drifting(self, track: Track, length: float, shares: Sequence[float]) -> Iterator[Self]:
        """Yield copies in which the scaled source drifts, but for each of these `shares` of it."""
        readings = self._readings
        drift = readings.drift_covariance(self._sizes[self.scaled], track, length)
        for share in shares:
            other = copy(self)
            other.length = length
            scaled = share * self.sources[self.scaled] + (1 - share) * drift
            other.sources = self.sources | {self.scaled: scaled}
            other._diagonalise(None)
            other._rotate()
            yield other

    def weighted(self, probability: float) -> Self:
        """Return a copy that has this prior probability, as a part of a mixture."""
        other = copy(self)
        other._constants = self._constants + np.log(probability)
        return other

    def on_nodes(self, is_kept: Bools) -> Self:
        """Return a copy that sums s over fewer nodes."""
        other = copy(self)
        other.factors = self.factors[is_kept]
        other._precisions = self._precisions[:, is_kept]
        other._log_masses = self._log_masses[is_kept]
        other._constants = self._constants[is_kept]
        return other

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
            smallest = self.least_factor
            largest = _INFERRED_RANGE[1] * max(smallest, 1)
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
        """Build the map from the surrogate's values at all settings to the readings.

        A field's loadings become part of it, unless bounds make its outputs nonlinear.
        """
        readings = self._readings
        measured = np.unique(readings.of_outputs.indices)
        self._contents = contents.select_outputs(measured)
        matrix = readings.of_outputs[:, measured]
        targets = readings.values
        loadings = self._contents.loadings
        if loadings and not self._contents.has_bounds:
            self._contents = replace(self._contents, loadings=None, output_names=(), grid=None)
            targets = readings.values - matrix @ loadings.offsets
            matrix = matrix @ loadings.matrix
        entries = sparse.coo_array(matrix)
        n_values = matrix.shape[1]
        places = readings.setting[entries.row] * n_values + entries.col, entries.row
        shape = len(readings.conditions.values) * n_values, self.n_readings
        by_setting = sparse.csr_array((entries.data, places), shape=shape)
        if shape[0] > shape[1]:  # then a sparse product first saves work in the dense one
            self._projection = by_setting
            by_setting = sparse.eye_array(self.n_readings, format="csr")
        self._unrotated = by_setting, targets

    def _rotate(self) -> None:
        matrix, targets = self._unrotated
        self._matrix = matrix @ self._rotation
        self._targets = targets @ self._rotation

    def surrogate_values(self, unknown: Floats) -> Iterator[Floats]:
        """Yield blocks with a row for each point. All copies of this likelihood can share them."""
        conditions = self._readings.conditions
        per_setting = self._contents.n_outputs + len(self._contents.names)
        for block in row_blocks(len(unknown), len(conditions.values) * per_setting, _BLOCK_ENTRIES):
            X = conditions.rows(unknown[block])
            values = self._contents.evaluate(X.reshape(-1, X.shape[2])).reshape(len(X), -1)
            yield values if self._projection is None else values @ self._projection

    def residuals(self, unknown: Floats) -> Floats:
        """Return the rotated readings minus their predictions, in a row for each point."""
        return self._targets - np.vstack([*self.surrogate_values(unknown)]) @ self._matrix

    def log_joint(self, values: Floats) -> Floats:
        """Return the log probability of the readings and s, for each row and each node."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(self._targets - values @ self._matrix) @ self._precisions
        return self._constants - np.fmin(squares, 1e300) / 2

    def median_node(self, samples: Floats) -> int:
        """Return the position in `factors` of the posterior median of s."""
        log_joint = self.log_joint(np.vstack([*self.surrogate_values(samples)]))
        posterior = np.exp(log_joint - log_sum(log_joint)[:, None]).mean(axis=0)
        return int(np.searchsorted(np.cumsum(posterior), 0.5))

    def sizes(self, factor: float) -> dict[str, Floats]:
        """Return each measurement's noise and discrepancy, given or inferred, at this s."""
        sizes = {
            what: size * (factor if what == self.scaled else 1)
            for what, size in self._sizes.items()
        }
        return sizes | {NOISE: sizes[NOISE] / self._noise_widening}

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
