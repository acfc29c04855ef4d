"""A weighted sample of standard normal points, dense where a rare event begins.

The event is that a margin is above zero, or above its own far quantile. Subset simulation (Au and
Beck, 2001) finds the way there. A mixture of normals is then fitted to the points in the event.
Importance sampling from it gives the result, so the errors of the search do not bias that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .normal_mixture import NormalMixture, resampled

# Gives a margin for each row of normal scores.
Margin = Callable[[Floats], Floats]

# The number of points in a level of subset simulation.
_N_PARTICLES = 2000
# The share of them that a level keeps.
_KEPT_SHARE = 0.2
# The Markov chain moves in each level.
_MOVES = 3
# Before a mixture is fitted, the points get this many moves to forget their common ancestors.
_LAST_MOVES = 6
# They get one more for this many inputs, as the errors of a centre add up over those.
_INPUTS_PER_MOVE = 6
# The length of a move adapts, so that about this share is accepted.
_ACCEPTED_SHARE = 0.4
# The search ends here. Double precision resolves no smaller upper tail of an input.
LEAST_PROBABILITY = 1e-15
# The mixture is fitted again to its own sample, up to this many times.
_IMPROVEMENTS = 3
# That ends once a batch has this relative standard error, since no point then stands out.
_SOUND_ERROR = 0.06
# The number of points that are drawn at a time.
BATCH_SIZE = 2**13
# Sampling ends at this standard error, relative to the probability.
_PRECISION = 0.006
# It also ends after this many batches.
MOST_BATCHES = 32
# With many inputs there are fewer, to keep at most this many numbers.
_MOST_NUMBERS = 2**24


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """The probability of any event is the sum of the weights of its points."""

    points: Floats
    weights: Floats
    margins: Floats
    # If no point has a positive margin, the probability of one is below about this.
    resolution: float = 0.0

    def probability(self, level: float = 0.0) -> tuple[float, float]:
        """Return that of a margin above `level`, with its standard error."""
        is_above = self.margins > level
        is_common = self.weights @ is_above > 0.5
        terms = self.weights * (is_above ^ is_common)
        total = float(terms.sum())
        return (1 - total if is_common else total), float(terms.std() * len(terms) ** 0.5)

    def level_with(self, probability: float) -> float:
        """Return the margin that is exceeded with this probability."""
        order = np.argsort(-self.margins)
        return float(np.interp(probability, np.cumsum(self.weights[order]), self.margins[order]))

    def first(self, count: int) -> "WeightedSample":
        weights = self.weights[:count] * len(self.weights) / count
        return WeightedSample(self.points[:count], weights, self.margins[:count])


def sample_rare_event(
    margin: Margin,
    n_dimensions: int,
    rng: np.random.Generator,
    *,
    probability: float | None = None,
    branches: Sequence[Margin] = (),
    most_batches: int = MOST_BATCHES,
) -> WeightedSample:
    """Sample about the margin of zero, or else about the one exceeded with `probability`.

    If the margin is the greatest of some `branches`, each is searched, so that none is overlooked.
    """
    searches = [_search(one, n_dimensions, probability, rng) for one in branches or [margin]]
    reached = [search for search in searches if not search.resolution] or searches
    seeds = np.vstack([search.points for search in reached])
    mixture = NormalMixture.about(seeds, np.concatenate([one.weights for one in reached]), rng)
    for attempt in range(_IMPROVEMENTS + 1):
        first = _batch(mixture, margin, rng)
        level = 0.0 if probability is None else first.level_with(probability)
        value, error = first.probability(level)
        is_above = first.margins > level
        if error <= _SOUND_ERROR * value or attempt == _IMPROVEMENTS:
            break
        # A heavy point has found a region that the mixture lacks. The root keeps the others too.
        chosen = np.flatnonzero(is_above)[
            resampled(first.weights[is_above] ** 0.5, _N_PARTICLES, rng)
        ]
        chains = _Chains(margin, first.points[chosen], first.margins[chosen], rng)
        chains.forget_ancestors(level)
        points = np.vstack([seeds, chains.points])
        shares = [np.full(len(part), 1 / len(part)) for part in (seeds, chains.points)]
        mixture = NormalMixture.about(points, np.concatenate(shares), rng)
    # A new first batch keeps the result free of the luck by which the last one was accepted.
    batches = [_batch(mixture, margin, rng)]
    wanted = np.square(error / (_PRECISION * value)) if value else 2
    most = min(most_batches, max(1, _MOST_NUMBERS // (BATCH_SIZE * n_dimensions)))
    batches += [_batch(mixture, margin, rng) for _ in range(int(min(wanted, most - 1)))]
    resolution = sum(search.resolution or 3 * search.weights.sum() for search in searches)
    return _joined(batches, resolution)


def _batch(mixture: NormalMixture, margin: Margin, rng: np.random.Generator) -> WeightedSample:
    points = mixture.draw(BATCH_SIZE, rng)
    return WeightedSample(points, mixture.likelihood_ratios(points) / BATCH_SIZE, margin(points))


def _joined(batches: list[WeightedSample], resolution: float = 0.0) -> WeightedSample:
    return WeightedSample(
        np.vstack([batch.points for batch in batches]),
        np.concatenate([batch.weights for batch in batches]) / len(batches),
        np.concatenate([batch.margins for batch in batches]),
        resolution,
    )


class _Chains:
    """Markov chains that keep the standard normal distribution, given a margin above some level."""

    def __init__(
        self, margin: Margin, points: Floats, margins: Floats, rng: np.random.Generator
    ) -> None:
        self.points = points
        self.margins = margins
        self._margin = margin
        self._rng = rng
        self._step = 0.6

    def restart_above(self, level: float) -> None:
        seeds = np.resize(np.flatnonzero(self.margins > level), _N_PARTICLES)
        self.points = self.points[seeds]
        self.margins = self.margins[seeds]

    def move(self, level: float, n_moves: int) -> None:
        """Both proposals keep the standard normal as it is, so only the level can reject them."""
        self._accept(self._swapped(), level)
        for _ in range(n_moves):
            moved = self._step * self._rng.standard_normal(self.points.shape)
            moved += (1 - self._step**2) ** 0.5 * self.points
            share = self._accept(moved, level)
            self._step = min(self._step * np.exp(2 * (share - _ACCEPTED_SHARE)), 1)

    def forget_ancestors(self, level: float) -> None:
        self.restart_above(level)
        for _ in range((_LAST_MOVES + self.points.shape[1] // _INPUTS_PER_MOVE) // _MOVES):
            self.move(level, _MOVES)

    def _swapped(self) -> Floats:
        """Hand each point's largest score to a random input, to jump between separate regions."""
        rows = np.arange(len(self.points))
        largest = np.abs(self.points).argmax(axis=1)
        others = self._rng.integers(self.points.shape[1], size=len(rows))
        signs = self._rng.choice([-1, 1], len(rows))
        swapped = self.points.copy()
        swapped[rows, largest] = self.points[rows, others]
        swapped[rows, others] = signs * self.points[rows, largest]
        return swapped

    def _accept(self, proposed: Floats, level: float) -> float:
        margins = self._margin(proposed)
        is_accepted = margins > level
        self.points[is_accepted] = proposed[is_accepted]
        self.margins[is_accepted] = margins[is_accepted]
        return float(is_accepted.mean())


