"""Fit a field's principal components, for as long as they lower the error."""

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

# The number of components that are fitted at a time. It is fixed, so that n_jobs changes no result.
_BATCH_SIZE = 4
# Components are dropped while that raises the summed squared error by at most this fraction.
_NEGLIGIBLE_RISE = 0.002
# A component's search may stop once its error is this fraction of that of the earlier components.
_FRACTION_OF_ERROR = 0.1
# That rule stops no search at a relative error above this, however small the component is.
_LOOSEST_TOL = 0.5


def fit_components(
    method: Method,
    search: Search,
    outputs: list[Output],
    gradient_weight: float | str,
    sizes: Floats | None,
) -> list[FittedOutput]:
    """Given the `sizes` of all components, return only the leading ones that lower the error."""
    if isinstance(method, Blend) and can_blend_together(search, outputs):
        no_weights = np.full(len(outputs[0].runs.caps), np.nan)
        fits = blend_together(search, outputs)
        fitted = [
            in_user_units(fit, output, no_weights)
            for fit, output in zip(fits, outputs, strict=True)
        ]
        return fitted[: _n_useful(fitted, sizes)]

    fitted = []
    for start in range(0, len(outputs), _BATCH_SIZE):
        error_so_far = np.sqrt(sum(component.error_without_scatter for component in fitted))
        batch = [
            _with_looser_tol(output, _FRACTION_OF_ERROR * error_so_far)
            for output in outputs[start : start + _BATCH_SIZE]
        ]
        fitted += fit_outputs(method, search, batch, Bounds.none(len(batch)), gradient_weight)
        n_useless = len(fitted) - _n_useful(fitted, sizes)
        if n_useless >= _BATCH_SIZE - 1:
            break
    return fitted[: _n_useful(fitted, sizes)]


def _with_looser_tol(output: Output, absolute_error: float) -> Output:
    """Let the search stop once its root mean square error is down to `absolute_error`."""
    tol = min(absolute_error / (output.scale.spread or 1), _LOOSEST_TOL)
    return replace(output, tol=max(output.tol, tol))


def _n_useful(fitted: list[FittedOutput], sizes: Floats | None) -> int:
    """Return the fewest leading components whose total error is close to the least."""
    if sizes is None:
        return len(fitted)
    # Entry k of each array is the squared error if the first k + 1 components are kept.
    of_kept = np.cumsum([component.error_without_scatter for component in fitted])
    tail_sums = np.cumsum(np.r_[np.square(sizes), 0][::-1])[::-1]
    of_dropped = tail_sums[1 : len(fitted) + 1]
    errors = of_kept + of_dropped
    is_close = errors <= errors.min() + _NEGLIGIBLE_RISE * abs(errors.min())
    return 1 + int(np.argmax(is_close))
