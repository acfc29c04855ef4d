"""Weigh derivative rows against values, and notice when the two disagree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._indices.truncation import Truncation, degree_nearest
from .._linalg.greedy import solve_greedily
from .._notes import FIT, Note
from .._runs.output import Output
from .._search.base import Fit, Method, Search
from .._threads import threads_for
from .._types import Floats

# The most refits with new scales. As a rule, the scales settle within two.
_MAX_REFITS = 3
# A scale within this factor of the balanced one does not justify another fit.
_CLOSE_ENOUGH = 2.5
# Derivatives contradict the values if they are off by this factor. The slopes of a rough fit can be
# off by half, but a wrong unit or a forgotten factor is off by more.
_PLAINLY_OFF = 1.6
# If no single input has a clear slope, all together must be off by this larger factor.
_PLAINLY_OFF_POOLED = 2.5
# Derivatives are checked against a fit to the values alone, with about this many terms a sample.
_CHECK_TERMS_PER_SAMPLE = 3
# The limit on the terms of that fit, apart from the linear ones.
_MOST_CHECK_TERMS = 1000
# With a larger cross-validated error, that fit is too rough to check derivatives.
_MOST_CHECK_ERROR = 0.3
# With fewer samples, derivatives are not checked.
_LEAST_CHECK_SAMPLES = 8
# An input's slope is clear if its mean square is over this many times the error of that fit.
_CLEAR_SLOPE = 9
# The most inputs that a note names.
_MOST_NAMED = 5


def _balanced_scales(output: Output, fit: Fit) -> Floats:
    """Return for each input the scale that makes its derivatives' error equal the values'."""
    assert output.slopes is not None
    weights = output.slopes.weights
    floor = (100 * output.scale.resolution) ** 2
    residuals = output.slopes.values - output.runs.slopes(*fit.support())
    sums_of_squares = (weights * np.square(residuals)).sum(axis=1)
    errors = sums_of_squares / np.maximum(weights.sum(axis=1), 1e-300)
    pooled_error = sums_of_squares.sum() / weights.sum()
    scales = np.sqrt((fit.error + floor) / (errors + floor))
    pooled_scale = np.sqrt((fit.error + floor) / (pooled_error + floor))
    # A weak input's derivatives always have small residuals, which is no reason to favour them.
    return np.clip(scales, 1e-8, np.clip(pooled_scale, 1, 1e3))


def fit_balanced(method: Method, search: Search, output: Output) -> tuple[Fit, Floats]:
    """Fit, and refit with balanced derivative rows: generalised least squares, in effect.

    New scales are kept only if they lower the cross-validated error of the values. Return the best
    fit and its scales.
    """
    assert output.slopes is not None
    slopes = output.slopes
    n_refits = _MAX_REFITS
    pilot = search.pilot(output)
    if pilot:  # it settles the scales at a fraction of the cost
        _, pilot_scales = fit_balanced(method, pilot, output)
        slopes = replace(slopes, scales=pilot_scales)
        n_refits = 1
    best = method.fit(search, replace(output, slopes=slopes))
    for _ in range(n_refits):
        scales = _balanced_scales(output, best)
        changes = np.abs(np.log(scales / slopes.scales))
        # After a pilot, one input that is still off does not merit a whole search.
        change = np.median(changes) if pilot else changes.max()
        if change < np.log(_CLOSE_ENOUGH) or best.error <= output.tol**2:
            break
        # Noise let in by the old scales inflated the error, so a fall is taken twice as far.
        scales *= np.clip(scales / slopes.scales, 0.1, 1)
        fit = method.fit(search, output.with_scales(scales))
        if fit.error >= best.error:
            break
        slopes = replace(slopes, scales=scales)
        best = fit
    return best, slopes.scales


def _contradictions(output: Output) -> dict[int, float]:
    """Return the inputs whose derivatives are plainly off, with their ratio to the values' slopes.

    The reference is a quick fit to the values alone, used only where it is clearly reliable.
    """
    assert output.slopes is not None
    values_only = replace(output, slopes=None)
    caps = output.runs.caps
    fits = []
    higher_degree = degree_nearest(
        caps, _CHECK_TERMS_PER_SAMPLE * output.n_samples, _MOST_CHECK_TERMS
    )
    for degree in {1, higher_degree}:
        terms = Truncation(caps, degree).build(len(caps) + _MOST_CHECK_TERMS)
        with threads_for(len(terms) * output.n_samples):
            fits.append(Fit(terms, solve_greedily(values_only.system(terms), "omp")))
    fit = min(fits, key=lambda fit: fit.error)
    if fit.error > _MOST_CHECK_ERROR or output.n_samples < _LEAST_CHECK_SAMPLES:
        return {}
    implied = output.runs.slopes(*fit.support())
    weights = output.slopes.weights
    # Each ratio is the coefficient of a regression of the given derivatives on the implied ones.
    squares = (weights * implied**2).sum(axis=1)
    products = (weights * implied * output.slopes.values).sum(axis=1)
    is_testable = (squares > 0) & (np.count_nonzero(weights, axis=1) >= output.n_samples / 2)
    is_clear = is_testable & (squares > (_CLEAR_SLOPE * fit.error + 1e-12) * weights.sum(axis=1))
    ratios = {int(j): products[j] / squares[j] for j in np.flatnonzero(is_clear)}
    if not ratios and is_testable.any():  # no input is clear by itself, but together they may be
        pooled = products[is_testable].sum() / squares[is_testable].sum()
        if _is_off(pooled, _PLAINLY_OFF_POOLED):
            strongest = int(np.argmax(squares * is_testable))
            ratios = {strongest: pooled}
    return {j: ratio for j, ratio in ratios.items() if _is_off(ratio, _PLAINLY_OFF)}


def _is_off(ratio: float, factor: float) -> bool:
    return not 1 / factor < ratio < factor


def notes_on_gradients(outputs: list[Output], names: Sequence[str]) -> Iterator[Note]:
    """Yield a note on the first output whose gradients contradict its values, if there is one."""
    for target, output in enumerate(outputs):
        contradictions = _contradictions(output) if output.slopes else {}
        if contradictions:
            named = list(contradictions.items())[:_MOST_NAMED]
            ratios = ", ".join(f"{ratio:.3g} times for {names[j]!r}" for j, ratio in named)
            which = f" of output {target}" if len(outputs) > 1 else ""
            text = (
                f"The gradients contradict the values{which}: against "
                f"the slopes that the values show, they are about {ratios}. They must be "
                "in the units of the X and y that reach this estimator; scikit-learn does not "
                "apply the chain rule behind a scaler."
            )
            yield Note(text, (FIT,))
            return
