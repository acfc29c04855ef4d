"""Marginals of inputs that take named levels."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._types import Floats
from .distributions import CategoricalDistribution, Level
from .marginal import Marginal
from .polynomials import MAX_CLASSICAL_DEGREE, orthonormalise
from .variables import LevelVariable

_MOST_LEVELS = MAX_CLASSICAL_DEGREE + 1
_SUM_TOLERANCE = 0.011  # lets three levels have 0.33 each


def is_categorical(entry: Any) -> bool:
    if isinstance(entry, Marginal):
        return entry.levels is not None
    return isinstance(entry, Mapping) or (isinstance(entry, str) and entry == "categorical")


def as_level(value: Any) -> Level:
    """Return a value that JSON can hold; an interval or a date goes by its text."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, Level) else str(value)


def in_order(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Sort the levels, so that no result depends on the order in which they came."""
    ordered = tuple(sorted(set(levels), key=lambda level: (isinstance(level, str), level)))
    if len(ordered) > _MOST_LEVELS:
        problem = f"it has {len(ordered)} levels, and at most {_MOST_LEVELS} can be fitted"
        raise ValueError(f"{problem}; merge the rare ones, or make it a number")
    return ordered


def from_probabilities(entry: Mapping[Any, Any]) -> Marginal:
    given = {as_level(level): probability for level, probability in entry.items()}
    if not given or not all(isinstance(p, Real) and 0 <= float(p) < np.inf for p in given.values()):
        raise ValueError(f"a dict must give each level a probability, got {entry!r}")
    if abs((total := sum(given.values())) - 1) > _SUM_TOLERANCE:
        raise ValueError(f"the probabilities of its levels sum to {total:.6g}, not 1")
    levels = in_order(given)
    return from_levels(levels, np.array([given[level] for level in levels], dtype=float))


def from_levels(levels: tuple[Level, ...], masses: Floats, inferred: bool = False) -> Marginal:
    """Build contrasts that are orthonormal under `masses`, as polynomials in a level's position."""
    positions = np.arange(float(len(levels)))
    possible = masses > 0
    nodes = LevelVariable(len(levels))(positions[possible])
    loc, scale, polynomials = orthonormalise(nodes, masses[possible], _MOST_LEVELS)
    probabilities = tuple((masses / masses.sum()).tolist())
    distribution = CategoricalDistribution(
        "categorical", tuple(positions.tolist()), probabilities, levels
    )
    return Marginal(distribution, LevelVariable(len(levels), loc, scale), polynomials, inferred)
