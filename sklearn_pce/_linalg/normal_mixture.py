"""A mixture of round normal distributions, from which a rare event is sampled."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import vq

from .._types import Floats, Ints

# The points are clustered several times, into these numbers of clusters. The finest is only for
# many inputs, where a region may belong to a single one.
_CLUSTER_COUNTS = (1, 2, 4, 12, 100)
# The steps of k-means.
_STEPS = 4
# The steps in which the other half of the points weighs all those clusters.
_WEIGHING_STEPS = 15
# A normal with less than this share of them is left out.
_LEAST_SHARE = 1e-4
# The clusters are found on this many points, drawn by their weights.
_N_CLUSTERED = 1000
# No cluster is taken to have a smaller standard deviation.
_LEAST_DEVIATION = 0.15
# A centre leaves the mean only in coordinates where it differs by this many standard errors.
_LEAST_SCORE = 2.5
# Centred normals take this share of the points. They find regions that the clusters lack, and show
# where a surrogate's error could make more.
_CENTRED_SHARE = 0.3
# Their excess variances, as shares of the one at which they reach the event.
_CENTRED_REACHES = np.array([0, 0.3, 1])


@dataclass(frozen=True, eq=False)
class NormalMixture:
    centres: Floats
    deviations: Floats
    shares: Floats

    @classmethod
    def about(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> "NormalMixture":
        """Fit normals to clusters of half of the points, and let the other half weigh them."""
        weights = weights / weights.sum()
        candidates = _of_clusters(points[::2], weights[::2], rng)
        others = points[1::2][resampled(np.sqrt(weights[1::2]), _N_CLUSTERED, rng)]
        masses = candidates._likeliest_shares(others)
        is_used = masses > _LEAST_SHARE
        # Each gets a twin at least as wide as the standard normal, which bounds the weights.
        centres = np.tile(candidates.centres[is_used], (2, 1))
        deviations = np.r_[candidates.deviations[is_used], candidates.deviations[is_used].clip(1)]
        masses = np.tile(masses[is_used], 2)
        excess = max(weights @ np.square(points).mean(axis=1) - 1, 0)
        n_centred = len(_CENTRED_REACHES)
        shares_of_clusters = (1 - _CENTRED_SHARE) * masses / masses.sum()
        return cls(
            np.vstack([centres, np.zeros((n_centred, points.shape[1]))]),
            np.r_[deviations, np.sqrt(1 + _CENTRED_REACHES * excess)],
            np.r_[shares_of_clusters, np.full(n_centred, _CENTRED_SHARE / n_centred)],
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.permutation(resampled(self.shares, count, rng))
        points = rng.standard_normal((count, self.centres.shape[1]))
        points *= self.deviations[chosen, None]
        return points + self.centres[chosen]

    def _log_ratios(self, points: Floats) -> Floats:
        """Return the log density of each normal over that of the standard one, in columns."""
        precisions = self.deviations**-2
        logs = points @ (self.centres.T * precisions)
        logs += np.outer(np.vecdot(points, points), (1 - precisions) / 2)
        logs -= np.vecdot(self.centres, self.centres) * precisions / 2
        logs -= points.shape[1] * np.log(self.deviations)
        return logs

    def likelihood_ratios(self, points: Floats) -> Floats:
        """Return the standard normal density over that of the mixture."""
        return 1 / (np.exp(self._log_ratios(points).clip(-100, 600)) @ self.shares)

    def _likeliest_shares(self, points: Floats) -> Floats:
        """Raise the likelihood of the points by expectation maximisation."""
        logs = self._log_ratios(points)
        densities = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
        shares = self.shares
        for _ in range(_WEIGHING_STEPS):
            shares = shares * (1 / (densities @ shares) @ densities) / len(points)
        return shares


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return positions, each about as often as its weight says (systematic resampling)."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (np.arange(count) + rng.random()) / count * totals[-1])


def _of_clusters(points: Floats, weights: Floats, rng: np.random.Generator) -> NormalMixture:
    """The root of the weights gives a region of little probability enough points to be measured."""
    sample = points[resampled(np.sqrt(weights), _N_CLUSTERED, rng)]
    mean = sample.mean(axis=0)
    starts = _far_apart(sample, min(_CLUSTER_COUNTS[-1], max(3 * len(mean), _CLUSTER_COUNTS[-2])))
    centres = []
    deviations = []
    shares = []
    for count in _CLUSTER_COUNTS:
        for members in _k_means(sample, starts[:count]):
            share = len(members) / len(sample)
            offset = members.mean(axis=0) - mean
            is_clear = np.abs(offset) > _LEAST_SCORE / np.sqrt(len(members))
            # Many small offsets can be clear together, which the coarse clusterings allow for.
            centres.append(mean + offset * (is_clear | (count < _CLUSTER_COUNTS[-1])))
            deviations.append(max(np.square(members - centres[-1]).mean() ** 0.5, _LEAST_DEVIATION))
            shares.append(share)
    return NormalMixture(np.array(centres), np.array(deviations), np.array(shares))


def _far_apart(points: Floats, count: int) -> Floats:
    """Pick each point as far as can be from those before, so that a small region gets one."""
    squares = np.vecdot(points, points)
    picked = [points[0]]
    distances = np.full(len(points), np.inf)
    for _ in range(count - 1):
        last = picked[-1]
        distances = np.minimum(distances, squares - 2 * (points @ last) + last @ last)
        picked.append(points[distances.argmax()])
    return np.array(picked)


def _k_means(points: Floats, centres: Floats) -> list[Floats]:
    for _ in range(_STEPS):
        labels = vq(points, centres)[0]
        clusters = [points[labels == label] for label in np.unique(labels)]
        centres = np.array([members.mean(axis=0) for members in clusters])
    return clusters
