"""The fine model as the coarse one with a correction, weighed against the fine runs alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import svd
from scipy.special import betainc, expit

from ..._linalg.scaling import norms
from ..._methods.blend.processes import Features
from ..._methods.link import Link
from ..._runs.runs import Runs
from ..._types import Floats

# of a field's correction; a share of its variance
_MOST_PATTERNS = 8
_UNNOTICED = 1e-3
_LIKE_UNITS = 0.5, 2.0  # within these slopes, the coarse model is first taken as it is
# The two fits weigh the same at this ratio of their squared errors, by whether the models are
# clearly correlated. The fit to so few runs alone is the more flattered of the two.
_EVEN = {False: 0.5, True: 1.5}
_SHARPNESS = 3
_BY_CHANCE = 0.01


@dataclass(frozen=True, eq=False)
class Correction:
    """For one output, or for all columns of a field, each divided by its unit.

    The prediction is `offsets` + `slope` * coarse, plus each link times its pattern.
    """

    slope: float
    offsets: Floats
    patterns: Floats  # (n_links, n_columns)
    scales: Floats  # of the coarse output along each pattern: its mean and standard deviation
    links: list[Link]
    residuals: Floats  # held out
    is_correlated: bool
    dropped: Floats  # the standard deviation in each column that no pattern describes

    @classmethod
    def of(
        cls, runs: Runs, Y: Floats, coarse: Floats, z: Floats, elsewhere: Floats
    ) -> "Correction":
        """`coarse` is that model at the runs, and `elsewhere` at the points z of the distribution."""
        weights = runs.weights / runs.weights.sum()
        features = Features.of(runs)
        ours, theirs = ((v - weights @ v) * np.sqrt(weights)[:, None] for v in (Y, coarse))
        slope = float(np.vdot(ours, theirs) / (np.vdot(theirs, theirs) + 1e-300))
        left_over = np.square(ours - slope * theirs).sum() / (np.vdot(ours, ours) + 1e-300)
        is_correlated = bool(betainc(len(Y) / 2 - 1, 0.5, min(left_over, 1)) < _BY_CHANCE)
        if Y.shape[1] == 1 and _LIKE_UNITS[0] < slope < _LIKE_UNITS[1]:
            slope = 1.0
        offsets = weights @ (Y - slope * coarse)
        left = Y - slope * coarse - offsets
        _, sizes, patterns = svd(ours - slope * theirs, full_matrices=False)
        count = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _UNNOTICED * sizes @ sizes)
        patterns = patterns[: np.clip(count, 1, _MOST_PATTERNS)]
        along = np.vstack([coarse, elsewhere]) @ patterns.T
        scales = np.array([along.mean(axis=0), along.std(axis=0) + 1e-300])
        X = features(runs.z)
        hints = _hints(features(z), elsewhere)
        inputs = _standardised(coarse @ patterns.T, scales).T
        links = [
            Link(np.c_[X, c], y, runs.weights, runs.folds, hints)
            for c, y in zip(inputs, patterns @ left.T, strict=True)
        ]
        rest = (left - left @ patterns.T @ patterns) / (1 - weights[:, None])
        residuals = np.column_stack([link.residuals for link in links]) @ patterns + rest
        dropped = np.sqrt(weights @ np.square(rest))
        return cls(slope, offsets, patterns, scales, links, residuals, is_correlated, dropped)

    def coordinates(self, coarse: Floats) -> Floats:
        """Return all that the links see of the coarse output, with a column for each."""
        return _standardised(coarse @ self.patterns.T, self.scales)

    def added(self, X: Floats, coordinates: Floats) -> Floats:
        """Return all but `slope` * coarse. X holds the features."""
        pairs = zip(self.links, coordinates.T, strict=True)
        each = np.column_stack([link.predict(np.c_[X, c]) for link, c in pairs])
        return self.offsets + each @ self.patterns

    def deviations(self, X: Floats, coordinates: Floats) -> Floats:
        pairs = zip(self.links, coordinates.T, strict=True)
        each = np.column_stack([link.deviations(np.c_[X, c]) for link, c in pairs])
        return np.sqrt(np.square(each) @ np.square(self.patterns) + np.square(self.dropped))

    def share(self, alone: Floats, weights: Floats) -> float:
        """Return its weight beside a fit whose held-out residuals are `alone`."""
        tested = np.isfinite(self.residuals[:, 0] + alone[:, 0])
        pair = np.array([self.residuals, alone])[:, tested] * np.sqrt(weights[tested])[:, None]
        own, other = np.square(pair).sum(axis=(1, 2)) + 1e-300
        return float(expit(_SHARPNESS * (np.log(other * _EVEN[self.is_correlated]) - np.log(own))))


def _standardised(along: Floats, scales: Floats) -> Floats:
    return (along - scales[0]) / scales[1]


def _hints(X: Floats, coarse: Floats) -> Floats:
    """An input that moves the coarse model is likely to move its error too."""
    powers = np.stack([X, X * X - 1], axis=2).clip(-10, 10).reshape(len(X), -1)
    effects = np.linalg.lstsq(powers - powers.mean(axis=0), coarse - coarse.mean(axis=0))[0]
    sizes = norms(effects.reshape(X.shape[1], -1), 1) + 1e-300
    shares = np.square(sizes / norms(sizes, 0))
    return np.log(shares + 1 / len(sizes)) / 2 - np.log(2) / 2
