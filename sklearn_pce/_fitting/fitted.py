"""Fit one output, hold it against the line, and return to the user's units."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._expansion.posterior import Posterior
from .._expansion.reach import reach_of, trusted_degree
from .._indices.index_set import IndexSet
from .._linalg.system import NEARLY_EXACT, Solution
from .._methods.gradients import fit_balanced
from .._methods.linear import LinearBaseline, in_place_of
from .._runs.new_groups import NewGroups, error_on_new_groups
from .._runs.output import Output
from .._search.base import Fit, Labels, Method, Search
from .._types import Floats

# In mean square. An estimate from a few groups is too rough to act on a smaller difference.
_CLEARLY_WORSE = 4.0
# The reach counts no larger relative error of new groups, as new runs of the old groups also need
# some room beyond the outputs so far.
_MOST_FOR_GROUPS = 0.25


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult:
    """How one output's terms were chosen."""

    history: list[Labels]
    n_iter: int
    basis_degree: int
    tolerances: Floats
    cv_errors: Floats
    gradient_weight: Floats
    n_undetermined: int
    filled: int


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedOutput:
    terms: IndexSet
    coef: Floats
    cv_error: float
    relative_cv_error: float
    is_exact: bool
    believed_error: float  # without the scatter of repeats
    integrated_variance: float  # expected where no run lies; relative, like the one before
    deviation: float  # of the runs, repeats included
    search: SearchResult
    posterior: Posterior | None
    held_out: Floats  # the prediction at each sample by a fit without it; NaN if none was tested
    held_out_deviations: Floats  # the standard deviation that the posterior gave each of those
    extent: tuple[float, float, float]  # the least and the greatest run, and the reach
    trusted_degree: int | None  # beyond the runs
    new_groups: NewGroups | None  # if it would miss those by clearly more than its folds show
    # The same output as a line in the plain variables, if no fit was clearly better than that.
    as_baseline: "FittedOutput | None" = None


def fit_output(
    method: Method, search: Search, output: Output, gradient_weight: float | str
) -> FittedOutput:
    if output.slopes is None:
        fit = method.fit(search, output)
        weight = np.full(len(output.runs.caps), np.nan)
    elif isinstance(gradient_weight, str):
        fit, weight = fit_balanced(method, search, output)
    else:
        weight = gradient_weight * output.slopes.scales
        fit = method.fit(search, output.with_scales(weight))
    if not (method.may_give_way and search.chooses_terms) or output.is_good_enough(fit.loss):
        return in_user_units(fit, output, weight)
    line = LinearBaseline.of(output.with_scales(weight), fit.loss)
    if not (plain := in_place_of(fit, output, line.fit(), method)):
        return in_user_units(fit, output, weight)
    restated = in_place_of(fit, output, line.restated(output.runs), method) or fit
    as_baseline = in_user_units(plain, line.output, weight)
    return replace(in_user_units(restated, output, weight), as_baseline=as_baseline)


def _by_the_evidence(fit: Fit, output: Output) -> tuple[Fit, bool, NewGroups | None]:
    """Return the fit with the error that it has earned, whether it is exact, and any worse one."""
    terms, coef = fit.support()
    if output.is_exact(terms, coef, fit.error):
        # Terms of round-off size would explode far enough beyond the runs.
        is_needed = output.needs(fit.solution.coef)
        solution = replace(fit.solution.as_exact(), coef=fit.solution.coef * is_needed)
        return _with_solution(fit, solution), True, None
    new_groups = error_on_new_groups(output, terms, coef, fit.error)
    if not (new_groups and new_groups.error > _CLEARLY_WORSE * fit.error):
        return fit, False, None
    if fit.error <= NEARLY_EXACT and new_groups.are_expected:
        # Its folds only found each run again in its twins, and would claim an exact fit.
        error = new_groups.error
        solution = replace(fit.solution, cv_error=error, residuals=new_groups.residuals)
        posterior = fit.posterior and fit.posterior.rescaled(1, error)
        fit = replace(_with_solution(fit, solution), posterior=posterior, held_out_deviations=None)
    return fit, False, new_groups


def _with_solution(fit: Fit, solution: Solution) -> Fit:
    error = {"cv_error": solution.cv_error}
    history = [row | error if row["selected"] else row for row in fit.history]
    return replace(fit, solution=solution, history=history)


def in_user_units(fit: Fit, output: Output, gradient_weight: Floats) -> FittedOutput:
    scale = output.scale
    scatter = output.scatter
    fit, is_exact, new_groups = _by_the_evidence(fit, output)

    def squared(error: Any) -> Any:
        return error * scale.spread * scale.spread + scatter

    terms, coef = fit.support()
    reach = reach_of(output.y, fit.error**0.5, is_linear=output.runs.degree_of(terms) <= 1)
    if new_groups:
        reach = min(reach, reach_of(output.y, min(new_groups.error**0.5, _MOST_FOR_GROUPS)))
    degree = trusted_degree(output.runs.marginals, terms, coef, fit.error**0.5, output.runs.z)
    coef = coef * scale.spread
    coef[0] += scale.centre
    history = [row | {"cv_error": squared(row["cv_error"])} for row in fit.history]
    for row in history:
        row |= {key: row[key] * scale.spread for key in ("tolerance", "noise") if key in row}
    tolerances, errors = fit.solution.curve or (np.empty(0), np.empty(0))
    within = (np.sqrt(scatter) / scale.spread) ** 2 if scale.spread else float(scatter > 0)
    relative = np.sqrt((fit.error + within) / (1 + within) if scale.spread else within)
    ends = scale.centre + scale.spread * np.array([output.y.min(), output.y.max()])
    residuals = cast(Floats, fit.solution.residuals)[: output.n_samples]
    expected = fit.held_out_deviations
    if expected is None:
        expected = np.full(output.n_samples, fit.error**0.5)
    search = SearchResult(
        history=history,
        n_iter=fit.n_iter,
        basis_degree=output.runs.degree_of(fit.terms),
        tolerances=tolerances * scale.spread,
        cv_errors=squared(errors),
        gradient_weight=gradient_weight,
        n_undetermined=fit.solution.n_undetermined,
        filled=fit.filled,
    )
    return FittedOutput(
        terms=terms,
        coef=coef,
        cv_error=float(squared(fit.error)),
        relative_cv_error=float(relative),
        believed_error=float(fit.error * scale.spread * scale.spread),
        is_exact=is_exact,
        integrated_variance=float(np.sqrt(fit.solution.integrated_variance / (1 + within))),
        deviation=float(np.hypot(scale.spread, scatter**0.5)),
        search=search,
        posterior=fit.posterior and fit.posterior.rescaled(scale.spread, scatter),
        held_out=scale.centre + scale.spread * (output.y - residuals),
        held_out_deviations=np.hypot(scale.spread * expected, scatter**0.5),
        extent=(float(ends[0]), float(ends[1]), reach * (scale.spread or 1)),
        trusted_degree=None if is_exact else degree,
        new_groups=new_groups,
    )
