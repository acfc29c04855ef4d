"""A field's principal components, and how many of them are worth fitting."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd

from ..._expansion.bounds import Bounds
from ..._linalg.scaling import norms
from ..._methods.blend.method import Blend
from ..._methods.field import blend_together, can_blend_together
from ..._runs.output import Output
from ..._search.base import Method, Search
from ..._threads import threads_for
from ..._types import Bools, Floats
from ..fitted import FittedOutput, in_user_units
from ..outputs import fit_outputs
from ..validation import TrainingData

_ROUND_OFF = 1e-13  # of a column's size, or of the first component
_MOST_AUTOMATIC = 64
# Components are fitted so many at a time, whatever n_jobs is, so that it changes no result.
_BATCH = 4
_UNNOTICED = 0.002  # a share of the summed squared error
_SHARE_OF_ERROR = 0.1  # a small component needs only this share of the absolute error so far


@dataclass(frozen=True, eq=False)
class Components:
    """A run is the `mean`, plus its scores times the `vectors`, times the `units`."""

    mean: Floats
    units: Floats
    varies: Bools
    vectors: Floats  # orthonormal rows
    sizes: Floats  # the standard deviation of every component there is, fitted or not

    @classmethod
    def of(cls, data: TrainingData, n_components: int | str, scale: bool) -> "Components":
        Y = data.means
        weights = data.rows.weights / data.rows.weights.sum()
        mean = Y[0] + weights @ (Y - Y[0])
        centred = (Y - mean) * np.sqrt(weights)[:, None]
        spreads = norms(centred, 0)
        varies = spreads > _ROUND_OFF * np.abs(mean)
        units = np.where(varies, spreads, 1) if scale else np.full(len(mean), spreads.max() or 1)
        centred *= varies / units
        with threads_for(0):
            vectors, sizes, _ = svd(centred.T, full_matrices=False, overwrite_a=True)
        rank = max(
            1,
            np.count_nonzero(
                sizes > _ROUND_OFF * max(sizes[0], np.abs(mean / units * varies).max())
            ),
        )
        count = min(rank, _MOST_AUTOMATIC if isinstance(n_components, str) else n_components)
        vectors = vectors.T[:count] * varies
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], 1)
        return cls(mean, units, varies, vectors * np.sign(largest), sizes[:rank])

    def leading(self, count: int) -> "Components":
        return replace(self, vectors=self.vectors[:count].copy())

    def scores(self, Y: Floats) -> Floats:
        with threads_for(0):
            return (Y - self.mean) @ (self.vectors / self.units).T

    def of_data(self, data: TrainingData) -> TrainingData:
        """Return the same runs, with the scores as their outputs."""
        gradients = data.gradients
        if gradients is not None:  # NaN spreads: a slope is known only if it is in every column
            gradients = (self.vectors / self.units) @ gradients
        scores = self.scores(data.Y)
        means = self.scores(data.means)
        bounds = Bounds.none(len(self.vectors))
        return replace(
            data, y=scores, means=means, gradients=gradients, bounds=bounds, output_names=()
        )


def fit_components(
    method: Method, search: Search, outputs: list[Output], weight: float | str, sizes: Floats | None
) -> tuple[list[FittedOutput], float]:
    """Return the fits, and the factor by which their true error should pass the held-out one.

    Given the `sizes` of all components, only the leading ones that lower the error are returned.
    """
    if isinstance(method, Blend) and can_blend_together(search, outputs):
        no_weights = np.full(len(outputs[0].runs.caps), np.nan)
        fits, optimism = blend_together(search, outputs)
        fitted = [in_user_units(*pair, no_weights) for pair in zip(fits, outputs, strict=True)]
        return fitted[: _n_useful(fitted, sizes)], optimism
    fitted = []
    while batch := outputs[len(fitted) : len(fitted) + _BATCH]:
        enough = _SHARE_OF_ERROR * np.sqrt(sum(one.believed_error for one in fitted))
        shares = (min(enough / (one.scale.spread or 1), 0.5) for one in batch)
        batch = [
            replace(one, tol=max(one.tol, own)) for one, own in zip(batch, shares, strict=True)
        ]
        fitted += fit_outputs(method, search, batch, Bounds.none(len(batch)), weight)
        if _n_useful(fitted, sizes) <= len(fitted) - _BATCH + 1:
            break
    fitted = fitted[: _n_useful(fitted, sizes)]
    # A posterior has been widened by as much as its own held-out residuals flatter it.
    expected = sum(np.mean(np.square(one.held_out_deviations)) for one in fitted)
    optimism = np.sqrt(expected / (sum(one.cv_error for one in fitted) + 1e-300))
    return fitted, float(np.clip(optimism, 1, 3)) if method.is_optimistic else 1.0


def _n_useful(fitted: list[FittedOutput], sizes: Floats | None) -> int:
    if sizes is None:
        return len(fitted) + _BATCH
    kept = np.cumsum([one.believed_error for one in fitted])
    dropped = np.cumsum(np.r_[np.square(sizes), 0][::-1])[::-1]
    errors = kept + dropped[1 : len(fitted) + 1]
    return 1 + int(np.argmax(errors <= errors.min() + _UNNOTICED * abs(errors.min())))
