"""The record of a fit: all that an estimator keeps, and all that a study may ask of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._expansion.data import Contents
from .._expansion.expansion import Expansion, contents_of
from .._expansion.uncertainty import error_sizes
from .._indices.index_set import input_keys
from .._linalg.scaling import norms
from .._plain_data import storable
from .._search.posterior import Posterior
from .._types import Bools, Floats, Ints
from .fitted import FittedOutput
from .pickled_error_bars import ErrorBars


@storable("kept runs")
@dataclass(frozen=True, eq=False)
class KeptRuns:
    """The held-out residuals, and enough of the runs to know them again."""

    residuals: Floats  # observed minus predicted, shaped like y; NaN where no fold tested a run
    keys: Ints  # a row for X and a row for y, with a number for each run
    sampled_inputs: Floats | None = None  # only in pickles of earlier releases

    @classmethod
    def of(cls, X: Floats, y: Floats, residuals: Floats) -> "KeptRuns":
        keys = np.array([_keys(X), _keys(y) * 3])
        return cls(residuals, keys)

    def find(self, X: Floats, y: Floats) -> Ints:
        """Return the position of each run among those of the fit, or -1 for a new one."""
        old_x, old_y = self.keys
        new_x = _keys(X)
        places = {key: row for row, key in enumerate((old_x + old_y).tolist())}
        rows = np.array([places.get(key, -1) for key in (new_x + _keys(y) * 3).tolist()])
        changed = np.flatnonzero((rows < 0) & np.isin(new_x, old_x))
        if len(changed):
            remedy = "Pass the runs of the fit as they were, or runs at other inputs."
            raise ValueError(f"Row {changed[0]} of X was in the fit, but with another y. {remedy}")
        return rows


def _keys(rows: Floats) -> Ints:
    """Return a hash of each row."""
    bits = np.ascontiguousarray(rows, dtype=float).reshape(len(rows), -1).view(np.uint32)
    return np.einsum("ij,j->i", bits, input_keys(bits.shape[1]))


@storable("searches")
@dataclass(frozen=True, eq=False)
class Searches:
    """How the terms were chosen. Lists have an entry for each output, or for each component."""

    results: dict[str, Floats]  # a row for each candidate basis
    tolerances: Sequence[Floats] = ()
    cv_errors: Sequence[Floats] = ()  # at each of the tolerances
    gradient_weights: Sequence[Floats] = ()
    n_iter: Sequence[int] = ()
    degrees: Sequence[int] = ()  # of the basis from which the terms were picked

    @classmethod
    def of(cls, fitted: Sequence[FittedOutput]) -> "Searches":
        searches = [output.search for output in fitted]
        rows = [{"target": k} | row for k, search in enumerate(searches) for row in search.history]
        columns = dict.fromkeys(key for row in rows for key in row)
        return cls(
            results={key: np.array([row.get(key, np.nan) for row in rows]) for key in columns},
            tolerances=[search.tolerances for search in searches],
            cv_errors=[search.cv_errors for search in searches],
            n_iter=[search.n_iter for search in searches],
            degrees=[search.basis_degree for search in searches],
            gradient_weights=[search.gradient_weight for search in searches],
        )

    def results_of(self, target: int) -> dict[str, Floats]:
        rows = self.results["target"] == target
        return {key: column[rows] for key, column in self.results.items()}


@storable("errors")
@dataclass(frozen=True, eq=False)
class Errors:
    """The cross-validated errors, each with an entry for each output."""

    squared: Floats
    relative: Floats  # the root mean square, over the output's standard deviation
    comparable: Floats  # in the units in which the outputs are pooled

    @classmethod
    def of_columns(cls, sizes: Floats, spreads: Floats, units: Floats, varies: Bools) -> "Errors":
        """`sizes` are root mean square errors. A column that does not vary has no relative one."""
        return cls(sizes**2, sizes / np.where(varies, spreads, np.inf), sizes / units)

    @property
    def worst_first(self) -> Ints:
        return np.argsort(-self.comparable, kind="stable")


def pooled_error(sizes: Floats, spreads: Floats, units: Floats) -> float:
    """Return the relative error of all columns together, each divided by its unit."""
    return float(norms(sizes / units, 0) / (norms(spreads / units, 0) or 1))


@storable("fit record")
@dataclass(frozen=True, eq=False, kw_only=True)
class FitRecord:
    """A bare expansion has one too, which lacks what only an estimator knows."""

    expansion: Expansion
    shape: tuple[int, ...]  # of one run's outputs
    errors: Errors | None = None
    is_exact: Bools | bool = False
    runs: KeptRuns | None = None
    posteriors: Sequence[Posterior | None] = ()  # by polynomial, where bayes fitted them
    error_bars: ErrorBars | None = None  # only in pickles of earlier releases
    searches: Searches | None = None
    components: Floats | None = None  # of a field, to which the searches then belong
    fine_alone: "FitRecord | None" = None  # if a coarse model helped
    headlines: tuple[str, ...] = ()  # for the summary

    @classmethod
    def of_expansion(cls, expansion: Expansion) -> "FitRecord":
        return cls(expansion=expansion, shape=contents_of(expansion).shape)

    @property
    def contents(self) -> Contents:
        return contents_of(self.expansion)

    @property
    def error_sizes(self) -> Floats | None:
        """The root mean square error of each output, if it is known."""
        return np.sqrt(self.errors.squared) if self.errors else error_sizes(self.contents)

    def held_out_predictions(self, X: Floats, y: Floats, predicted: Floats) -> Floats | None:
        """Replace the predictions of the training runs by held-out ones, if those were kept."""
        if y.size != predicted.size:
            shapes = f"{y.shape}, but the predictions at X have {predicted.shape}"
            raise ValueError(f"y has shape {shapes}.")
        if not self.runs:
            return None
        rows = self.runs.find(X, y)
        known = rows >= 0
        predicted = predicted.copy()
        predicted[known] = y.reshape(predicted.shape)[known] - self.runs.residuals[rows[known]]
        return predicted
