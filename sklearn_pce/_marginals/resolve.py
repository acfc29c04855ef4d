"""Turn the `marginals` argument into one `Marginal` per input, and check it against the data."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._types import Floats
from .declared import from_declaration, is_bounds
from .inferred import empirical, infer
from .laws import AtomLaw
from .marginal import Marginal, blaming


def resolve_marginals(
    declared: Any, names: Sequence[str], X: Floats | None = None, weights: Floats | None = None
) -> list[Marginal]:
    """Return a marginal for each name. Without `X`, every one must be declared."""
    built: dict[int, Marginal] = {}  # one declaration often serves many inputs
    marginals = []
    for position, entry in enumerate(_one_entry_per_input(declared, names)):
        with blaming(names[position]):
            if entry is None or (isinstance(entry, str) and entry == "empirical"):
                if X is None:
                    raise ValueError("there is no data to infer its marginal from; declare it")
                from_data = infer if entry is None else empirical
                masses = np.ones(len(X)) if weights is None else weights
                marginals.append(from_data(X[:, position], masses))
                continue
            if id(entry) not in built:
                built[id(entry)] = from_declaration(entry)
            marginals.append(built[id(entry)])
            if X is not None:
                _warn_on_contradiction(marginals[-1], X[:, position], names[position])
    return marginals


def open_to_choice(declared: Any, names: Sequence[str]) -> list[bool]:
    """A `Marginal` from an earlier fit comes with its polynomials, and keeps them."""
    return [not isinstance(entry, Marginal) for entry in _one_entry_per_input(declared, names)]


def _one_entry_per_input(declared: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(declared, Mapping):
        by_position: dict[int, Any] = {}
        for key, entry in declared.items():
            position = input_position(key, names)
            if position in by_position:
                raise ValueError(f"marginals declares the input {names[position]!r} twice.")
            by_position[position] = entry
        return [by_position.get(position) for position in range(len(names))]
    if not isinstance(declared, list | tuple | np.ndarray) or is_bounds(declared):
        return [declared] * len(names)
    if len(declared) != len(names):
        raise ValueError(
            f"marginals has {len(declared)} entries, but X has {len(names)} features "
            f"({_listing(names)}). Give one per input, or a dict for some of them."
        )
    return list(declared)


def input_position(key: Any, names: Sequence[str]) -> int:
    """Find an input by name or position."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    raise ValueError(
        f"Unknown input {key!r}: use a position below {len(names)} or one of {_listing(names)}."
    )


def _listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")


def _warn_on_contradiction(marginal: Marginal, column: Floats, name: str) -> None:
    values = np.unique(column)
    marginal._variable(values)  # raises where the polynomials do not exist
    if reason := _contradiction(marginal, values):
        low, high = marginal.support()
        if not np.isfinite(high - low):
            low, high = marginal.ppf([1e-3, 1 - 1e-3])
        is_uniform = marginal.name == "uniform"
        hint = " SciPy's uniform(loc, scale) spans [loc, loc + scale]." * is_uniform
        warnings.warn(
            f"Input {name!r}: the data {reason} the declared marginal ({marginal}). They lie in "
            f"[{values[0]:.6g}, {values[-1]:.6g}] and the marginal in [{low:.6g}, {high:.6g}]. "
            f"Moments and sensitivities refer to the marginal.{hint}",
            stacklevel=2,
        )


def _contradiction(marginal: Marginal, values: Floats) -> str | None:
    low, high = marginal.support()
    rounding = 2e-3 * (values[-1] - values[0]) + 1e-7 * np.abs(values).max()
    if values[0] < low - rounding or values[-1] > high + rounding:
        return "fall outside"
    below, within = marginal.cdf([values[0] - rounding, values[-1] + rounding])
    if marginal._law.discrete:
        masses = marginal.cdf(values + rounding) - marginal.cdf(values - rounding)
        on_atoms = masses.min() > 0 or marginal.name == "empirical"
        if not on_atoms:
            return "take values that are impossible under"
    if isinstance(marginal._law, AtomLaw):
        return None
    tails = marginal.cdf([values[0] + rounding, values[-1] - rounding])
    if (low == -np.inf and tails[0] < 1e-12) or (high == np.inf and tails[1] > 1 - 1e-12):
        return "reach far into the tails of"
    covered = within - below
    if covered < 0.95 and len(values) * covered ** (len(values) - 1) < 1e-6:
        return "cover only part of"
    return None
