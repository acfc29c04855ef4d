"""Sum the likelihood over the ways in which an inferred error may be correlated along a curve.

Each way is a `Likelihood` of its own: independent errors, or a drift with some correlation length
plus an independent part. A quick pilot sample shows which of them the data leave possible.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._plain_data import storable
from .._types import Floats
from .likelihood import Likelihood, log_sum
from .track import Track

# The prior probability that the errors are independent.
_INDEPENDENT_PROBABILITY = 0.5
# The shares of a drifting error's variance that are independent from point to point. The least is
# not zero, so that two measurements at one point may differ.
_INDEPENDENT_SHARES = (0.002, 0.1, 0.5)
# The number of correlation lengths, from the spacing of the points to the length of the curve.
_N_LENGTHS = 7
# Each candidate costs a factorisation, so with more readings than this fewer are tried at first.
_MANY_READINGS = 400
# The number of correlation lengths in that case.
_FEWER_LENGTHS = 4
# Where the data single out a length, others are tried beside it, until they are this factor apart.
_FINEST_RATIO = 1.4
# A candidate is dropped if its log probability is this far below the best one's.
_NEGLIGIBLE_CANDIDATE = 7.0
# The same for a size. The margin is wider, since the pilot sample shows only the best fits.
_NEGLIGIBLE_SIZE = 14.0


class Inference(NamedTuple):
    """The posterior of the unknown factor and of the correlation length, on their grids."""

    factors: Floats
    lengths: Floats  # zero for independent errors
    masses: Floats
    leading: Likelihood  # the part with the most mass

    def quantiles(self, values: Floats, probabilities: Sequence[float]) -> Floats:
        return np.quantile(values, probabilities, weights=self.masses, method="inverted_cdf")


@storable("mixture of likelihoods")
@dataclass(frozen=True, eq=False)
class Mixture:
    """The log likelihood, called on rows of the unknown inputs."""

    parts: Sequence[Likelihood]
    axis_name: str = ""  # along which the errors may drift
    length_ratio: float = 1.0  # between neighbours among the correlation lengths that were tried

    def _log_joint(self, unknown: Floats) -> Floats:
        """Return a row for each point, and a column for each node of each part."""
        return np.vstack(
            [
                np.hstack([part.log_joint(values) for part in self.parts])
                for values in self.parts[0].surrogate_values(unknown)
            ]
        )

    def __call__(self, unknown: Floats) -> Floats:
        return log_sum(self._log_joint(unknown))

    def inference(self, samples: Floats) -> Inference:
        log_joint = self._log_joint(samples)
        masses = np.exp(log_joint - log_sum(log_joint)[:, None]).mean(axis=0)
        owners = np.repeat(np.arange(len(self.parts)), [len(part.factors) for part in self.parts])
        return Inference(
            factors=np.concatenate([part.factors for part in self.parts]),
            lengths=np.array([part.length for part in self.parts])[owners],
            masses=masses,
            leading=self.parts[int(np.bincount(owners, masses).argmax())],
        )


def with_drift(independent: Likelihood, track: Track, pilot: Floats) -> Mixture:
    """`pilot` is a sample of the unknown inputs' posterior under `independent` errors."""
    values = np.vstack([*independent.surrogate_values(pilot)])
    is_large = independent.n_readings > _MANY_READINGS
    shares = _INDEPENDENT_SHARES[::2] if is_large else _INDEPENDENT_SHARES
    n_lengths = _FEWER_LENGTHS if is_large else _N_LENGTHS
    lengths = np.geomspace(track.spacing, np.ptp(track.positions), n_lengths)
    probability = (1 - _INDEPENDENT_PROBABILITY) / (len(shares) * n_lengths)
    scores: dict[Likelihood, float] = {}

    def consider(part: Likelihood) -> None:
        log_joint = part.log_joint(values)
        by_node = log_joint.max(axis=0)
        part = part.on_nodes(by_node > by_node.max() - _NEGLIGIBLE_SIZE)
        scores[part] = log_sum(log_joint).max()
        least = max(scores.values()) - _NEGLIGIBLE_CANDIDATE
        for negligible in [other for other, score in scores.items() if score < least]:
            del scores[negligible]

    def try_length(length: float) -> None:
        for part in independent.drifting(track, length, shares):
            consider(part.weighted(probability))

    consider(independent.weighted(_INDEPENDENT_PROBABILITY))
    for length in lengths.tolist():
        try_length(length)
    ratio = lengths[1] / lengths[0]
    while ratio > _FINEST_RATIO and len({part.length for part in scores}) <= 2:
        best = max(scores, key=scores.__getitem__).length
        if not best:
            break
        ratio **= 0.5
        try_length(best / ratio)
        if best < lengths[-1]:
            try_length(best * ratio)
    return Mixture(list(scores), track.name, float(ratio))
