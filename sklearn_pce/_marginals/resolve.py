"""Turn the `marginals` argument into one `Marginal` per input, and check it against the data."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._checks import listing, suggestion
from .._notes import FIT, Note
from .._types import Floats
from .categorical import from_levels
from .declared import from_declaration, is_bounds
from .distributions import AtomDistribution, Level
from .inferred import empirical, infer
from .marginal import Marginal, blaming


def resolve_marginals(
    declared: Any,
    names: Sequence[str],
    X: Floats | None = None,
    weights: Floats | None = None,
    levels: Mapping[int, tuple[Level, ...]] | None = None,
) -> list[Marginal]:
    """Return a marginal for each name. Without `X`, every one must be declared.

    X holds positions in `levels` for the inputs that have any.
    """
    built: dict[int, Marginal] = {}  # one declaration often serves many inputs
    marginals = []
    for position, entry in enumerate(one_entry_per_input(declared, names)):
        with blaming(names[position]):
            if needs_data(entry):
                if X is None:
                    raise ValueError("there is no data to infer its marginal from; declare it")
                x = X[:, position]
                masses = np.ones(len(X)) if weights is None else weights
                if own := (levels or {}).get(position):
                    masses = np.bincount(x.astype(int), masses, len(own))
                    marginals.append(from_levels(own, masses, inferred=True))
                else:
                    marginals.append((infer if entry is None else empirical)(x, masses))
                continue
            if id(entry) not in built:
                built[id(entry)] = from_declaration(entry)
            marginals.append(built[id(entry)])
            if X is not None:
                marginals[-1]._variable(X[:, position])  # raises where no polynomial exists
    return marginals


def needs_data(entry: Any) -> bool:
    return entry is None or (isinstance(entry, str) and entry in ("empirical", "categorical"))


def open_to_choice(declared: Any, names: Sequence[str]) -> list[bool]:
    """A `Marginal` from an earlier fit comes with its polynomials, and keeps them."""
    return [not isinstance(entry, Marginal) for entry in one_entry_per_input(declared, names)]


def one_entry_per_input(declared: Any, names: Sequence[str]) -> list[Any]:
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
        sizes = f"{len(declared)} entries, but X has {len(names)} features ({listing(names)})"
        raise ValueError(f"marginals has {sizes}. Give one per input, or a dict for some of them.")
    return list(declared)


def input_position(key: Any, names: Sequence[str], what: str = "input") -> int:
    """Find an input, or an output, by name or position."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    remedy = f"use a position below {len(names)} or one of {listing(names)}."
    raise ValueError(f"Unknown {what} {key!r}: {remedy}{suggestion(key, names)}")


def notes_on_contradictions(
    declared: Any, marginals: Sequence[Marginal], names: Sequence[str], X: Floats
) -> Iterator[Note]:
    entries = one_entry_per_input(declared, names)
    for entry, marginal, name, x in zip(entries, marginals, names, X.T, strict=True):
        if not needs_data(entry) and (reason := _contradiction(marginal, np.unique(x))):
            low, high = marginal.support()
            if not np.isfinite(high - low):
                low, high = marginal.ppf([1e-3, 1 - 1e-3])
            hint = " SciPy's uniform(loc, scale) spans [loc, loc + scale]."
            text = (
                f"Input {name!r}: the data {reason} the declared marginal ({marginal._distribution}). They "
                f"lie in [{x.min():.6g}, {x.max():.6g}] and the marginal in [{low:.6g}, {high:.6g}]"
                ". Moments and sensitivities refer to the marginal."
            )
            yield Note(text + hint * (marginal.name == "uniform"), (FIT,))


def _contradiction(marginal: Marginal, values: Floats) -> str | None:
    low, high = marginal.support()
    rounding = 2e-3 * (values[-1] - values[0]) + 1e-7 * np.abs(values).max()
    if values[0] < low - rounding or values[-1] > high + rounding:
        return "fall outside"
    below, within, *tails = marginal.cdf(values[[0, -1, 0, -1]] + rounding * np.r_[-1, 1, 1, -1])
    if marginal._distribution.discrete:
        masses = marginal.cdf(values + rounding) - marginal.cdf(values - rounding)
        on_atoms = masses.min() > 0 or marginal.name == "empirical"
        if not on_atoms:
            return "take values that are impossible under"
    if isinstance(marginal._distribution, AtomDistribution):
        return None
    if (low == -np.inf and tails[0] < 1e-12) or (high == np.inf and tails[1] > 1 - 1e-12):
        return "reach far into the tails of"
    covered = within - below
    if covered < 0.95 and len(values) * covered ** (len(values) - 1) < 1e-6:
        return "cover only part of"
    return None
