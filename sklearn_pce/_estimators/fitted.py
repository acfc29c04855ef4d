"""Fit one output, hold it against the line, and return to the user's units."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._expansion.posterior import Posterior
from .._expansion.reach import reach_of
from .._indices.index_set import IndexSet
from .._methods.gradients import fit_balanced
from .._methods.linear import Line, in_place_of
from .._runs.output import Output
from .._search.base import Fit, Labels, Method, Search
from .._types import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedOutput:
    terms: IndexSet
    coef: Floats
    cv_error: float
    relative_cv_error: float
    # Without the scatter of repeats, and none for an exact fit, whatever some fold made of it.
    believed_error: float
    unseen_error: float  # expected where no run lies; relative, like the one before
    deviation: float  # of the runs, repeats included
    history: list[Labels]
    n_iter: int
    basis_degree: int
    tolerances: Floats
    cv_errors: Floats
    posterior: Posterior | None
    gradient_weight: Floats
    n_undetermined: int
    filled: int
    held_out: Floats  # the prediction at each sample by a fit without it; NaN if none was tested
    expected_misses: Floats  # the standard deviation that the posterior gave each of those
    extent: tuple[float, float, float]  # the least and the greatest run, and the reach
    # The same output as a line in the plain variables, if no fit was clearly better than that.
    as_line: "FittedOutput | None" = None


def fit_output(
    method: Method, search: Search, output: Output, gradient_weight: float | str
) -> FittedOutput:
    if output.slopes is None:
        fit, weight = method.fit(search, output), np.full(len(output.runs.caps), np.nan)
    elif isinstance(gradient_weight, str):
        fit, weight = fit_balanced(method, search, output)
    else:
        weight = gradient_weight * output.slopes.scales
        fit = method.fit(search, output.with_scales(weight))
    if not (method.may_give_way and search.chooses_terms) or output.is_good_enough(fit.loss):
        return in_user_units(fit, output, weight)
    line = Line.of(output.with_scales(weight), fit.loss)
    if not (plain := in_place_of(fit, output, line.fit(), method.is_flattered)):
        return in_user_units(fit, output, weight)
    restated = in_place_of(fit, output, line.restated(output.runs), method.is_flattered) or fit
    as_line = in_user_units(plain, line.output, weight)
    return replace(in_user_units(restated, output, weight), as_line=as_line)


def in_user_units(fit: Fit, output: Output, gradient_weight: Floats) -> FittedOutput:
    scale, scatter = output.scale, output.scatter

    def squared(error: Any) -> Any:
        return error * scale.spread * scale.spread + scatter

    terms, coef = fit.support()
    coef = coef * scale.spread
    coef[0] += scale.centre
    history = [row | {"cv_error": squared(row["cv_error"])} for row in fit.history]
    for row in history:
        row |= {key: row[key] * scale.spread for key in ("tolerance", "noise") if key in row}
    tolerances, errors = fit.solution.curve or (np.empty(0), np.empty(0))
    within = (np.sqrt(scatter) / scale.spread) ** 2 if scale.spread else float(scatter > 0)
    relative = np.sqrt((fit.error + within) / (1 + within) if scale.spread else within)
    is_linear = output.runs.degree_of(terms) <= 1
    ends = scale.centre + scale.spread * np.array([output.y.min(), output.y.max()])
    reach = reach_of(output.y, min(fit.error, fit.loss) ** 0.5, is_linear) * (scale.spread or 1)
    residuals = cast(Floats, fit.solution.residuals)[: output.n_samples]
    expected = fit.expected_misses
    if expected is None:
        expected = np.full(output.n_samples, fit.error**0.5)
    return FittedOutput(
        terms=terms,
        coef=coef,
        cv_error=float(squared(fit.error)),
        relative_cv_error=float(relative),
        believed_error=float(min(fit.error, fit.loss) * scale.spread * scale.spread),
        unseen_error=float(np.sqrt(fit.solution.unseen_error / (1 + within))),
        deviation=float(np.hypot(scale.spread, scatter**0.5)),
        history=history,
        n_iter=fit.n_iter,
        basis_degree=output.runs.degree_of(fit.terms),
        tolerances=tolerances * scale.spread,
        cv_errors=squared(errors),
        posterior=fit.posterior and fit.posterior.rescaled(scale.spread, scatter),
        gradient_weight=gradient_weight,
        n_undetermined=fit.solution.n_undetermined,
        filled=fit.filled,
        held_out=scale.centre + scale.spread * (output.y - residuals),
        expected_misses=np.hypot(scale.spread * expected, scatter**0.5),
        extent=(float(ends[0]), float(ends[1]), reach),
    )


def table_of_results(fitted: list[FittedOutput]) -> dict[str, Floats]:
    rows = [{"target": k} | row for k, output in enumerate(fitted) for row in output.history]
    columns = dict.fromkeys(key for row in rows for key in row)
    return {key: np.array([row.get(key, np.nan) for row in rows]) for key in columns}
