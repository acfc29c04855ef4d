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
from .._fitting.record import FitRecord
from .._plain_data import storable
from .._types import Floats
from .coverage_check import Rotation, widening
from .errors import Readings, SurrogateError
from .measurements import Measurements

NOISE = "noise"
DISCREPANCY = "discrepancy"
SURROGATE = "surrogate"
# At one point the surrogate's error may be larger still: its logarithm is half-normal, this wide.
_SPREAD = 0.5
_INFERRED_RANGE = (1e-5, 10.0)  # of the outputs' standard deviations, evenly in the logarithm
_MOST_NODES = 200
_NOMINAL = 0.02  # such a size, before it is known


def _is_inferred(given: Any, what: str) -> bool:
    if isinstance(given, str) and given != "infer":
        raise ValueError(
            f"{what} must be a standard deviation, a covariance or 'infer'; got {given!r}."
        )
    return isinstance(given, str)


def _scatter_of_repeats(measurements: Measurements, spreads: Floats) -> Floats:
    experiments, outputs = measurements.places
    setting = measurements.settings[1]
    cell = np.unique(
        setting[experiments] * measurements.values.shape[1] + outputs, return_inverse=True
    )[1]
    values = measurements.values[experiments, outputs] / spreads
    squares = np.square(values - (np.bincount(cell, values) / np.bincount(cell))[cell]).sum()
    if not squares > 1e-24 * (values @ values):
        problem = "Noise and discrepancy can be inferred together only from repeated experiments"
        raise ValueError(f"{problem} that differ. Give one of the two.")
    return spreads * np.sqrt(squares / (len(cell) - cell.max() - 1))


