"""Checks of numeric arrays."""

from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._checks import listing
from .._types import Floats
from .._warnings import FILTERS_LOCK


def unmasked(data: Any) -> Any:
    """Return NaN for each masked entry, where NumPy would use the value beneath."""
    return data.astype(float).filled(np.nan) if np.ma.is_masked(data) else data


def as_floats(values: Any, what: str) -> Floats:
    try:
        return np.asarray(unmasked(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers in a regular shape ({error}).") from None


def check_finite(
    array: np.ndarray,
    name: str,
    columns: Sequence[str] = (),
    remedy: str = "Drop or repeat those runs.",
) -> None:
    """Refuse NaN and infinity, saying which rows and which of the `columns` hold them."""
    with np.errstate(all="ignore"):
        if array.dtype.kind != "f" or np.isfinite(array.sum()):
            return
    is_bad = ~np.isfinite(array.reshape(len(array), -1))
    bad_rows = np.flatnonzero(is_bad.any(axis=1))
    if not len(bad_rows):  # only the sum overflowed
        return
    tests = {"NaN": np.isnan, "inf": np.isinf}
    kinds = " and ".join(kind for kind, is_kind in tests.items() if is_kind(array).any())
    empty_columns = list(compress(columns, is_bad.all(axis=0)))
    if len(array) > 1 and empty_columns:
        raise ValueError(
            f"Input {name} contains nothing but {kinds} in the column {listing(empty_columns)}. "
            "Drop that column; a separator at the end of each line makes one."
        )
    where = f"{len(bad_rows)} of {len(array)} rows (at positions {listing(bad_rows.tolist())})"
    if columns:
        bad_columns = list(compress(columns, is_bad.any(axis=0)))
        where += f", in the column {listing(bad_columns)}"
    raise ValueError(f"Input {name} contains {kinds} in {where}. {remedy}")


def check_outputs(y: Floats, weights: Floats, columns: Sequence[str]) -> Floats:
    """Refuse NaN and infinity in runs of positive weight. In other runs, return them as NaN."""
    is_finite = np.isfinite(y)
    if is_finite.all():
        return y
    gaps = ~is_finite.reshape(len(y), -1)
    remedy = "Drop or repeat those runs."
    is_refused = gaps.any(axis=1) & (weights > 0)
    if not gaps[is_refused].all():
        remedy = (
            "Other outputs are known there, and dropping those runs could bias them. Fit an output "
            "with gaps on its own, and give those runs a sample_weight of 0 in that fit."
        )
    check_finite(np.where(weights > 0, y.T, 0).T, "y", columns, remedy)
    return np.where(is_finite, y, np.nan)


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    with FILTERS_LOCK:
        weights = check_array(
            unmasked(sample_weight), ensure_2d=False, dtype=float, input_name="sample_weight"
        )
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), got {weights.shape}.")
    if weights.min() < 0:
        problem = f"sample_weight is negative in {np.count_nonzero(weights < 0)} rows."
        raise ValueError(f"{problem} Fit the runs of a sparse grid without its weights.")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    return weights


def check_gradients(gradients: Any, y_shape: tuple[int, ...], names: Sequence[str]) -> Floats:
    """Return the gradients in the shape (n_rows, n_targets, n_inputs). NaN is allowed."""
    expected = (*y_shape, len(names))
    if len(y_shape) > 1:
        axes = f"(n_samples, n_targets, n_features) = {expected}"
    else:
        axes = f"(n_samples, n_features) = {expected}"
    try:
        with FILTERS_LOCK:
            array = check_array(
                unmasked(gradients),
                dtype=float,
                ensure_2d=False,
                allow_nd=True,
                ensure_all_finite=False,
            )
    except (TypeError, ValueError) as error:
        got = f"a {type(gradients).__name__} that is not one"
        raise ValueError(
            f"gradients must be a numeric array of shape {axes}, got {got}."
        ) from error
    # An axis of length one may be left out, as nothing can be confused then.
    optional_axes = [axis for axis in range(1, len(expected)) if expected[axis] == 1]
    shortened = [expected[:axis] + expected[axis + 1 :] for axis in optional_axes]
    if array.shape != expected and array.shape not in shortened:
        hint = " Is it transposed?" if array.shape[::-1] == expected else ""
        raise ValueError(f"gradients must have shape {axes}, got {array.shape}.{hint}")
    check_finite(np.where(np.isnan(array), 0, array), "gradients")
    return array.reshape(y_shape[0], -1, len(names))
