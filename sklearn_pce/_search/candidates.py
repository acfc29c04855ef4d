"""Choose among candidate bases with `GridSearchCV`, and keep the record."""

import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

from .._indices.index_set import IndexSet
from .._linalg.system import TIED_ERRORS, Solution
from .._runs.folds import Folds
from .._runs.output import Output
from .._threads import threads_for
from .._types import Floats, Ints
from .._warnings import FILTERS_LOCK, unlocked
from .base import Fit, Labelled, Labels, Method
from .skill import as_constant, shows_skill

_CLEARLY_WORSE = 1.2  # in mean square; errors of nested bases differ by less by chance
_PASSED_OVER = 1e150  # a finite loss, as scikit-learn warns of others
_LEAP = 16  # while the error falls this fast, the next round makes up for a smaller basis missed


class Candidates:
    """The bases tried in one fit. All meet the same folds, and none is solved twice."""

    def __init__(self, method: Method, output: Output, n_jobs: int | None, verbose: int) -> None:
        self.method = method
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.history: list[Labels] = []
        self._solutions: dict[bytes, Solution] = {}
        self._of_folds: dict[tuple[bytes, bytes], Solution] = {}  # this round's, by their samples
        self.filters: Any = None  # those of warnings, if their lock is held
        self._round: list[Labelled] = []
        self._earlier: Fit | None = None
        self.best: Fit
        self._best_row: Labels = {}

    def solve(self, terms: IndexSet, samples: Ints | None = None) -> Solution:
        key = terms.keys.tobytes()
        if samples is not None and len(samples) < self.output.n_samples:
            if (of_fold := (key, samples.tobytes())) not in self._of_folds:
                part = self.output.within(samples, Folds.none(len(samples)))
                self._of_folds[of_fold] = self.method.solve(part, terms)
            return self._of_folds[of_fold]
        if key not in self._solutions:
            with threads_for(len(terms) * self.output.n_rows):
                rival = self.leader if self._solutions else None
                solution = self.method.solve_after(self.output, terms, self._earlier, rival)
            self._solutions[key] = solution
        return self._solutions[key]

    @property
    def leader(self) -> Solution:
        """The best solution so far, also within a round."""
        return min(self._solutions.values(), key=lambda one: one.loss)

    def choose(self, bases: Iterable[Labelled], earlier: Fit | None = None, most: int = 0) -> Fit:
        """Return the best. After an `earlier` fit, the `most` bases are built only as needed."""
        self._earlier = earlier if self.method.validates_itself else None
        self._round = [] if self._earlier else list(bases)
        self._pending = iter(bases if self._earlier else [])
        order = list(range(len(self._round) or most))
        if self._earlier and self._best_row["n_expansions"] == most:
            order.insert(0, order.pop())  # the largest has won before
        grid = self._grid_search(order)
        errors = dict(zip(order, -grid.cv_results_["mean_test_score"], strict=True))
        tried = [k for k in sorted(order) if errors[k] < _PASSED_OVER]
        rows = {k: self._record(*self._round[k], errors[k]) for k in tried}
        terms = self._round[best := grid.best_params_["number"]][0]
        row = rows[best]
        solution = replace(self.solve(terms), cv_error=row["cv_error"])
        if not self.method.validates_itself:
            solution = replace(solution, residuals=self._residuals(terms))
        if self.method.may_give_way and not shows_skill(self.output, solution.loss, len(terms)):
            solution = as_constant(self.output, solution)
        fit = Fit(terms, solution)
        row |= {"n_nonzero": len(fit.support()[0]), "cv_error": fit.error}
        if not self._best_row or fit.loss < self.best.loss * (1 - TIED_ERRORS):
            self.best = fit
            self._best_row = row
        return fit

    def _residuals(self, terms: IndexSet) -> Floats:
        """Folds that the grid search solved in other processes are solved again."""
        found = self.output.held_out_residuals(terms, lambda train: self.solve(terms, train).coef)
        self._of_folds.clear()
        return found

    def worth_solving(self, number: int) -> IndexSet | None:
        """Pass a basis over after a smaller one was clearly worse, or the largest far better."""
        if self._earlier:
            known = (self._solutions.get(terms.keys.tobytes()) for terms, _ in self._round)
            losses = np.array([self._earlier.loss, *(s.loss if s else np.nan for s in known)])
            before = losses[: number + 1]
            has_risen = (before[1:] > _CLEARLY_WORSE * np.fmin.accumulate(before)[:-1]).any()
            if has_risen or (len(losses) > number + 2 and _LEAP * losses[-1] < losses[0]):
                return None
        self._round += islice(self._pending, max(0, number + 1 - len(self._round)))
        return self._round[number][0] if number < len(self._round) else None

    def _grid_search(self, order: list[int]) -> GridSearchCV:
        samples = np.arange(self.output.n_samples)
        once = self.method.validates_itself
        grid = GridSearchCV(
            _Candidate(self, 0),
            {"number": order},
            cv=[(samples, samples)] if once else self.output.runs.folds.splits(),
            n_jobs=1 if once else self.n_jobs,
            refit=False,
            error_score="raise",
        )
        settings = {"enable_metadata_routing": False, "skip_parameter_validation": once}
        with config_context(**settings):
            if not once:
                return grid.fit(samples[:, None])
            # While the lock is held, no work may go to another thread, as it would under Dask.
            with parallel_config(backend="sequential"), FILTERS_LOCK:
                self.filters = warnings.filters
                return grid.fit(samples[:, None])

    def _record(self, terms: IndexSet, labels: Labels, error: float) -> Labels:
        solution = self._solutions.get(terms.keys.tobytes())
        n_terms = len(terms)
        n_nonzero = np.nan if solution is None else 1 + int(np.count_nonzero(solution.coef[1:]))
        if solution is not None and self.method.validates_itself:
            error = solution.cv_error
        row = labels | {"n_terms": n_terms, "n_nonzero": n_nonzero, "cv_error": float(error)}
        self.history.append(row | (solution.details if solution else {}) | {"selected": False})
        report(self.verbose, row)
        return self.history[-1]

    @property
    def is_done(self) -> bool:
        """Whether the best error is round-off or within `tol`, so that the search can end."""
        return self.output.is_good_enough(self.best.error)

    def result(self, n_iter: int = 1) -> Fit:
        """Return the best fit seen, with the history."""
        self._best_row["selected"] = True
        return replace(self.best, history=self.history, n_iter=n_iter)


