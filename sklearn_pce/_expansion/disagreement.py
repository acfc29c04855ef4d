"""Hold the surrogate's distribution against runs that are a sample of the inputs' distribution."""

from collections.abc import Iterator

import numpy as np

from .._linalg.scaling import norms
from .._notes import SHAPE, Note
from .._threads import threads_for
from .._types import Floats, Ints
from .data import Contents
from .notes import of_output

_N_POINTS = 2**14
_LEAST_RUNS = 20
_MOST_OUTPUTS = 30
_FALSE_ALARMS = 1e-3
_ACCURATE = 1e-4  # with so small a relative error, any disagreement is the sample's luck
# The surrogate passes the outermost run, with this probability, by so many times the distance from
# that run to the tenth. That matters if it changes the sign, or is this many standard deviations.
_BEYOND = 0.005
_GAPS = 2.0
_NEIGHBOURS = 10
_VISIBLE = 0.1
_SPREAD_RATIO = 1.7
# Runs up to the first kurtosis have short tails, which one of the second cannot be a distribution of.
_SHORT_TAILS = 4.0
_LONG_TAILS = 12.0


def disagreements(contents: Contents) -> list[Note]:
    """A mixture keeps only its polynomials' runs, so a field is checked when it is fitted."""
    if not (held_out := contents.held_out) or not held_out.is_sample or contents.loadings:
        return []
    runs = contents.finished(held_out.observed)
    return list(notes_on_runs(contents, runs, runs - contents.finished(held_out.predicted)))


def notes_on_runs(contents: Contents, runs: Floats, residuals: Floats) -> Iterator[Note]:
    errors = norms(residuals, 0) / (norms(runs - runs.mean(axis=0), 0) + 1e-300)
    checked: Ints = np.argsort(
        -norms(residuals, 0) if contents.loadings else -errors, kind="stable"
    )
    checked = checked[(errors[checked] > _ACCURATE) & (np.ptp(runs, axis=0)[checked] > 0)][
        :_MOST_OUTPUTS
    ]
    if len(runs) < _LEAST_RUNS or not len(checked):
        return
    some = contents.some_outputs(checked)
    with threads_for(0):
        blocks = [
            (some.evaluate(X), w)
            for X, w in some.weighted_inputs(_N_POINTS, np.random.default_rng(0))
        ]
    values, weights = map(np.concatenate, zip(*blocks, strict=True))
    for k, own in zip(checked.tolist(), values.T, strict=True):
        if found := disagreement(own, weights, runs[:, k], _FALSE_ALARMS / len(checked)):
            which = of_output(contents.output_names, k, contents.n_outputs)
            text = f"The surrogate's distribution{which} disagrees with the runs. {found}"
            remedy = "If the output has a bound, declare it with output_bounds. " * (
                not some.bounds
            )
            remedy += "Add runs, and read quantiles and probabilities with their ranges."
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
    """This is the test of Kolmogorov and Smirnov."""
    cumulative = np.r_[0, np.cumsum(weights)]
    found = []
    for side, sign in ("right", ">"), ("left", "<"):
        ours = cumulative[np.searchsorted(values, runs, side)]  # type: ignore[call-overload]
        theirs = np.searchsorted(runs, runs, side) / len(runs)  # type: ignore[call-overload]
        ours, theirs = (1 - ours, 1 - theirs) if sign == ">" else (ours, theirs)
        k = np.abs(ours - theirs).argmax()
        text = f"It gives P(y {sign} {runs[k]:.4g}) = {abs(ours[k]):.2f}"
        text += f", but the runs show {theirs[k]:.2f}."
        # Where many runs tie, as on a bound, the side that they do not count in tells more.
        found.append((abs(ours[k] - theirs[k]), theirs[k] > 0, text))
    clear = [one for one in found if one[0] > np.sqrt(np.log(2 / chance) / (2 * len(runs)))]
    return max(clear, key=lambda one: (one[1], one[0]))[2] if clear else None


def _of_range(
    values: Floats, weights: Floats, runs: Floats, chance: float, sign: int
) -> str | None:
    """Look below the least run. Everything is mirrored, by `sign`, to look above the greatest."""
    cumulative = np.cumsum(weights)
    least = runs[0]
    far = values[np.searchsorted(cumulative, _BEYOND)]
    beyond = weights[values < least].sum()
    is_unlikely = (1 - min(beyond, 1)) ** len(runs) < chance
    is_piled_up = least - far > _GAPS * (runs[_NEIGHBOURS - 1] - least)
    natural = [0.0] + [-1.0] * bool(sign < 0 and runs[-1] <= 0)  # no fraction is above one
    crossed = [edge for edge in natural if far < edge <= least]
    is_visible = crossed or least - far > _VISIBLE * norms(runs - runs.mean(), 0) / len(runs) ** 0.5
    if not ((is_unlikely or is_piled_up) and is_visible):
        return None
    edge = max(crossed, default=least)
    share = weights[values < edge].sum()
    side = "below" if sign > 0 else "above"
    place = f"{side} {sign * edge + 0.0:.4g}"
    return f"None of {len(runs)} runs is {place}, but {share:.1%} of its values are."


def _of_moments(values: Floats, weights: Floats, runs: Floats) -> str | None:
    unit = np.ptp(runs)
    ours = (values - weights @ values) / unit
    theirs = (runs - runs.mean()) / unit
    variances = weights @ ours**2 + 1e-100, np.mean(theirs**2)
    kurtoses = weights @ ours**4 / variances[0] ** 2, np.mean(theirs**4) / variances[1] ** 2
    ratio = np.sqrt(variances[0] / variances[1])
    if kurtoses[1] < _SHORT_TAILS and kurtoses[0] > _LONG_TAILS:
        found = f"its kurtosis is about {kurtoses[0]:.3g}, but the runs show {kurtoses[1]:.2g}"
        return f"It swings in the tails of the inputs: {found}."
    # The logarithm of a sample's standard deviation has this standard error.
    luck = 3 * np.sqrt((kurtoses[1] - 1) / (4 * len(runs)))
    if abs(np.log(ratio)) > max(np.log(_SPREAD_RATIO), luck):
        found = f"Its standard deviation is {ratio:.2g} times theirs."
        return f"{found} It leaves out noise, and whatever the fit has missed or made up."
    return None
