"""The inputs as numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._marginals.marginal import Marginal
from .._types import Floats
from .arrays import check_finite, unmasked
from .columns import Levels, encode, explaining, levels_of, refuse_impossible_levels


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
