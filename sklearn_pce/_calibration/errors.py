"""The covariance of the measurements, from their noise, the simulator's bias and the surrogate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import svd
from scipy.spatial.distance import cdist

from .._basis.standardiser import Standardiser
from .._expansion.data import Contents
from .._fitting.record import FitRecord
from .._linalg.scaling import norms
from .._plain_data import storable
from .._types import Floats, Ints
from .measurements import Measurements

_MOST_PER_EXPERIMENT = 400  # more measurements of a field are projected on its leading patterns
# the second takes some seconds to factorise
_MOST_PATTERNS = 100
_MOST_MEASUREMENTS = 3000
_MEMORY = 1.5  # standard deviations of the conditions, over which the surrogate's error changes


@dataclass(frozen=True, eq=False)
class SurrogateError:
    """Its covariance across outputs is ``roots.T @ roots``, plus the squares of `deviations`."""

    roots: Floats
    deviations: Floats
    runs: tuple[Floats, Floats] | None  # their inputs and residuals, one for each of the roots
    weight: float  # of one run's squared residual in that covariance

    @classmethod
    def of(cls, record: FitRecord) -> "SurrogateError":
        contents = record.contents
        runs = record.runs.sample() if record.runs else None
        residuals = np.zeros((1, contents.n_outputs))
        lost = np.zeros(contents.n_outputs)
        if runs:
            residuals = runs[1]
        elif held_out := contents.held_out:
            residuals = contents.clipped_outputs(held_out.observed) - contents.clipped_outputs(
                held_out.predicted
            )
            lost = contents.loadings.lost if contents.loadings else lost
        sizes = norms(residuals, 0) + 1e-300
        share = _shrinkage(residuals / sizes)
        n_runs = len(residuals)
        weight = (1 - share) / n_runs
        return cls(
            residuals * weight**0.5, np.hypot(sizes * (share / n_runs) ** 0.5, lost), runs, weight
        )


def _shrinkage(unit: Floats) -> float:
    """Return the share of the correlations that is chance (Ledoit and Wolf, 2004)."""
    squares = np.square(unit)
    products = unit @ unit.T
    correlations = np.square(products).sum() - np.square(squares.sum(axis=0)).sum()
    scatter = (
        np.square(products.diagonal()).sum() - np.square(squares).sum() - correlations / len(unit)
    )
    return float(np.clip(scatter / correlations, 0, 1)) if correlations > 1e-9 else 1.0


@storable("readings")
class Readings:
    """What the likelihood looks at: the measurements, or for a large field some sums of them."""

    def __init__(
        self, measurements: Measurements, contents: Contents, error: SurrogateError, units: Floats
    ) -> None:
        """`units` are the measurements' rough standard deviations."""
        experiments, outputs = measurements.places
        blocks: list[Any] = []
        for experiment in np.unique(experiments).tolist():
            own = experiments == experiment
            blocks.append(sparse.diags_array(1 / units[own]))
            if own.sum() > _MOST_PER_EXPERIMENT and contents.loadings:
                patterns = _patterns(contents, error, outputs[own], units[own])
                blocks[-1] = sparse.csr_array(patterns / units[own])
        self.matrix = sparse.csr_array(sparse.block_diag(blocks))  # (n_readings, n_measurements)
        if (count := self.matrix.shape[0]) > _MOST_MEASUREMENTS:
            raise ValueError(
                f"observed has {count:,} measurements, and the limit is {_MOST_MEASUREMENTS:,}. "
                "Average repeated ones, or fit a curve or a map with FieldPCERegressor."
            )
        self.log_units = float(np.log(units).sum()) if count == len(units) else 0.0
        self.conditions, of_experiment = measurements.settings
        self.setting = np.repeat(
            of_experiment[np.unique(experiments)], [b.shape[0] for b in blocks]
        )
        entries = np.ones(len(outputs)), (np.arange(len(outputs)), outputs)
        self._to_outputs = sparse.csr_array(entries, shape=(len(outputs), contents.n_outputs))
        self.of_outputs = self.matrix @ self._to_outputs
        self.values = self.matrix @ measurements.values[experiments, outputs]

    def of_noise(self, given: Floats) -> Floats:
        if given.ndim > 1:
            return self.matrix @ (self.matrix @ given).T
        return _product(self.matrix * given)

    def of_bias(self, given: Floats) -> Floats:
        """Repeating an experiment repeats the simulator's bias, and so does not average it away."""
        same = self.setting[:, None] == self.setting
        if given.ndim == 1:
            return _product((self.matrix * given) @ self._to_outputs) * same
        return self.of_noise(given)

    def of_surrogate(self, error: SurrogateError, contents: Contents) -> Floats:
        roots = self.of_outputs @ error.roots.T
        known = self.conditions.inputs
        X = np.zeros((len(self.conditions.values), len(known) + 1))
        standardise = Standardiser(
            [contents.marginals[j] for j in known],
            [contents.names[j] for j in known],
            np.arange(len(known)),
        )
        X[:, 1:] = standardise(self.conditions.values).T
        likeness = np.exp(-cdist(X, X) / _MEMORY)[np.ix_(self.setting, self.setting)]
        return (roots @ roots.T + _product(self.of_outputs * error.deviations)) * likeness


def _product(roots: Any) -> Floats:
    roots = sparse.csr_array(roots)
    if roots.nnz > 10 * roots.shape[0]:
        roots = roots.toarray()
        return roots @ roots.T
    return (roots @ roots.T).toarray()


def _patterns(contents: Contents, error: SurrogateError, outputs: Ints, units: Floats) -> Floats:
    """Return orthonormal rows that span the field's components, and then its leading errors."""
    assert contents.loadings
    own = svd(contents.loadings.matrix[outputs].T / units, full_matrices=False)[2]
    rest = error.roots[:, outputs] / units
    rest -= rest @ own.T @ own
    _, sizes, others = svd(rest, full_matrices=False)
    # A few smooth shapes more leave room to see the noise, and a misfit.
    waves = np.cos(np.pi * np.outer(np.arange(_MOST_PATTERNS), np.linspace(0, 1, len(outputs))))
    stacked = np.vstack([own, others[sizes > 1e-6][: _MOST_PATTERNS // 2], waves])
    return np.linalg.qr(stacked[: len(own) + _MOST_PATTERNS].T)[0].T
