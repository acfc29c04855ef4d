"""What the displays share."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_integer
from .._estimators.base import BasePCERegressor
from .._expansion.contents import Contents
from .._expansion.expansion import Expansion, contents_of

_LONGEST_LABEL = 32


def axes(ax: Any, n_columns: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt.subplots(1, n_columns, figsize=size, layout="constrained")[1]


def label_inputs(axis: Any, names: list[str]) -> None:
    """Put names on an axis as plain text, even if they look like mathematics."""
    short = [n if len(n) <= _LONGEST_LABEL else n[: _LONGEST_LABEL - 3] + "..." for n in names]
    axis.set_ticks(range(len(names)), short, parse_math=False, usetex=False)


def whole_numbers(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def fitted_regressor(estimator: Any) -> BasePCERegressor:
    if not isinstance(estimator, BasePCERegressor):
        raise TypeError(
            f"Expected a PCE regressor, got {type(estimator).__name__}. From a Pipeline take "
            "pipeline[-1], and from a search take best_estimator_."
        )
    check_is_fitted(estimator)
    return estimator


def expansion_of(estimator: Any) -> Expansion:
    return estimator if isinstance(estimator, Expansion) else fitted_regressor(estimator).expansion_


def checked_target(expansion: Expansion, target: int | None) -> int:
    n_targets = len(np.atleast_2d(expansion.coefficients))
    if target is None and n_targets > 1:
        raise ValueError(f"There are {n_targets} outputs: choose one with target.")
    check_integer(target, "target", 0, also=(None,))
    if (target or 0) >= n_targets:
        raise ValueError(f"target must be below the number of outputs, {n_targets}; got {target}.")
    return target or 0


def one_output(expansion: Expansion, target: int | None) -> Contents:
    """Return the terms that one output uses."""
    coef = np.atleast_2d(expansion.coefficients)[checked_target(expansion, target)]
    used = np.union1d(np.flatnonzero(coef), 0)
    terms = contents_of(expansion).terms[used]
    return Contents(expansion.marginals, expansion.input_names, terms, coef[used])
