"""What the data say of each input, and what must worry the user."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, xlogy

from .._checks import listing
from .._types import Floats
from .likelihood import SURROGATE, Likelihood
from .prior import InputPrior

_N_BINS = 20
# Widths of a posterior, as shares of the prior's.
_SHARP = 0.25
_DETERMINED = 0.55
_NARROWED = 0.85
# Shuffling an input among the samples costs so much log likelihood if the others pin it to a third.
_TIED = 8.0
_UNLIKELY = 1e-3
_NEAR_A_BOUND = 0.1
_FAR_SCORE = 3.5
# The distance to a bound has a mean of 1.32 standard deviations if the likelihood peaks on it.
_PRESSED = 1.2
_LEAST_WORTH = 0.05  # the share of the samples that they must be worth as independent ones


def widths(levels: Floats) -> Floats:
    """Return the share of each prior that the posterior still covers, be it in several modes."""
    counts = [np.histogram(own, _N_BINS, (0, 1))[0] / len(own) for own in levels.T]
    by_entropy = np.exp(-xlogy(counts, counts).sum(axis=1)) / _N_BINS
    return np.minimum(by_entropy, levels.std(axis=0) * 12**0.5).clip(max=1)


def verdicts(likelihood: Likelihood, X: Floats, shares_left: Floats) -> Iterator[str]:
    usual = likelihood(X)
    for j, width in enumerate(shares_left):
        shuffled = X.copy()
        shuffled[:, j] = np.roll(X[:, j], 1)
        if width > _SHARP and np.quantile(usual - likelihood(shuffled), 0.7) > _TIED:
            yield "only in combination"
        else:
            yield (
                "determined"
                if width < _DETERMINED
                else "narrowed"
                if width < _NARROWED
                else "not at all"
            )


def worries(
    prior: InputPrior, likelihood: Likelihood, points: Floats, effective_size: float
) -> Iterator[str]:
    """`effective_size` is the share of the samples that they are worth as independent ones."""
    X = prior.inputs_at(points)
    levels = prior.levels(points)
    if likelihood.scaled == SURROGATE:
        is_misfit = likelihood.chance_of_the_misfit(X) < _UNLIKELY
    else:
        is_misfit = likelihood.factors[likelihood.likeliest_factor(X)] > 1
    if is_misfit:
        cause = (
            "its noise and the surrogate's error allow"
            if likelihood.scaled == SURROGATE
            else "the outputs vary at all"
        )
        yield (
            f"No input explains the measurements: even the best misses by more than {cause}, so "
            "the intervals cannot be trusted. Check the units and the order of observed, widen "
            "the marginals, or allow for the simulator's bias with discrepancy."
        )
    distances = np.where(levels.mean(axis=0) < 0.5, levels, 1 - levels)
    mean = distances.mean(axis=0)
    scores = ndtri(distances.clip(1e-300)).mean(axis=0)
    is_pressed = (mean < _NEAR_A_BOUND) & (mean < _PRESSED * distances.std(axis=0))
    is_pressed = np.where(prior.is_bounded, is_pressed & ~prior.is_discrete, scores < -_FAR_SCORE)
    if is_pressed.any():
        yield (
            f"The result presses against a bound of the prior, or far into its tail, for "
            f"{listing(np.array(prior.names)[is_pressed].tolist())}. The measurements ask for a "
            "value beyond it. Widen that marginal, and add runs there."
        )
    if effective_size < _LEAST_WORTH:
        yield (
            "The sampler has not converged: its samples hardly move, as along a thin, curved "
            "ridge. Check that the noise is not too small, or fix one of the inputs that act only "
            "in combination, with conditions."
        )
