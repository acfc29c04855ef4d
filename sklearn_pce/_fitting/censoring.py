"""Fit an output that is censored at its bounds.

At a run on a bound, the polynomial need only lie beyond that bound. The other runs are called free.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from .._expansion.bounds import Bounds
from .._linalg.scaling import OutputScale
from .._runs.output import Output
from .._types import Bools, Floats
from .fitted import FittedOutput

# The free runs are fitted alone only if there are at least this many.
_LEAST_FREE_RUNS = 5
# A censored run that is predicted this many standard deviations beyond its bound adds no
# information, and is left out.
_CLEARLY_BEYOND = 2.0
# The argument of erfcx is limited to this many standard deviations, so that it cannot overflow.
_LARGEST_SCORE = 20


def fit_censored(
    fit: Callable[[Output], FittedOutput], output: Output, bounds: Bounds
) -> FittedOutput:
    """Return the best of up to three fits, judged by clipped, held-out predictions of all runs.

    The first uses the free runs alone, and the second all runs as they are. The third uses the
    free runs, and imputed values for the censored runs that are not clearly beyond their bound.
    """
    y = output.scale.centre + output.scale.spread * output.y
    if not (bounds and output.scale.spread):
        return fit(output)
    sides = bounds.sides(y)
    if not sides.any():
        return fit(output)
    is_free = sides == 0

    def trial(is_used: Bools, targets: Floats) -> FittedOutput:
        fitted = fit(_subset(output, is_used, targets, is_free))
        baseline = fitted.as_baseline
        if baseline:
            baseline = _scored_on_all_runs(baseline, output.in_plain_variables(), is_used, bounds)
        return replace(_scored_on_all_runs(fitted, output, is_used, bounds), as_baseline=baseline)

    def is_good_enough(fitted: FittedOutput) -> bool:
        return output.is_good_enough(fitted.relative_cv_error**2)

    trials = []
    if is_free.sum() >= _LEAST_FREE_RUNS:
        trials.append(trial(is_free, y))
    if not (trials and is_good_enough(trials[0])):
        trials.append(trial(np.ones_like(is_free), y))
    best = min(trials, key=lambda fitted: fitted.cv_error)
    if is_good_enough(best):
        return best

    # Imputed values leak the fit into its folds, so a second round would hide its error.
    predicted = np.where(np.isnan(best.held_out), y, best.held_out)
    deviation = np.sqrt(best.cv_error * len(y) / max(is_free.sum(), _LEAST_FREE_RUNS))
    beyond = sides * (predicted - y) / deviation
    # Impute the mean of a normal about each prediction, given that it lies beyond the bound.
    inverse_mills_ratio = np.sqrt(2 / np.pi) / erfcx(-beyond.clip(max=_LARGEST_SCORE) / np.sqrt(2))
    imputed = y + sides * deviation * (beyond + inverse_mills_ratio)
    last = trial(is_free | (beyond < _CLEARLY_BEYOND), imputed)
    return min(best, last, key=lambda fitted: fitted.cv_error)


def _subset(output: Output, is_used: Bools, targets: Floats, is_free: Bools) -> Output:
    """Return the output on the used runs, with `targets` as y. Only free runs keep their slopes."""
    samples = np.flatnonzero(is_used)
    part = output.within(samples, output.runs.folds.within(samples))
    scale = OutputScale.of(targets[is_used], part.runs.weights)
    slopes = None
    if part.slopes and scale.spread:
        weights = part.slopes.weights * is_free[is_used]
        if weights.any():
            slopes = replace(part.slopes.times(output.scale.spread / scale.spread), weights=weights)
    return replace(part, y=scale.standardise(targets[is_used]), scale=scale, slopes=slopes)


def _scored_on_all_runs(
    fitted: FittedOutput, output: Output, is_used: Bools, bounds: Bounds
) -> FittedOutput:
    """Give a fit to the used runs the errors of its clipped predictions of all runs."""
    y = output.scale.centre + output.scale.spread * output.y
    held_out = output.runs.evaluate(fitted.terms, fitted.coef, output.runs.z)
    held_out[is_used] = fitted.held_out
    tested = np.isfinite(held_out)
    squares = np.square(y - bounds.clip(held_out))[tested]
    error = float(np.average(squares, weights=output.runs.weights[tested])) + output.scatter
    deviation = float(np.hypot(output.scale.spread, output.scatter**0.5))
    has_no_residuals = error - output.scatter <= output.exact_error * output.scale.spread**2
    return replace(
        fitted,
        is_exact=fitted.is_exact and has_no_residuals,
        cv_error=error,
        relative_cv_error=error**0.5 / deviation,
        relative_integrated_deviation=0.0,  # it would count the polynomial where that is clipped
        deviation=deviation,
        held_out=held_out,
        y_range=(float(y.min()), float(y.max())),
    )
