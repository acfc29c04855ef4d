"""Choose among candidate bases with `GridSearchCV`, and keep the record."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
from joblib import parallel_config
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

from .._indices.index_set import IndexSet
from .._linalg.system import TIE, Solution
from .._runs.folds import Folds
from .._runs.output import Output
from .._threads import threads_for
from .._types import Floats, Ints
from .._warnings import FILTERS
from .base import Fit, Labelled, Labels, Method
from .skill import as_constant, outlasts_outliers, shows_skill

_CLEARLY_WORSE = 1.2  # in mean square; errors of nested bases differ by less by chance
_LEAP = 16  # while the error falls this fast, the next round makes up for a smaller basis missed


class Candidates:
    """The bases tried in one fit. All meet the same folds, and none is solved twice."""

    def __init__(self, method: Method, output: Output, n_jobs: int | None, verbose: int) -> None:
        self.method, self.output, self.n_jobs, self.verbose = method, output, n_jobs, verbose
        self.history: list[Labels] = []
        self._solutions: dict[bytes, Solution] = {}
        self._best: tuple[Fit, Labels] | None = None

    def __sklearn_clone__(self) -> "Candidates":
        return self

    def solve(
        self, terms: IndexSet, samples: Ints | None = None, earlier: Fit | None = None
    ) -> Solution:
        if samples is not None and len(samples) < self.output.n_samples:
            return self.method.solve(self.output.within(samples, Folds.none(len(samples))), terms)
        if (key := terms.keys.tobytes()) not in self._solutions:
            with threads_for(len(terms) * self.output.n_rows):
                self._solutions[key] = (
                    self.method.solve_after(self.output, terms, earlier)
                    if earlier
                    else self.method.solve(self.output, terms)
                )
        return self._solutions[key]

    def choose(self, candidates: list[Labelled]) -> Fit:
        """Return the best of these candidates."""
        bases = [terms for terms, _ in candidates]
        if (
            all(terms.keys.tobytes() in self._solutions for terms in bases)
            and self.method.validates_itself
        ):
            errors = np.array([self.solve(terms).loss for terms in bases])
        else:
            errors = self._grid_search(bases)
        rows = [
            self._record(labels, len(terms), error, self._solutions.get(terms.keys.tobytes()))
            for (terms, labels), error in zip(candidates, errors, strict=True)
        ]
        terms, row = bases[best := int(errors.argmin())], rows[best]
        solution = replace(self.solve(terms), cv_error=row["cv_error"])
        tests = shows_skill, outlasts_outliers
        is_skilled = all(test(self.output, solution.loss, len(terms)) for test in tests)
        if self.method.may_give_way and not is_skilled:
            solution = as_constant(self.output, solution)
        fit = Fit(terms, solution)
        row |= {"n_nonzero": len(fit.support()[0]), "cv_error": fit.error}
        if self._best is None or fit.loss < self.best.loss * (1 - TIE):
            self._best = fit, row
        return fit

    def _grid_search(self, bases: list[IndexSet]) -> Floats:
        samples, once = np.arange(self.output.n_samples), self.method.validates_itself
        grid = GridSearchCV(
            _Candidate(self, bases[0]),
            {"terms": bases},
            cv=[(samples, samples)] if once else self.output.runs.folds.splits(),
            n_jobs=1 if once else self.n_jobs or 1,
            refit=False,
            error_score="raise",
        )
        with ExitStack() as contexts:
            contexts.enter_context(
                config_context(enable_metadata_routing=False, skip_parameter_validation=once)
            )
            if once:
                for terms in bases:
                    self.solve(terms)
                # They are solved by now, so other threads need not wait for the lock.
                # While it is held, no work may go to another thread, as it would under Dask.
                contexts.enter_context(parallel_config(backend="sequential"))
                contexts.enter_context(FILTERS)
            grid.fit(samples[:, None])
        return -grid.cv_results_["mean_test_score"]

    def shortlist(
        self, bases: Iterable[Labelled], earlier: Fit, largest_first: bool
    ) -> list[Labelled]:
        """Solve ever larger bases, and leave out those after the first that is clearly worse.

        With `largest_first`, that one stands alone if it leaves the earlier fit far behind.
        """
        if not self.method.validates_itself:
            return list(bases)
        solve = partial(self.solve, earlier=earlier)
        if largest_first:
            bases = list(bases)
            if _LEAP * solve(bases[-1][0]).loss < earlier.loss:
                return bases[-1:]
        taken, least = [], earlier.loss
        for basis in bases:
            taken.append(basis)
            if (loss := solve(basis[0]).loss) > _CLEARLY_WORSE * least:
                break
            least = min(least, loss)
        return taken

    def _record(
        self, labels: Labels, n_terms: int, error: float, solution: Solution | None
    ) -> Labels:
        n_nonzero = np.nan if solution is None else 1 + int(np.count_nonzero(solution.coef[1:]))
        if solution is not None and self.method.validates_itself:
            error = solution.cv_error
        row = labels | {"n_terms": n_terms, "n_nonzero": n_nonzero, "cv_error": float(error)}
        self.history.append(row | (solution.details if solution else {}) | {"selected": False})
        report(self.verbose, row)
        return self.history[-1]

    @property
    def best(self) -> Fit:
        assert self._best is not None
        return self._best[0]

    @property
    def best_labels(self) -> Labels:
        assert self._best is not None
        return self._best[1]

    @property
    def is_done(self) -> bool:
        """Whether the best error is round-off or within `tol`, so that the search can end."""
        return self.best.solution.is_exact or self.output.is_good_enough(self.best.error)

    def result(self, n_iter: int = 1) -> Fit:
        """Return the best fit seen, with the history."""
        self.best_labels["selected"] = True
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

    def __init__(self, candidates: Candidates, terms: IndexSet) -> None:
        self.candidates = candidates
        self.terms = terms

    def fit(self, X: Ints, y: None = None) -> "_Candidate":
        self.solution_ = self.candidates.solve(self.terms, X[:, 0])
        return self

    def score(self, X: Ints, y: None = None) -> float:
        if self.candidates.method.validates_itself:
            return -self.solution_.loss
        output, samples = self.candidates.output, X[:, 0]
        predicted = output.runs.evaluate(self.terms, self.solution_.coef, output.runs.z[:, samples])
        misses, weights = predicted - output.y[samples], output.runs.weights
        # Scaled so that the mean over folds is the mean over samples.
        return -(weights[samples] @ misses**2) / (output.runs.folds.test @ weights).mean()
