"""The inputs as numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._marginals.marginal import Marginal, naming_input
from .._types import Floats
from .arrays import check_finite, unmasked
from .columns import (
    Levels,
    encode,
    explaining,
    levels_of,
    refuse_impossible_levels,
)
from .names import Names


class Inputs(NamedTuple):
    """X as numbers, with what is needed to resolve its marginals."""

    X: Floats
    names: tuple[str, ...]
    declared: Any
    levels: Levels


def as_numbers(X: Any, marginals: Sequence[Marginal], names: Sequence[str]) -> Floats:
    """Read an X at which to evaluate. Single precision is widened later, block by block."""
    levels = levels_of(marginals)
    if levels:
        numbers = encode(X, levels, names)
    else:
        with explaining(X, "X"):
            types = [np.float64, np.float32]
            numbers = check_array(unmasked(X), dtype=types, ensure_all_finite=False, input_name="X")
    check_finite(numbers, "X", names)
    refuse_impossible_levels(numbers, marginals, names)
    return numbers


def named_values(
    given: Any, marginals: Sequence[Marginal], axis: Names, what: str
) -> dict[int, Floats]:
    """Read a dict or a frame of some inputs' values. Each comes back as numbers, in its shape."""
    names = axis.names
    by_position = {}
    for j, values in axis.entries(given, what).items():
        is_categorical = bool(marginals[j].levels)
        column = np.asarray(values, dtype=object if is_categorical else None).reshape(-1, 1)
        with naming_input(names[j]):
            if not column.size or (not is_categorical and _has_text_or_none(column)):
                raise ValueError(f"{what} must give it numbers, got {values!r}")
        numbers = as_numbers(column, marginals[j : j + 1], names[j : j + 1])
        by_position[j] = numbers.astype(float).reshape(np.shape(values))
    return by_position


def _has_text_or_none(array: np.ndarray) -> bool:
    return array.dtype.kind in "OU" and any(isinstance(value, str | None) for value in array.flat)
