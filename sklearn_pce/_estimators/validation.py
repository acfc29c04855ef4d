"""Validate data on behalf of an estimator."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.utils import check_consistent_length
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_finite
from .._marginals.marginal import default_names
from .._types import Floats

# Finiteness is checked afterwards, by an error that names the rows.
_AS_FLOAT = {"dtype": np.float64, "ensure_all_finite": False}


def training_inputs(estimator: Any, X: Any) -> Floats:
    X = validate_data(estimator, X, **_AS_FLOAT)
    check_finite(X, "X")
    return X


def training_data(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    X, y = validate_data(
        estimator, X, y, validate_separately=(_AS_FLOAT, _AS_FLOAT | {"ensure_2d": False})
    )
    check_consistent_length(X, y)
    check_finite(X, "X")
    check_finite(y, "y")
    return X, y


def new_inputs(estimator: Any, X: Any) -> Floats:
    """Validate X after fitting. Single precision is widened later, block by block."""
    check_is_fitted(estimator)
    X = validate_data(
        estimator, X, reset=False, dtype=[np.float64, np.float32], ensure_all_finite=False
    )
    check_finite(X, "X")
    return X


def input_names(estimator: Any) -> tuple[str, ...]:
    return tuple(getattr(estimator, "feature_names_in_", default_names(estimator.n_features_in_)))


@contextmanager
def untouched_on_error(estimator: Any) -> Iterator[None]:
    """Make a fit all or nothing: if it fails, the earlier fit stays usable."""
    before = vars(estimator).copy()
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
