"""The inputs as numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._marginals.marginal import Marginal, blaming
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
    if levels := levels_of(marginals):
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
    found = {}
    for j, values in axis.entries(given, what).items():
        column = np.asarray(values, dtype=object if marginals[j].levels else None).reshape(-1, 1)
        with blaming(names[j]):
            if not column.size or (
                column.dtype.kind in "OU"
                and not marginals[j].levels
                and any(isinstance(v, str | None) for v in column.flat)
            ):
                raise ValueError(f"{what} must give it numbers, got {values!r}")
        found[j] = (
            as_numbers(column, marginals[j : j + 1], names[j : j + 1])
            .astype(float)
            .reshape(np.shape(values))
        )
    return found
