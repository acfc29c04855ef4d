"""The surrogates that a blend draws on."""

from abc import ABC, abstractmethod

import numpy as np

from ..._runs.folds import Folds
from ..._runs.output import Output
from ..._search.base import Fit, Search
from ..._threads import threads_for
from ..._types import Floats, Ints
from ..bayes.learning import State
from ..bayes.method import Bayes, learn_on, state_of
from ..greedy.method import Greedy
from .kernel import fit_kernel

# Steps from the full fit's prior within which a fold forgets the rows that it does not have.
_REFIT_STEPS = 6
_INNER_FOLDS = 7  # with the full fit, two groups of four lanes


class Member(ABC):
    name: str
    own_error: float  # optimistic; it only decides who is worth validating
    polynomial: Fit | None = None

    @abstractmethod
    def held_out(self, output: Output, train: Ints, z: Floats) -> Floats:
        """Fit again to the samples `train`, and predict at z."""

    def predict(self, output: Output, z: Floats) -> Floats:
        """Evaluate the full fit. Only members without a `polynomial` are asked."""
        raise NotImplementedError


class Stepwise(Member):
    name = "stepwise"

    def __init__(self, search: Search, output: Output) -> None:
        self._search = search
        self.polynomial = Greedy("stepwise").fit(search, output)
        self.own_error = self.polynomial.error

    def held_out(self, output: Output, train: Ints, z: Floats) -> Floats:
        # The whole search runs again: its basis is what would leak.
        folds = output.runs.folds.within(train).merged(_INNER_FOLDS)
        fit = Greedy("stepwise").fit(self._search, output.within(train, folds))
        return output.runs.evaluate(fit.terms, fit.solution.coef, z)


class Bayesian(Member):
    """A Bayesian fit, of the output itself or of its warp."""

    def __init__(self, name: str, state: State, polynomial: Fit | None) -> None:
        self.name, self.state, self.polynomial = name, state, polynomial
        self.own_error = polynomial.error if polynomial else state.cv_error

    def held_out(self, output: Output, train: Ints, z: Floats) -> Floats:
        part = output.within(train, Folds.none(len(train)))
        return self.state.refined(part, _REFIT_STEPS, rewarp=False).predict(output, z)

    def predict(self, output: Output, z: Floats) -> Floats:
        return self.state.predict(output, z)


def warped(search: Search, output: Output, plain: Bayesian) -> Bayesian:
    if search.grows_terms:
        state = state_of(search.run(Bayes(warped=True), output))
    else:
        state = learn_on(output, plain.state.terms, warped=True)
    return Bayesian("warped", state, None)


class Stationary(Member):
    """Resolves all of the domain alike, where polynomials favour its edges."""

    name = "kernel"

    def __init__(self, output: Output) -> None:
        with threads_for(output.n_samples**2):
            self._fit = fit_kernel(output.runs.z.T, output.y, output.runs.weights)
        self.own_error = self._fit.loo_error

    def held_out(self, output: Output, train: Ints, z: Floats) -> Floats:
        X, y, weights = output.runs.z.T[train], output.y[train], output.runs.weights[train]
        if not y.any():
            return np.zeros(z.shape[1])
        with threads_for(len(train) ** 2):
            return fit_kernel(X, y, weights, self._fit.parameters).predict(z.T)

    def predict(self, output: Output, z: Floats) -> Floats:
        return self._fit.predict(z.T)
