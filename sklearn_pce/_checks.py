"""Checks of arguments and data, with errors that name the cause."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ._types import Floats


def check_integer(value: Any, name: str, least: int, also: tuple[Any, ...] = ()) -> None:
    """Accept an integer from `least` up, or one of the special values in `also`."""
    if isinstance(value, str | None) and value in also:
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        others = "".join(f" or {other!r}" for other in also)
        raise ValueError(f"{name} must be an integer of at least {least}{others}, got {value!r}.")


def check_positive(value: Any, name: str, below: float = np.inf) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < below:
        wanted = "a positive number" if below == np.inf else f"a number between 0 and {below:g}"
        raise ValueError(f"{name} must be {wanted}, got {value!r}.")


def check_choice(value: Any, name: str, choices: Sequence[Any]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_finite(array: np.ndarray, name: str) -> None:
    """Refuse NaN and infinity, saying which rows hold them."""
    with np.errstate(all="ignore"):
        if array.dtype.kind != "f" or np.isfinite(array.sum()):
            return
    rows = np.flatnonzero(~np.isfinite(array.reshape(len(array), -1)).all(axis=1))
    if not len(rows):
        return
    kinds = [kind for kind, test in (("NaN", np.isnan), ("inf", np.isinf)) if test(array).any()]
    shown = ", ".join(map(str, rows[:10])) + (", ..." if len(rows) > 10 else "")
    raise ValueError(
        f"Input {name} contains {' and '.join(kinds)} in {len(rows)} of {len(array)} rows "
        f"(at positions {shown}). Drop or repeat those runs."
    )


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight is negative in {np.count_nonzero(weights < 0)} rows.")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    return weights


def check_gradients(gradients: Any, y_shape: tuple[int, ...], names: Sequence[str]) -> Floats:
    """Return shape (n_rows, n_targets, n_inputs)."""
    expected = (*y_shape, len(names))
    axes = f"(n_samples, {'n_targets, ' * (len(y_shape) > 1)}n_features) = {expected}"
    columns = list(getattr(gradients, "columns", []))
    if set(columns) == set(names) and columns != list(names):
        raise ValueError(f"gradients has the columns of X in another order: {columns}.")
    try:
        array = check_array(
            gradients, dtype=float, ensure_2d=False, allow_nd=True, ensure_all_finite=False
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"gradients must be a numeric array of shape {axes}, got a {type(gradients).__name__} "
            "that is not one."
        ) from error
    # An axis of length one may be left out, as nothing can be confused then.
    shortened = [
        expected[:k] + expected[k + 1 :] for k in range(1, len(expected)) if expected[k] == 1
    ]
    if array.shape != expected and array.shape not in shortened:
        hint = " Is it transposed?" if array.shape[::-1] == expected else ""
        raise ValueError(f"gradients must have shape {axes}, got {array.shape}.{hint}")
    check_finite(np.where(np.isnan(array), 0, array), "gradients")
    return array.reshape(y_shape[0], -1, len(names))
