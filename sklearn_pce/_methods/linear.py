"""The plain linear model in the inputs themselves, which every fit has to beat."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.tables import Tables
from .._indices.index_set import RADIX, IndexSet
from .._indices.truncation import Truncation
from .._linalg.gaussian import Covariance, Gaussian, gaussian
from .._linalg.greedy import solve_greedily
from .._linalg.system import Solution, System
from .._marginals.marginal import parts
from .._marginals.quadrature import measure_of
from .._runs.output import Output
from .._runs.runs import Runs
from .._search.base import Fit, Method
from .._search.posterior import Posterior
from .._search.skill import beats, shows_skill
from .._threads import threads_for
from .._types import Floats

# The penalties that ridge regression tries, for columns of unit norm.
_PENALTIES = np.geomspace(1e-12, 1e2, 43)
# Inputs are not selected if the training error is already over this many times the rival's error.
_HOPELESS = 4
# A function is restated in other polynomials to within this share of its root mean square error,
# which adds half a percent to that error.
RESTATED_TO = 0.1


@dataclass(frozen=True, eq=False)
class LinearBaseline:
    """Ridge regression, or least squares on a few of the inputs if that validates better."""

    output: Output  # in the plain variables
    terms: IndexSet
    posterior: Gaussian
    # The stepwise solution, if it selected the inputs. Its error also counts that selection.
    stepwise: Solution | None = None

    @classmethod
    def of(cls, output: Output, rival: float = np.inf) -> "LinearBaseline":
        """Fit the baseline. `rival` is the error of the fit that it competes with."""
        caps = output.runs.caps
        output = output.in_plain_variables()
        terms = output.runs.admit(Truncation(caps, 1).build(len(caps) + 1))
        with threads_for(len(terms) * output.n_rows):
            system = output.system(terms)
            full = cls(output, terms, _ridge_regression(system))
            training_residuals = full.posterior.dual * full.posterior.noise
            if np.mean(np.square(training_residuals)) > _HOPELESS * rival:
                return full
            stepwise = solve_greedily(system, "stepwise", stop_early=True)
            if not beats(output, stepwise.cv_error, full.error, n_chances=2):
                return full
            selected = terms[np.union1d(np.flatnonzero(stepwise.coef), 0)]
            return cls(output, selected, _ridge_regression(output.system(selected)), stepwise)

    @cached_property
    def solution(self) -> Solution:
        coef = self.posterior.coef
        if self.stepwise:
            return Solution(coef, self.stepwise.cv_error, residuals=self.stepwise.residuals)
        weighted_residuals = self.posterior.weighted_residuals()
        cv_error = float(weighted_residuals @ weighted_residuals)
        return Solution(coef, cv_error, residuals=self.output.by_sample(weighted_residuals))

    @property
    def error(self) -> float:
        return self.solution.cv_error

    def fit(self) -> Fit:
        posterior = Posterior(self.terms, self.posterior.covariance(), self.posterior.noise**0.5)
        return Fit(self.terms, self.solution, posterior=posterior)

    def restated(self, runs: Runs) -> Fit:
        """Return the baseline in the polynomials of `runs`. What that loses adds to its error."""
        fit = self.fit()
        plain = self.output.runs
        if runs is plain:
            return fit
        variance = (fit.solution.coef[1:] ** 2).sum().clip(1e-300)
        allowed = RESTATED_TO**2 * self.error / variance
        terms, matrix = _in_other_variables(self.terms, plain, runs, allowed)
        coef = fit.solution.coef @ matrix
        lost = runs.evaluate(terms, coef, runs.z) - plain.evaluate(*fit.support(), plain.z)
        factor = self.posterior.covariance().roots(matrix).T
        covariance = Covariance(np.ones(len(terms)), factor, is_complement=False)
        posterior = Posterior(terms, covariance, self.posterior.noise**0.5)
        error = self.error + float(np.average(lost**2, weights=runs.weights))
        return Fit(terms, replace(self.solution, coef=coef, cv_error=error), posterior=posterior)


def _ridge_regression(system: System) -> Gaussian:
    """Fit ridge regression (Hoerl and Kennard, 1970), and return it as a posterior.

    The penalty is the one of least leave-one-out error. The constant is practically free of it.
    """
    constant = system.columns[0] / np.linalg.norm(system.columns[0])
    centred = system.columns[1:] - np.outer(system.columns[1:] @ constant, constant)
    norms = np.sqrt(np.maximum(np.vecdot(centred, centred), 1e-12 * system.squared_norms[1:]))
    norms[norms == 0] = 1
    U, singular_values, _ = np.linalg.svd(centred.T / norms, full_matrices=False)
    y = system.y - constant * (constant @ system.y)
    # These arrays have one row for each penalty.
    shrinkage = singular_values**2 / (singular_values**2 + _PENALTIES[:, None])
    one_minus_leverages = np.maximum(1 - constant**2 - shrinkage @ np.square(U).T, 1e-14)
    residuals = y - (shrinkage * (y @ U)) @ U.T
    leave_one_out_errors = np.square(residuals / one_minus_leverages).sum(axis=1)
    best = int(leave_one_out_errors.argmin())
    degrees_of_freedom = one_minus_leverages[best].sum()
    noise = max(residuals[best] @ residuals[best] / degrees_of_freedom, system.resolution**2)
    prior_variances = noise / _PENALTIES[best] * np.r_[1e4, norms**-2]
    return gaussian(system, prior_variances, noise)


def _in_other_variables(
    linear: IndexSet, plain: Runs, runs: Runs, allowed: float
) -> tuple[IndexSet, Floats]:
    """Project each linear term on its input's polynomials, losing at most an `allowed` mean square.

    Return the new terms, and a matrix with their coefficients in a row for each linear term.
    """
    rows = [{0: 1.0}]  # each maps the code of a factor to its coefficient
    for factor in linear.factors[1:, 0].tolist():
        j = factor // RADIX
        source = plain.marginals[j]
        target = runs.marginals[j]
        if source is target:
            rows.append({factor: 1.0})
            continue
        measure = measure_of(parts(source).distribution)
        source_z = parts(source).variable(measure.nodes)
        target_z = parts(target).variable(measure.nodes)
        values = Tables([target], runs.caps[[j]]).values(target_z[None])
        coef = values[1:] @ (measure.masses * source_z)
        # What is lost by dropping the highest degree, the highest two, and so on down to degree 2.
        lost = np.cumsum(coef[:0:-1] ** 2)
        degree = 1 + np.count_nonzero(lost > allowed)
        rows.append(dict(enumerate(coef[:degree], start=j * RADIX + 1)))
    factors = sorted(set().union(*rows), key=lambda factor: (factor % RADIX, factor))
    matrix = np.array([[row.get(factor, 0) for factor in factors] for row in rows])
    return IndexSet(np.array(factors, dtype=np.int32)[:, None], linear.n_inputs), matrix


def baseline_unless_beaten(fit: Fit, output: Output, baseline: Fit, method: Method) -> Fit | None:
    """Return the linear baseline with the history of `fit`, or None if `fit` should stay."""
    support = fit.support()[0]
    # A fit that is linear itself had no more chances to be lucky than the baseline.
    n_chances = len(fit.terms) if method.is_optimistic and support.total_degrees.max() > 1 else 1
    if beats(output, fit.loss, baseline.error, n_chances):
        return None
    if len(support) == 1 and not shows_skill(output, baseline.error, len(output.runs.caps) + 1):
        return None
    labels = method.labels_of_baseline(fit, len(baseline.terms))
    history = [row | {"selected": False, "linear": False} for row in fit.history]
    history.append(labels | {"cv_error": baseline.error, "selected": True, "linear": True})
    posterior = baseline.posterior if fit.posterior else None
    return replace(baseline, history=history, n_iter=fit.n_iter, posterior=posterior)
