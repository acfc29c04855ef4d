"""Add the members up as one expansion."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..._indices.index_set import IndexSet
from ..._linalg.integrated_variance import loss
from ..._linalg.system import Solution, pruned
from ..._runs.output import Output
from ..._search.base import Fit, Method, Search
from ..._search.candidates import report
from ..._search.limits import search_limit
from ..._search.skill import as_constant, shows_skill
from ..._threads import threads_for
from ..._types import Floats
from ..bayes import BayesianFit
from ..linear import RESTATED_TO
from ..projection import MOST_PROJECTED, project, sobol_design, summed
from .distillation import distil
from .members import Member, Polynomial, fit_members, predictions
from .weighing import OuterFolds, convex_weights, error_of

_LEAST_SAMPLES = 6  # to leave every outer fold something to fit
_WORTH_PROJECTING = 0.02  # a smaller weight cannot change the error
# A member is validated only if its own, optimistic error is within this factor of the least.
_CONTENDER = 8.0
_BAYES_COUNTS = 2.0  # as so many members before the residuals are seen, as it is seldom far off
_CALIBRATED_LEVEL = 0.9  # predictive deviations are scaled to cover this share of held-out runs


@dataclass(frozen=True, eq=False)
class _Entry:
    """A polynomial, with its weighted out-of-fold residuals."""

    terms: IndexSet
    coef: Floats
    weighted_residuals: Floats
    integrated_variance: float

    @property
    def charge(self) -> float:
        """One more miss, with which their squares sum to the loss."""
        error = error_of(self.weighted_residuals)
        return float(np.sqrt(loss(error, self.integrated_variance) - error))


class Blend(Method):
    gives_posterior = True
    is_optimistic = False

    def fit(self, search: Search, output: Output) -> Fit:
        quiet = replace(search, verbose=0, n_jobs=1)
        outer = OuterFolds(output)
        first = (bayesian_fit := BayesianFit.of(quiet, output)).fit
        can_validate = output.n_samples >= _LEAST_SAMPLES and outer.splits
        if output.is_good_enough(first.loss) or not can_validate:
            return _with_history(search, bayesian_fit.finished(), [("bayes", first.error, 1.0)])
        with threads_for(output.n_samples**2):
            members = fit_members(quiet, bayesian_fit)
        weighted_residuals, deviations = outer.validate(
            contenders(members), search.n_jobs, search.verbose
        )
        weigh = partial(convex_weights, is_observational=output.runs.is_observational)
        centre = {name: _BAYES_COUNTS if name == "bayes" else 1.0 for name in weighted_residuals}
        first_guess = weigh(
            [*weighted_residuals.values()], [0] * len(weighted_residuals), [*centre.values()]
        )
        shares = dict(zip(weighted_residuals, first_guess, strict=True))
        entries = {
            name: _Entry(
                member.terms, member.coef, weighted_residuals[name], member.integrated_variance
            )
            for name, member in members.items()
            if name in weighted_residuals and isinstance(member, Polynomial) and not member.warp
        }
        others = {n: w for n, w in shares.items() if n not in entries and w > _WORTH_PROJECTING}
        if total := sum(others.values()):
            loadings = [
                (members[name], weighted_residuals[name], w / total) for name, w in others.items()
            ]
            entries["others"] = _projected(search, bayesian_fit, loadings, outer)
        own, charges = zip(
            *((one.weighted_residuals, one.charge) for one in entries.values()), strict=True
        )
        final = weigh(own, charges, [centre.get(name, len(others)) for name in entries])
        weights = dict(zip(entries, final, strict=True))
        weights |= {name: share / total * final[-1] for name, share in others.items()}
        errors = {name: error_of(own) for name, own in weighted_residuals.items()}
        rows = [(name, errors.get(name, np.nan), weights.get(name, 0.0)) for name in members]
        fit = _combined(bayesian_fit, list(entries.values()), final, outer, deviations)
        return _with_history(search, fit, rows)


def contenders(members: dict[str, Member]) -> dict[str, Member]:
    # The ridge's own error is too optimistic to set the bar.
    bar = _CONTENDER * min(member.own_error for name, member in members.items() if name != "ridge")
    return {name: m for name, m in members.items() if name == "bayes" or m.own_error <= bar}


def _projected(
    search: Search,
    bayesian_fit: BayesianFit,
    loadings: list[tuple[Member, Floats, float]],
    outer: OuterFolds,
) -> _Entry:
    """Expand the members that are no polynomials, charging them for what that loses."""
    output = bayesian_fit.output
    near = bayesian_fit.fit

    def predict(z: Floats) -> Floats:
        parts = [share * predictions(one, error_of(own), output, z) for one, own, share in loadings]
        return np.sum(parts, axis=0)

    mixed = np.sum(
        [share * weighted_residuals for _, weighted_residuals, share in loadings], axis=0
    )
    runs = output.runs
    size = min(MOST_PROJECTED, search_limit(search.max_terms, output))
    with threads_for(0):  # the same sums in the same order, whatever n_jobs is
        if runs.is_observational and runs.is_dependent:
            terms, coef = distil(predict, output, bayesian_fit.state, search.grows_terms)
        else:
            ranked = near.terms.inputs_by_influence(near.solution.coef)
            points = sobol_design(runs, ranked, size)[1]
            terms, (coef,) = project(
                lambda start, stop: predict(points[:, start:stop])[:, None],
                runs,
                points,
                (near.terms, near.solution.coef[None]),
                RESTATED_TO * error_of(mixed) ** 0.5,
                search.grows_terms,
            )
    z = runs.z[:, outer.tested]
    weighted_residuals = mixed + outer.roots * (runs.evaluate(terms, coef, z) - predict(z))
    # Their held-out error stands in for the members' risk.
    variance_integral = output.variance_integral(terms)
    error = error_of(weighted_residuals)
    integrated_variance = variance_integral.is_known and variance_integral.error(
        np.arange(len(terms)), coef, error, error
    )
    return _Entry(terms, coef, weighted_residuals, float(integrated_variance))


def _combined(
    bayesian_fit: BayesianFit,
    entries: list[_Entry],
    weights: Floats,
    outer: OuterFolds,
    deviations: Floats,
) -> Fit:
    output = bayesian_fit.output
    first = bayesian_fit.fit
    pairs = zip(entries, weights, strict=True)
    terms, coef = summed(*((entry.terms, weight * entry.coef) for entry, weight in pairs))
    weighted_residuals = weights @ np.array([entry.weighted_residuals for entry in entries])
    error = error_of(weighted_residuals)
    integrated_variance = (
        float(weights @ np.sqrt([entry.integrated_variance for entry in entries])) ** 2
    )
    residuals = outer.residuals(weighted_residuals)
    solution = Solution(
        pruned(coef, weighted_residuals),
        error,
        integrated_variance=integrated_variance,
        residuals=residuals,
    )
    if not shows_skill(output, error, len(output.runs.caps) + len(entries)):
        return bayesian_fit.finished(Fit(terms, as_constant(output, solution), n_iter=first.n_iter))
    # The posterior of bayes says where the error is larger, and the held-out runs how large it is.
    covering = _covering(np.abs(weighted_residuals) / deviations, n_weights=len(entries))
    # A fold's prior keeps a trace of the runs held out, which flatters it. A ratio cancels that.
    share_of_bayes = np.sqrt(error / (error_of(entries[0].weighted_residuals) + 1e-300))
    fit = Fit(terms, solution, n_iter=first.n_iter, filled=first.filled)
    return bayesian_fit.finished(fit, max(covering, bayesian_fit.widening * share_of_bayes))


def _covering(ratios: Floats, n_weights: int) -> float:
    """Return the factor on the deviations at which their intervals cover the stated share."""
    level = min(1, _CALIBRATED_LEVEL * (1 + n_weights / len(ratios)))  # the weights saw these runs
    return float(np.quantile(ratios, level) / ndtri((1 + _CALIBRATED_LEVEL) / 2))


def _with_history(search: Search, fit: Fit, rows: list[tuple[str, float, float]]) -> Fit:
    history = [
        {"member": name, "weight": float(weight), "cv_error": error, "selected": name == "blend"}
        for name, error, weight in [*rows, ("blend", fit.error, 1.0)]
    ]
    for row in history:
        report(search.verbose, {"member": row["member"], "cv_error": row["cv_error"]})
    return replace(fit, history=history)