def report(verbose: int, row: Labels) -> None:
    """Print one line of progress. Errors are relative, as the output is standardised."""
    if verbose:
        settings = ", ".join(f"{key}={value}" for key, value in row.items() if key != "cv_error")
        print(f"[PCE] {settings}: relative CV error {np.sqrt(row['cv_error']):.3g}", flush=True)


class _Candidate(BaseEstimator):
    """One basis, as an estimator whose X holds sample numbers.

    So a sample's value, weight and derivatives all follow it into its fold.
    """

    def __init__(self, candidates: Candidates, number: int) -> None:
        self.candidates = candidates
        self.number = number

    def __sklearn_clone__(self) -> "_Candidate":
        return _Candidate(self.candidates, self.number)  # all share one record

    def fit(self, X: Ints, y: None = None) -> "_Candidate":
        self.terms_ = self.candidates.worth_solving(self.number)
        filters = self.candidates.filters  # let go of, so that threads can solve at once
        with nullcontext() if filters is None else unlocked(filters):
            if self.terms_ is not None:
                self.solution_ = self.candidates.solve(self.terms_, X[:, 0])
        return self

    def score(self, X: Ints, y: None = None) -> float:
        if self.terms_ is None:
            return -_PASSED_OVER
        if self.candidates.method.validates_itself:
            return -self.solution_.loss
        output = self.candidates.output
        samples = X[:, 0]
        z = output.runs.z[:, samples]
        predicted = output.runs.evaluate(self.terms_, self.solution_.coef, z)
        weighted_residuals = predicted - output.y[samples]
        weights = output.runs.weights
        # Scaled so that the mean over folds is the mean over samples.
        return (
            -(weights[samples] @ weighted_residuals**2) / (output.runs.folds.test @ weights).mean()
        )
