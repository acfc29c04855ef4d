"""The surrogates that a blend draws on."""

from abc import ABC, abstractmethod

import numpy as np

from ..._solvers.kernel import fit_kernel
from ..._threads import threads_for
from ..._types import Floats, Ints
from ..adaptive import AdaptivePlan
from ..bayes.learning import Learned
from ..bayes.method import Bayes, learn_on
from ..methods import Greedy, Plan
from ..rows import Folds
from ..search import Fit
from ..task import Task

# Steps from the full fit's prior within which a fold forgets the rows that it does not have.
_REFIT_STEPS = 6
_INNER_FOLDS = 7  # with the full fit, two groups of four lanes


class Member(ABC):
    name: str
    own_error: float  # optimistic; it only decides who is worth validating
    polynomial: Fit | None = None

    @abstractmethod
    def held_out(self, task: Task, train: Ints, z: Floats) -> Floats:
        """Fit again to the samples `train`, and predict at z."""

    def predict(self, task: Task, z: Floats) -> Floats:
        """Evaluate the full fit. Only members without a `polynomial` are asked."""
        raise NotImplementedError


class Stepwise(Member):
    name = "stepwise"

    def __init__(self, plan: Plan, task: Task) -> None:
        self._plan = plan
        self.polynomial = Greedy("stepwise").fit(plan, task)
        self.own_error = self.polynomial.error

    def held_out(self, task: Task, train: Ints, z: Floats) -> Floats:
        # The whole search runs again: its basis is what would leak.
        folds = task.design.folds.within(train).merged(_INNER_FOLDS)
        fit = Greedy("stepwise").fit(self._plan, task.within(train, folds))
        return task.design.evaluate(fit.terms, fit.solution.coef, z)


class Prior(Member):
    """A Bayesian fit, of the output itself or of its warp."""

    def __init__(self, name: str, state: Learned, polynomial: Fit | None) -> None:
        self.name, self.state, self.polynomial = name, state, polynomial
        self.own_error = polynomial.error if polynomial else state.cv_error

    def held_out(self, task: Task, train: Ints, z: Floats) -> Floats:
        part = task.within(train, Folds.none(len(train)))
        return self.state.refined(part, _REFIT_STEPS, rewarp=False).predict(task, z)

    def predict(self, task: Task, z: Floats) -> Floats:
        return self.state.predict(task, z)


def warped(plan: Plan, task: Task, plain: Prior) -> Prior:
    if isinstance(plan, AdaptivePlan):
        state = Bayes().learn(plan, task, warped=True).solution.state
    else:
        state = learn_on(task, plain.state.terms, warped=True)
    return Prior("warped", state, None)


class Stationary(Member):
    """Resolves all of the domain alike, where polynomials favour its edges."""

    name = "kernel"

    def __init__(self, task: Task) -> None:
        with threads_for(task.n_samples**2):
            self._fit = fit_kernel(task.design.z.T, task.y, task.design.weights)
        self.own_error = self._fit.loo_error

    def held_out(self, task: Task, train: Ints, z: Floats) -> Floats:
        X, y, weights = task.design.z.T[train], task.y[train], task.design.weights[train]
        with threads_for(len(train) ** 2):
            return (
                fit_kernel(X, y, weights, self._fit.parameters).predict(z.T)
                if y.any()
                else np.zeros(z.shape[1])
            )

    def predict(self, task: Task, z: Floats) -> Floats:
        return self._fit.predict(z.T)
