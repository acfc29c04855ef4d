"""Checks of numeric arrays."""

from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._checks import listing
from .._types import Floats
from .._warnings import FILTERS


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
    bad = ~np.isfinite(array.reshape(len(array), -1))
    if not len(rows := np.flatnonzero(bad.any(axis=1))):
        return
    kinds = " and ".join(k for k, f in (("NaN", np.isnan), ("inf", np.isinf)) if f(array).any())
    if len(array) > 1 and (empty := list(compress(columns, bad.all(axis=0)))):
        hint = "a separator at the end of each line makes one."
        problem = f"Input {name} contains nothing but {kinds} in the column {listing(empty)}."
        raise ValueError(f"{problem} Drop that column; {hint}")
    where = f", in the column {listing(list(compress(columns, bad.any(axis=0))))}" * bool(columns)
    count = f"{len(rows)} of {len(array)} rows (at positions {listing(rows.tolist())})"
    raise ValueError(f"Input {name} contains {kinds} in {count}{where}. {remedy}")


def check_outputs(y: Floats, weights: Floats, columns: Sequence[str]) -> Floats:
    """Refuse gaps in runs that count. Those in runs of zero weight are returned as NaN."""
    if (is_finite := np.isfinite(y)).all():
        return y
    gaps = ~is_finite.reshape(len(y), -1)
    remedy = "Drop or repeat those runs."
    if not gaps[gaps.any(axis=1) & (weights > 0)].all():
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
    with FILTERS:
        options = {"ensure_2d": False, "dtype": float, "input_name": "sample_weight"}
        weights = check_array(unmasked(sample_weight), **options)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), got {weights.shape}.")
    if weights.min() < 0:
        problem = f"sample_weight is negative in {np.count_nonzero(weights < 0)} rows."
        raise ValueError(f"{problem} Fit the runs of a sparse grid without its weights.")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    return weights


def check_gradients(gradients: Any, y_shape: tuple[int, ...], names: Sequence[str]) -> Floats:
    """Return shape (n_rows, n_targets, n_inputs)."""
    expected = (*y_shape, len(names))
    axes = f"(n_samples, {'n_targets, ' * (len(y_shape) > 1)}n_features) = {expected}"
    try:
        with FILTERS:
            options = {"ensure_2d": False, "allow_nd": True, "ensure_all_finite": False}
            array = check_array(unmasked(gradients), dtype=float, **options)
    except (TypeError, ValueError) as error:
        got = f"a {type(gradients).__name__} that is not one"
        raise ValueError(
            f"gradients must be a numeric array of shape {axes}, got {got}."
        ) from error
    # An axis of length one may be left out, as nothing can be confused then.
    single = (k for k in range(1, len(expected)) if expected[k] == 1)
    shortened = [expected[:k] + expected[k + 1 :] for k in single]
    if array.shape != expected and array.shape not in shortened:
        hint = " Is it transposed?" if array.shape[::-1] == expected else ""
        raise ValueError(f"gradients must have shape {axes}, got {array.shape}.{hint}")
    check_finite(np.where(np.isnan(array), 0, array), "gradients")
    return array.reshape(y_shape[0], -1, len(names))
