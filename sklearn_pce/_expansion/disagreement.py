"""Test the surrogate's distribution against runs that are a sample of the inputs' distribution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.scaling import norms
from .._notes import SHAPE, Note
from .._threads import threads_for
from .._types import Floats, Ints
from .data import Contents
from .notes import of_output

# The size of the surrogate's sample.
_N_POINTS = 2**14
# With fewer runs than this, nothing is tested.
_LEAST_RUNS = 20
# At most this number of outputs are tested, the least accurate first.
_MOST_OUTPUTS = 30
# The significance level of each test, which is divided among the outputs.
_FALSE_ALARMS = 1e-3
# Below this relative error, any disagreement is the sample's luck.
_ACCURATE = 1e-4
# The surrogate's quantile at this probability is compared with the outermost run.
_TAIL_PROBABILITY = 0.005
# The spacing of the runs at one end is the distance that this number of them span.
_N_OUTER_RUNS = 10
# The runs pile up at an edge if that quantile passes the edge by this multiple of their spacing.
_PILE_UP_RATIO = 2.0
# Passing the runs matters from this number of standard deviations on, or if it changes the sign.
_VISIBLE_OVERSHOOT = 0.1
# Standard deviations disagree only if they differ by more than this factor.
_SPREAD_RATIO = 1.7
# Runs with a kurtosis below this have short tails.
_SHORT_TAILS = 4.0
# A surrogate with a kurtosis above this cannot describe runs with short tails.
_LONG_TAILS = 12.0


class _Gap(NamedTuple):
    """The largest difference between a probability of the surrogate and that of the runs."""

    size: float
    counts_runs: bool  # whether any run lies on that side of the threshold
    text: str


def disagreements(contents: Contents) -> list[Note]:
    """Return a note for each output whose distribution disagrees with the held-out runs.

    With loadings, only the polynomials' runs are kept. So a field is checked when it is fitted.
    """
    held_out = contents.held_out
    if not held_out or not held_out.is_sample or contents.loadings:
        return []
    runs = contents.clipped_outputs(held_out.observed)
    return list(notes_on_runs(contents, runs, runs - contents.clipped_outputs(held_out.predicted)))


def notes_on_runs(contents: Contents, runs: Floats, residuals: Floats) -> Iterator[Note]:
    errors = norms(residuals, 0)
    relative_errors = errors / (norms(runs - runs.mean(axis=0), 0) + 1e-300)
    worst_first = np.argsort(-errors if contents.loadings else -relative_errors, kind="stable")
    is_testable = (relative_errors > _ACCURATE) & (np.ptp(runs, axis=0) > 0)
    checked: Ints = worst_first[is_testable[worst_first]][:_MOST_OUTPUTS]
    if len(runs) < _LEAST_RUNS or not len(checked):
        return
    subset = contents.select_outputs(checked)
    with threads_for(0):
        inputs = subset.weighted_inputs(_N_POINTS, np.random.default_rng(0))
        blocks = [(subset.evaluate(X), weights) for X, weights in inputs]
    values, weights = map(np.concatenate, zip(*blocks, strict=True))
    remedy = "Add runs, and read quantiles and probabilities with their ranges."
    if not subset.bounds:
        remedy = f"If the output has a bound, declare it with output_bounds. {remedy}"
    for k, sample in zip(checked.tolist(), values.T, strict=True):
        finding = disagreement(sample, weights, runs[:, k], _FALSE_ALARMS / len(checked))
        if finding:
            which = of_output(contents.output_names, k, contents.n_outputs)
            text = f"The surrogate's distribution{which} disagrees with the runs. {finding}"
            yield Note(f"{text} {remedy}", (SHAPE,), output=k)


def disagreement(values: Floats, weights: Floats, runs: Floats, chance: float) -> str | None:
    """Compare a weighted sample of the surrogate with the runs, and say what differs."""
    order = np.argsort(values)
    runs = np.sort(runs)
    values = values[order]
    weights = weights[order]
    return (
        _of_probabilities(values, weights, runs, chance)
        or _of_range(values, weights, runs, chance, 1)
        or _of_range(-values[::-1], weights[::-1], -runs[::-1], chance, -1)
        or _of_moments(values, weights, runs)
    )


def _of_probabilities(values: Floats, weights: Floats, runs: Floats, chance: float) -> str | None:
    """Apply the Kolmogorov-Smirnov test, with the Dvoretzky-Kiefer-Wolfowitz bound."""
    cumulative = np.r_[0, np.cumsum(weights)]
    critical_size = np.sqrt(np.log(2 / chance) / (2 * len(runs)))
    gaps = []
    for side, sign in ("right", ">"), ("left", "<"):
        modelled = cumulative[np.searchsorted(values, runs, side)]  # type: ignore[call-overload]
        observed = np.searchsorted(runs, runs, side) / len(runs)  # type: ignore[call-overload]
        if sign == ">":
            modelled = 1 - modelled
            observed = 1 - observed
        k = np.abs(modelled - observed).argmax()
        size = abs(modelled[k] - observed[k])
        if size > critical_size:
            text = f"It gives P(y {sign} {runs[k]:.4g}) = {abs(modelled[k]):.2f}"
            text += f", but the runs show {observed[k]:.2f}."
            gaps.append(_Gap(size, observed[k] > 0, text))
    if not gaps:
        return None
    # Where many runs tie, as on a bound, a side that still has runs on it tells more.
    return max(gaps, key=lambda gap: (gap.counts_runs, gap.size)).text


def _of_range(
    values: Floats, weights: Floats, runs: Floats, chance: float, sign: int
) -> str | None:
    """Look below the least run. Everything is mirrored, by `sign`, to look above the greatest."""
    cumulative = np.cumsum(weights)
    least = runs[0]
    tail_quantile = values[np.searchsorted(cumulative, _TAIL_PROBABILITY)]
    overshoot = least - tail_quantile
    share_beyond = weights[values < least].sum()
    is_unlikely = (1 - min(share_beyond, 1)) ** len(runs) < chance
    is_piled_up = overshoot > _PILE_UP_RATIO * (runs[_N_OUTER_RUNS - 1] - least)
    natural_edges = [0.0]
    if sign < 0 and runs[-1] <= 0:  # the output may be a fraction, which never exceeds one
        natural_edges.append(-1.0)
    crossed = [edge for edge in natural_edges if tail_quantile < edge <= least]
    least_visible = _VISIBLE_OVERSHOOT * norms(runs - runs.mean(), 0) / len(runs) ** 0.5
    is_visible = crossed or overshoot > least_visible
    if not ((is_unlikely or is_piled_up) and is_visible):
        return None
    edge = max(crossed, default=least)
    share = weights[values < edge].sum()
    side = "below" if sign > 0 else "above"
    place = f"{side} {sign * edge + 0.0:.4g}"  # adding zero turns -0 into 0
    return f"None of {len(runs)} runs is {place}, but {share:.1%} of its values are."


def _of_moments(values: Floats, weights: Floats, runs: Floats) -> str | None:
    """Compare the kurtoses, and then the standard deviations."""
    unit = np.ptp(runs)
    modelled = (values - weights @ values) / unit
    observed = (runs - runs.mean()) / unit
    variance = weights @ modelled**2 + 1e-100
    variance_of_runs = np.mean(observed**2)
    kurtosis = weights @ modelled**4 / variance**2
    kurtosis_of_runs = np.mean(observed**4) / variance_of_runs**2
    ratio = np.sqrt(variance / variance_of_runs)
    if kurtosis_of_runs < _SHORT_TAILS and kurtosis > _LONG_TAILS:
        finding = f"its kurtosis is about {kurtosis:.3g}, but the runs show {kurtosis_of_runs:.2g}"
        return f"It swings in the tails of the inputs: {finding}."
    # The logarithm of a sample's standard deviation has this standard error.
    standard_error = np.sqrt((kurtosis_of_runs - 1) / (4 * len(runs)))
    if abs(np.log(ratio)) > max(np.log(_SPREAD_RATIO), 3 * standard_error):
        finding = f"Its standard deviation is {ratio:.2g} times theirs."
        return f"{finding} It leaves out noise, and whatever the fit has missed or made up."
    return None
