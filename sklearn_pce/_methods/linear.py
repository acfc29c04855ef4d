"""The plain linear model in the inputs themselves, which every fit has to beat."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._basis.tables import Tables
from .._expansion.posterior import Posterior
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
from .._search.skill import beats, shows_skill
from .._threads import threads_for
from .._types import Floats

_PENALTIES = np.geomspace(1e-12, 1e2, 43)  # of ridge regression, for columns of unit norm
RESTATED_TO = 0.1  # a function is restated to this share of its error, which adds half a percent


@dataclass(frozen=True, eq=False)
class LinearBaseline:
    """Ridge regression, or least squares on a few of the inputs if that validates better."""

    output: Output  # in the plain variables
    terms: IndexSet
    posterior: Gaussian
    path: Solution | None = None  # if inputs were picked; its error also counts that choice

    @classmethod
    def of(cls, output: Output, rival: float = np.inf) -> "LinearBaseline":
        """No inputs are picked if not even the runs themselves come near the `rival` error."""
        output, caps = output.in_plain_variables(), output.runs.caps
        terms = output.runs.admit(Truncation(caps, 1).build(len(caps) + 1))
        with threads_for(len(terms) * output.n_rows):
            system = output.system(terms)
            line = cls(output, terms, _ridge(system))
            if np.mean(np.square(line.posterior.dual * line.posterior.noise)) > 4 * rival:
                return line
            few = solve_greedily(system, "stepwise", stop_early=True)
            if not beats(output, few.cv_error, line.error, 2):
                return line
            kept = np.union1d(np.flatnonzero(few.coef), 0)
            return cls(output, terms[kept], _ridge(output.system(terms[kept])), few)

    @cached_property
    def solution(self) -> Solution:
        if self.path:
            return Solution(self.posterior.coef, self.path.cv_error, residuals=self.path.residuals)
        weighted_residuals = self.posterior.weighted_residuals()
        residuals = self.output.by_sample(weighted_residuals)
        return Solution(
            self.posterior.coef, float(weighted_residuals @ weighted_residuals), residuals=residuals
        )

    @property
    def error(self) -> float:
        return self.solution.cv_error

    def fit(self) -> Fit:
        posterior = Posterior(self.terms, self.posterior.covariance(), self.posterior.noise**0.5)
        return Fit(self.terms, self.solution, posterior=posterior)

    def restated(self, runs: Runs) -> Fit:
        """Return the line as a sum of the polynomials of `runs`, charged for what that loses."""
        fit = self.fit()
        plain = self.output.runs
        if runs is plain:
            return fit
        allowed = RESTATED_TO**2 * self.error / (fit.solution.coef[1:] ** 2).sum().clip(1e-300)
        terms, matrix = _in_other_variables(self.terms, plain, runs, allowed)
        coef = fit.solution.coef @ matrix
        weights = runs.weights
        lost = runs.evaluate(terms, coef, runs.z) - plain.evaluate(*fit.support(), plain.z)
        own = self.posterior.covariance()
        factor = own.roots(matrix).T
        covariance = Covariance(np.ones(len(terms)), factor, is_complement=False)
        posterior = Posterior(terms, covariance, self.posterior.noise**0.5)
        error = self.error + float(np.average(lost**2, weights=weights))
        return Fit(terms, replace(self.solution, coef=coef, cv_error=error), posterior=posterior)


def _ridge(system: System) -> Gaussian:
    """Penalise all but the constant, by as much as gives the least leave-one-out error."""
    unit = system.columns[0] / np.linalg.norm(system.columns[0])
    centred = system.columns[1:] - np.outer(system.columns[1:] @ unit, unit)
    norms = np.sqrt(np.maximum(np.vecdot(centred, centred), 1e-12 * system.squared_norms[1:]))
    norms[norms == 0] = 1
    rows, sizes, _ = np.linalg.svd(centred.T / norms, full_matrices=False)
    y = system.y - unit * (unit @ system.y)
    shares = sizes**2 / (sizes**2 + _PENALTIES[:, None])
    left = np.maximum(1 - unit**2 - shares @ np.square(rows).T, 1e-14)
    residuals = y - (shares * (y @ rows)) @ rows.T
    best = int(np.square(residuals / left).sum(axis=1).argmin())
    noise = max(residuals[best] @ residuals[best] / left[best].sum(), system.resolution**2)
    return gaussian(system, noise / _PENALTIES[best] * np.r_[1e4, norms**-2], noise)


def _in_other_variables(
    linear: IndexSet, plain: Runs, runs: Runs, allowed: float
) -> tuple[IndexSet, Floats]:
    """Project each linear term on its input's polynomials, up to an `allowed` mean square."""
    rows = [{0: 1.0}]
    for factor in linear.factors[1:, 0].tolist():
        own = plain.marginals[j := factor // RADIX]
        other = runs.marginals[j]
        if own is other:
            rows.append({factor: 1.0})
            continue
        measure = measure_of(parts(own).distribution)
        values = Tables([other], runs.caps[[j]]).values(parts(other).variable(measure.nodes)[None])
        coef = values[1:] @ (measure.masses * parts(own).variable(measure.nodes))
        degree = 1 + np.count_nonzero(np.cumsum(coef[:0:-1] ** 2) > allowed)
        rows.append(dict(enumerate(coef[:degree], j * RADIX + 1)))
    factors = sorted(set().union(*rows), key=lambda factor: (factor % RADIX, factor))
    matrix = np.array([[row.get(factor, 0) for factor in factors] for row in rows])
    return IndexSet(np.array(factors, dtype=np.int32)[:, None], linear.n_inputs), matrix


def in_place_of(fit: Fit, output: Output, line: Fit, method: Method) -> Fit | None:
    """Return the line with the history of `fit`, unless that is clearly the better of the two."""
    support = fit.support()[0]
    # A fit that is a line itself had no more chances to be lucky.
    n_chances = len(fit.terms) if method.is_optimistic and support.total_degrees.max() > 1 else 1
    if beats(output, fit.loss, line.error, n_chances):
        return None
    if len(support) == 1 and not shows_skill(output, line.error, len(output.runs.caps) + 1):
        return None
    labels = method.labels_of_baseline(fit, len(line.terms))
    history = [row | {"selected": False, "linear": False} for row in fit.history]
    history.append(labels | {"cv_error": line.error, "selected": True, "linear": True})
    posterior = line.posterior if fit.posterior else None
    return replace(line, history=history, n_iter=fit.n_iter, posterior=posterior)
