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

_MAX_REFITS = 3  # the scales settle within two as a rule
# A weight within this factor of the balanced one is not worth another fit.
_CLOSE_ENOUGH = 2.5
# Slopes of a rough fit can be off by half; a wrong unit or a forgotten factor is off by more.
_PLAINLY_OFF = 1.6


def _balanced_scales(output: Output, fit: Fit) -> Floats:
    """Return the factor that makes each input's derivative rows miss by as much as the values."""
    assert output.slopes is not None
    weights = output.slopes.weights
    floor = (100 * output.scale.resolution) ** 2
    differences = output.runs.slopes(*fit.support()) - output.slopes.values
    misses = (weights * np.square(differences)).sum(axis=1)
    each = np.sqrt((fit.error + floor) / (misses / np.maximum(weights.sum(axis=1), 1e-300) + floor))
    pooled = np.sqrt((fit.error + floor) / (misses.sum() / weights.sum() + floor))
    # A weak input's derivatives always miss by little, which is no reason to favour them.
    return np.clip(each, 1e-8, np.clip(pooled, 1, 1e3))


def fit_balanced(method: Method, search: Search, output: Output) -> tuple[Fit, Floats]:
    """Fit, and refit with balanced derivative rows: generalised least squares, in effect.

    New scales are kept only if they lower the cross-validated error of the values.
    """
    assert output.slopes is not None
    slopes = output.slopes
    n_refits = _MAX_REFITS
    if pilot := search.pilot(output):  # settles the scales at a fraction of the cost
        slopes = replace(slopes, scales=fit_balanced(method, pilot, output)[1])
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

    The yardstick is a quick fit to the values alone, used only where it is clearly reliable.
    """
    assert output.slopes is not None
    values_only = replace(output, slopes=None)
    caps = output.runs.caps
    fits = []
    for degree in {1, degree_nearest(caps, 3 * output.n_samples, 1000)}:
        terms = Truncation(caps, degree).build(len(caps) + 1000)
        with threads_for(len(terms) * output.n_samples):
            fits.append(Fit(terms, solve_greedily(values_only.system(terms), "omp")))
    fit = min(fits, key=lambda fit: fit.error)
    if fit.error > 0.3 or output.n_samples < 8:
        return {}
    implied = output.runs.slopes(*fit.support())
    weights = output.slopes.weights
    power = (weights * implied**2).sum(axis=1)
    agreement = (weights * implied * output.slopes.values).sum(axis=1)
    seen = (power > 0) & (np.count_nonzero(weights, axis=1) >= output.n_samples / 2)
    clear = seen & (power > (9 * fit.error + 1e-12) * weights.sum(axis=1))
    ratios = {int(j): agreement[j] / power[j] for j in np.flatnonzero(clear)}
    if not ratios and seen.any():  # no input is clear by itself, but together they may be
        pooled = agreement[seen].sum() / power[seen].sum()
        if not 1 / 2.5 < pooled < 2.5:
            ratios = {int(np.argmax(power * seen)): pooled}
    return {j: r for j, r in ratios.items() if not 1 / _PLAINLY_OFF < r < _PLAINLY_OFF}


def notes_on_gradients(outputs: list[Output], names: Sequence[str]) -> Iterator[Note]:
    for target, output in enumerate(outputs):
        if output.slopes and (found := _contradictions(output)):
            worst = list(found.items())[:5]
            ratios = ", ".join(f"{ratio:.3g} times for {names[j]!r}" for j, ratio in worst)
            which = f" of output {target}" * (len(outputs) > 1)
            text = (
                f"The gradients contradict the values{which}: against "
                f"the slopes that the values show, they are about {ratios}. They must be "
                "in the units of the X and y that reach this estimator; scikit-learn does not "
                "apply the chain rule behind a scaler."
            )
            yield Note(text, (FIT,))
            return