@storable("likelihood")
class Likelihood:
    def __init__(
        self,
        record: FitRecord,
        measurements: Measurements,
        spreads: Floats,
        noise: Any,
        discrepancy: Any,
    ) -> None:
        """`spreads` is the shape, over the measurements, of a noise that is inferred."""
        contents = record.contents
        given = {NOISE: noise, DISCREPANCY: discrepancy}
        inferred = [what for what, value in given.items() if _is_inferred(value, what)]
        sizes = {
            k: spreads if k in inferred else measurements.uncertainty(v, contents, k)
            for k, v in given.items()
        }
        if len(inferred) > 1:
            sizes[NOISE] = _scatter_of_repeats(measurements, spreads)
        self._sizes = {k: v if v.ndim == 1 else np.sqrt(v.diagonal()) for k, v in sizes.items()}
        error = SurrogateError.of(record)
        units = np.hypot(self._sizes[NOISE], error.deviations[measurements.places[1]])
        self._readings = readings = Readings(measurements, contents, error, units)
        self.sources = {
            NOISE: readings.of_noise(sizes[NOISE]),
            DISCREPANCY: readings.of_bias(sizes[DISCREPANCY]),
            SURROGATE: readings.of_surrogate(error, contents),
        }
        self.inferred = inferred
        self.scaled = inferred[-1] if inferred else SURROGATE
        nominal = self.sources[DISCREPANCY] + self.sources[NOISE]
        nominal += (_NOMINAL**2 - 1) * self.sources[self.scaled] if inferred else 0
        rotation = Rotation.of(nominal, self.sources[SURROGATE])
        factor = widening(contents, readings, error, rotation)
        self.sources[SURROGATE] *= factor**2
        self._diagonalise(
            None if inferred else replace(rotation, scaled=rotation.scaled * factor**2)
        )
        self._fold_in(contents)

    def _diagonalise(self, rotation: Rotation | None) -> None:
        scaled = self.sources[self.scaled]
        count = len(self._readings.values)
        if rotation:
            scores = np.linspace(0, 4, 9) if scaled.any() else np.zeros(1)
            self.factors = np.exp(_SPREAD * scores)
            logs = -np.square(scores) / 2
        else:
            n_nodes = np.log(_INFERRED_RANGE[1] / _INFERRED_RANGE[0]) * max(count, 9) ** 0.5
            self.factors = np.geomspace(*_INFERRED_RANGE, min(int(n_nodes), _MOST_NODES))
            others = [matrix for what, matrix in self.sources.items() if what != self.scaled]
            rotation = Rotation.of(np.sum(others, axis=0), scaled)
            logs = 0 * self.factors
        self._rotation = rotation.matrix
        self._precisions = rotation.precisions(self.factors)
        self._log_masses = logs - np.logaddexp.reduce(logs)
        constant = np.linalg.slogdet(self._rotation)[1] - self._readings.log_units
        logs = np.log(self._precisions / (2 * np.pi)).sum(axis=0) / 2
        self._constants = self._log_masses + logs + constant

    def _fold_in(self, contents: Contents) -> None:
        """Go from the polynomials to the readings in one product, unless bounds stand between."""
        readings = self._readings
        seen = np.unique(readings.of_outputs.indices)
        self._contents = contents.select_outputs(seen)
        matrix = readings.of_outputs[:, seen]
        self._targets = readings.values
        if (loadings := self._contents.loadings) and not self._contents.has_bounds:
            self._contents = replace(self._contents, loadings=None, output_names=())
            self._targets = readings.values - matrix @ loadings.offsets
            matrix = matrix @ loadings.matrix
        matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        n_settings = len(readings.conditions.values)
        spread = np.zeros((len(matrix), n_settings, matrix.shape[1]))
        spread[np.arange(len(matrix)), readings.setting] = matrix
        self._matrix = spread.reshape(len(matrix), -1).T @ self._rotation
        self._targets = self._targets @ self._rotation

    def residuals(self, unknown: Floats) -> Floats:
        """Return what the readings leave over, rotated, in a row for each point."""
        found = []
        conditions = self._readings.conditions
        for block in row_blocks(
            len(unknown),
            len(self._matrix) + len(conditions.values) * len(self._contents.names),
            2**22,
        ):
            X = conditions.rows(unknown[block])
            values = self._contents.evaluate(X.reshape(-1, X.shape[2])).reshape(len(X), -1)
            found.append(self._targets - values @ self._matrix)
        return np.vstack(found)

    def _by_factor(self, unknown: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(self.residuals(unknown)) @ self._precisions
        return self._constants - np.fmin(squares, 1e300) / 2

    def __call__(self, unknown: Floats) -> Floats:
        logs = self._by_factor(unknown)
        peak = logs.max(axis=1)
        return peak + np.log(np.exp(np.maximum(logs - peak[:, None], -50)).sum(axis=1))

    def likeliest_factor(self, samples: Floats) -> int:
        logs = self._by_factor(samples)
        masses = np.exp(logs - logs.max(axis=1, keepdims=True))
        return int(
            np.searchsorted(
                np.cumsum((masses / masses.sum(axis=1, keepdims=True)).mean(axis=0)), 0.5
            )
        )

    def sizes(self, samples: Floats) -> dict[str, Floats]:
        """Return each measurement's noise and discrepancy, be they given or inferred."""
        factor = self.factors[self.likeliest_factor(samples)]
        return {k: v * (factor if k == self.scaled else 1) for k, v in self._sizes.items()}

    def chance_of_the_misfit(self, samples: Floats) -> float:
        """Return the probability that errors alone leave as much as the best sample does."""
        squares = (np.square(self.residuals(samples)) @ self._precisions).min(axis=0)
        return float(np.exp(self._log_masses) @ chdtrc(len(self._targets), squares))

    def shares(self, samples: Floats, levels: Floats, importance: Floats) -> dict[str, float]:
        """Split each input's error among the sources, as for a linear model, and average those."""
        node = self.likeliest_factor(samples)
        residuals = self.residuals(samples)
        gains = (levels - levels.mean(axis=0)).T @ residuals * self._precisions[:, node]
        gains = gains @ self._rotation.T
        parts = np.array([np.vecdot(gains @ matrix, gains) for matrix in self.sources.values()])
        parts[list(self.sources).index(self.scaled)] *= self.factors[node] ** 2
        shares = parts / (parts.sum(axis=0) + 1e-300) @ importance
        return dict(zip(self.sources, shares / (shares.sum() or 1), strict=True))
