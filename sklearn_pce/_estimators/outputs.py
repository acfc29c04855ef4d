"""Fit every output on the shared runs, and return to the user's units."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from joblib import delayed, effective_n_jobs

from .._expansion.posterior import Posterior
from .._expansion.reach import reach_of
from .._indices.index_set import IndexSet
from .._methods.gradients import fit_balanced
from .._methods.linear import Line, in_place_of
from .._progress import run_jobs, with_progress
from .._runs.output import Output
from .._runs.runs import Runs
from .._search.base import Fit, Labels, Method, Search
from .._threads import at_least
from .._types import Floats

_CHUNKS_PER_JOB = 4  # enough to even out the workers' loads


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedOutput:
    terms: IndexSet
    coef: Floats
    cv_error: float
    relative_cv_error: float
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
    extent: tuple[float, float, float]  # the least and the greatest run, and the reach
    # The same output as a line in the plain variables, if no fit was clearly better than that.
    as_line: "FittedOutput | None" = None


def fit_outputs(
    method: Method, search: Search, outputs: list[Output], gradient_weight: float | str
) -> tuple[list[FittedOutput], Runs]:
    """Return the fits, and the runs in their variables: the plain ones if all fits are lines."""
    n_jobs = effective_n_jobs(search.n_jobs)
    if len(outputs) == 1:
        with at_least(n_jobs):
            return _settled(_fit_chunk(method, search, outputs, gradient_weight), outputs[0].runs)
    # Outputs travel in chunks, so that a worker builds the shared first basis once for many.
    size = 1 if n_jobs == 1 else -(-len(outputs) // (_CHUNKS_PER_JOB * n_jobs))
    alone = replace(search, n_jobs=1, verbose=search.verbose if n_jobs == 1 else 0)
    chunks = (outputs[start : start + size] for start in range(0, len(outputs), size))
    jobs = (delayed(_fit_chunk)(method, alone, chunk, gradient_weight) for chunk in chunks)
    fitted = chain.from_iterable(run_jobs(jobs, search.n_jobs))
    done = with_progress(fitted, len(outputs), "outputs", search.verbose)
    return _settled(list(done), outputs[0].runs)


def _settled(fitted: list[FittedOutput], runs: Runs) -> tuple[list[FittedOutput], Runs]:
    lines = [one.as_line for one in fitted if one.as_line]
    return (lines, runs.plain or runs) if len(lines) == len(fitted) else (fitted, runs)


def _fit_chunk(method: Method, search: Search, outputs: list[Output], weight: Any) -> list[Any]:
    return [_fit_output(method, search, output, weight) for output in outputs]


def _fit_output(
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
        return _in_user_units(fit, output, weight)
    line = Line.of(output.with_scales(weight), fit.loss)
    if not (plain := in_place_of(fit, output, line.fit(), method.is_flattered)):
        return _in_user_units(fit, output, weight)
    restated = in_place_of(fit, output, line.restated(output.runs), method.is_flattered) or fit
    as_line = _in_user_units(plain, line.output, weight)
    return replace(_in_user_units(restated, output, weight), as_line=as_line)


def _in_user_units(fit: Fit, output: Output, gradient_weight: Floats) -> FittedOutput:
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
    return FittedOutput(
        terms=terms,
        coef=coef,
        cv_error=float(squared(fit.error)),
        relative_cv_error=float(relative),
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
        extent=(float(ends[0]), float(ends[1]), reach),
    )