def _search(
    margin: Margin, n_dimensions: int, target: float | None, rng: np.random.Generator
) -> WeightedSample:
    """Return points in the event. Failing that, return the nearest, with a `resolution`."""
    points = rng.standard_normal((_N_PARTICLES, n_dimensions))
    chains = _Chains(margin, points, margin(points), rng)
    probability = 1.0
    while True:
        kept_share = max(_KEPT_SHARE, (target or 0) / probability)
        level = float(np.quantile(chains.margins, max(1 - kept_share, 0), method="lower"))
        is_last = level >= 0 if target is None else kept_share > _KEPT_SHARE
        if is_last and target is None:
            level = 0.0
        share = float(np.mean(chains.margins > level))
        if is_last or probability * share < LEAST_PROBABILITY:
            break
        probability *= share
        chains.restart_above(level)
        chains.move(level, _MOVES)
    if share and is_last:
        chains.forget_ancestors(level)
        weights = np.full(_N_PARTICLES, probability * share / _N_PARTICLES)
        return WeightedSample(chains.points, weights, chains.margins)
    # An event that n points never show has a probability below 3 / n, with 95% confidence.
    resolution = probability * max(share, 3 / _N_PARTICLES)
    weights = np.full(_N_PARTICLES, probability / _N_PARTICLES)
    return WeightedSample(chains.points, weights, chains.margins, resolution)
