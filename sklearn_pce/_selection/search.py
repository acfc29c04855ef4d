"""Choose among candidate bases with `GridSearchCV`, and keep the record."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

from .._indices.index_set import IndexSet
from .._solvers.system import Solution
from .._threads import threads_for
from .._types import Floats, Ints
from .rows import Folds
from .task import Task

Labels = dict[str, Any]
# No luck with outliers has been seen to halve the error.
_BEYOND_LUCK = 0.5


class Solver(Protocol):
    """Finds the coefficients of given terms."""

    @property
    def validates_itself(self) -> bool:
        """Whether `solve` reports a cross-validated error, so that it need run only once."""

    def solve(self, task: Task, terms: IndexSet) -> Solution: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A solution with its terms, and the search that led to it."""

    terms: IndexSet
    solution: Solution
    history: list[Labels] = field(default_factory=list)
    n_iter: int = 1
    posterior: Any = None

    @property
    def error(self) -> float:
        return self.solution.cv_error

    @property
    def loss(self) -> float:
        return self.solution.loss

    def support(self) -> tuple[IndexSet, Floats]:
        """Return the terms with a coefficient, always including the constant."""
        kept = self.solution.coef != 0
        kept[0] = True
        return self.terms[kept], self.solution.coef[kept]


def as_constant(task: Task, solution: Solution) -> Solution:
    """Give up a solution's terms for the mean."""
    coef = np.zeros(len(solution.coef))
    coef[0] = np.average(task.y, weights=task.design.weights)
    return replace(solution, coef=coef, cv_error=task.error_of_the_mean, unseen_error=0.0)


def shows_skill(task: Task, error: float, n_terms: int) -> bool:
    """Tell whether an error beats the mean by more than the luckiest of the terms would on noise.

    Without this test, later rounds would grow from a chance fit and then validate it on the very
    rows that suggested it.
    """
    return error < task.error_of_the_mean * np.exp(-2 * np.log(n_terms) / task.n_rows)


def outlasts_outliers(task: Task, error: float, n_terms: int) -> bool:
    """The same test on the rows that count, as a few extreme outputs can carry all the variance.

    A sparse solver then explains those few by chance, and validates each on the others.
    """
    # The squares of a normal output have a variance of two.
    n_effective = 2 * task.n_rows / max(2, np.square(task.y).var())
    share = max(np.exp(-2 * np.log(n_terms) / n_effective), _BEYOND_LUCK)
    return error < task.error_of_the_mean * share


class Search:
    """The candidates of one fit. All meet the same folds, and none is solved twice."""

    def __init__(self, solver: Solver, task: Task, n_jobs: int | None, verbose: int) -> None:
        self.solver, self.task, self.n_jobs, self.verbose = solver, task, n_jobs, verbose
        self.history: list[Labels] = []
        self._solutions: dict[bytes, Solution] = {}
        self._best: tuple[Fit, Labels] | None = None

    def __sklearn_clone__(self) -> "Search":
        return self

    def solve(self, terms: IndexSet, samples: Ints | None = None) -> Solution:
        if samples is not None and len(samples) < self.task.n_samples:
            return self.solver.solve(self.task.within(samples, Folds.none(len(samples))), terms)
        if (key := terms.keys.tobytes()) not in self._solutions:
            with threads_for(len(terms) * self.task.n_rows):
                self._solutions[key] = self.solver.solve(self.task, terms)
        return self._solutions[key]

    def choose(self, candidates: list[tuple[IndexSet, Labels]]) -> Fit:
        """Return the best of these candidates."""
        samples, once = np.arange(self.task.n_samples), self.solver.validates_itself
        grid = GridSearchCV(
            _Candidate(self),
            {"terms": [terms for terms, _ in candidates]},
            cv=[(samples, samples)] if once else self.task.design.folds.splits(),
            n_jobs=1 if once else self.n_jobs or 1,
            refit=False,
            error_score="raise",
        )
        with config_context(enable_metadata_routing=False):
            grid.fit(samples[:, None])
        errors = -grid.cv_results_["mean_test_score"]
        rows = [
            self._record(labels, len(terms), error, self._solutions.get(terms.keys.tobytes()))
            for (terms, labels), error in zip(candidates, errors, strict=True)
        ]
        terms, row = grid.best_params_["terms"], rows[grid.best_index_]
        solution = replace(self.solve(terms), cv_error=row["cv_error"])
        tests = shows_skill, outlasts_outliers
        if not all(test(self.task, solution.loss, len(terms)) for test in tests):
            solution = as_constant(self.task, solution)
        fit = Fit(terms, solution)
        row |= {"n_nonzero": len(fit.support()[0]), "cv_error": fit.error}
        if self._best is None or fit.loss < self.best.loss * (1 - 1e-7):
            self._best = fit, row
        return fit

    def _record(
        self, labels: Labels, n_terms: int, error: float, solution: Solution | None
    ) -> Labels:
        n_nonzero = np.nan if solution is None else 1 + int(np.count_nonzero(solution.coef[1:]))
        if solution is not None and self.solver.validates_itself:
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
    def is_exact(self) -> bool:
        """Whether the best error is round-off, so that no further candidate can be better."""
        return self.best.error <= self.task.exact_error

    def result(self, n_iter: int = 1) -> Fit:
        """Return the best fit seen, with the history."""
        assert self._best is not None
        self._best[1]["selected"] = True
        return replace(self.best, history=self.history, n_iter=n_iter)


def report(verbose: int, row: Labels) -> None:
    """Print one line of progress. Errors are relative, as the task is standardised."""
    if verbose:
        settings = ", ".join(f"{key}={value}" for key, value in row.items() if key != "cv_error")
        print(f"[PCE] {settings}: relative CV error {np.sqrt(row['cv_error']):.3g}", flush=True)


class _Candidate(BaseEstimator):
    """One basis, as an estimator whose X holds sample numbers.

    So a sample's value, weight and derivatives all follow it into its fold.
    """

    def __init__(self, search: Search, terms: Any = None) -> None:
        self.search = search
        self.terms = terms

    def fit(self, X: Ints, y: None = None) -> "_Candidate":
        self.solution_ = self.search.solve(self.terms, X[:, 0])
        return self

    def score(self, X: Ints, y: None = None) -> float:
        if self.search.solver.validates_itself:
            return -self.solution_.loss
        task, samples = self.search.task, X[:, 0]
        predicted = task.design.evaluate(self.terms, self.solution_.coef, task.design.z[:, samples])
        misses, weights = predicted - task.y[samples], task.design.weights
        # Scaled so that the mean over folds is the mean over samples.
        return -(weights[samples] @ misses**2) / (task.design.folds.test @ weights).mean()
