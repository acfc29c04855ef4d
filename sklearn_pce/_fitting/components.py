"""Fit a field's principal components, as many as are worth it."""

from dataclasses import replace

import numpy as np

from .._expansion.bounds import Bounds
from .._methods.blend.method import Blend
from .._methods.field import blend_together, can_blend_together
from .._runs.output import Output
from .._search.base import Method, Search
from .._types import Floats
from .fitted import FittedOutput, in_user_units
from .outputs import fit_outputs

# Components are fitted so many at a time, whatever n_jobs is, so that it changes no result.
_BATCH = 4
# Components are dropped while that raises the summed squared error by at most this share.
_UNNOTICED = 0.002
# A small component's search may stop at this share of the absolute error so far.
_SHARE_OF_ERROR = 0.1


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
        pairs = zip(batch, shares, strict=True)
        batch = [replace(output, tol=max(output.tol, share)) for output, share in pairs]
        fitted += fit_outputs(method, search, batch, Bounds.none(len(batch)), weight)
        if _n_useful(fitted, sizes) <= len(fitted) - _BATCH + 1:
            break
    fitted = fitted[: _n_useful(fitted, sizes)]
    # A posterior has been widened by as much as its own held-out residuals are optimistic.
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
