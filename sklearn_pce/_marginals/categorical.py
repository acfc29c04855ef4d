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

# An input with n levels needs polynomials up to degree n - 1.
_MAX_LEVELS = MAX_CLASSICAL_DEGREE + 1
# How far the sum of the probabilities may be from one. This lets three levels have 0.33 each.
_SUM_TOLERANCE = 0.011


def is_categorical(entry: Any) -> bool:
    if isinstance(entry, Marginal):
        return entry.levels is not None
    return isinstance(entry, Mapping) or (isinstance(entry, str) and entry == "categorical")


def as_level(value: Any) -> Level:
    """Return a value that JSON can hold. An interval or a date becomes its text."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, Level) else str(value)


def in_order(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Sort the levels, so that no result depends on the order in which they came."""
    ordered = tuple(sorted(set(levels), key=lambda level: (isinstance(level, str), level)))
    if len(ordered) > _MAX_LEVELS:
        problem = f"it has {len(ordered)} levels, and at most {_MAX_LEVELS} can be fitted"
        raise ValueError(f"{problem}; merge the rare ones, or make it a number")
    return ordered


def from_probabilities(entry: Mapping[Any, Any]) -> Marginal:
    """Build the marginal for a dict from each level to its probability."""
    given = {as_level(level): probability for level, probability in entry.items()}
    if not given or not all(isinstance(p, Real) and 0 <= float(p) < np.inf for p in given.values()):
        raise ValueError(f"a dict must give each level a probability, got {entry!r}")
    total = sum(given.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise ValueError(f"the probabilities of its levels sum to {total:.6g}, not 1")
    levels = in_order(given)
    return from_levels(levels, np.array([given[level] for level in levels], dtype=float))


def from_levels(levels: tuple[Level, ...], masses: Floats, inferred: bool = False) -> Marginal:
    """Build contrasts that are orthonormal under `masses`, as polynomials in a level's position."""
    positions = np.arange(float(len(levels)))
    possible = masses > 0
    nodes = LevelVariable(len(levels))(positions[possible])
    loc, scale, polynomials = orthonormalise(nodes, masses[possible], _MAX_LEVELS)
    probabilities = tuple((masses / masses.sum()).tolist())
    distribution = CategoricalDistribution(
        "categorical", tuple(positions.tolist()), probabilities, levels
    )
    return Marginal(distribution, LevelVariable(len(levels), loc, scale), polynomials, inferred)
