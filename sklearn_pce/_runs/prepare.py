"""From the user's arrays to the runs and outputs of one fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._basis.standardiser import Standardiser
from .._frames.columns import refuse_impossible_levels
from .._frames.inputs import Inputs
from .._linalg.scaling import OutputScale
from .._marginals.alternatives import in_x
from .._marginals.copula import Pairs, declared_pairs
from .._marginals.dependence import LEAST_NOTABLE_CORRELATION, Dependence
from .._marginals.inferred import count_levels
from .._marginals.marginal import Marginal, parts
from .._marginals.resolve import open_to_choice, resolve_marginals
from .._types import Bools, Floats
from .._variables.choice import choose_variables
from .degrees import tame_degrees, usable_degrees
from .design import Aliasing
from .folds import Folds
from .output import Output, Slopes
from .rows import DistinctRows
from .runs import Runs

# Derivatives along an input with so few values would only pull the fit away from those values.
_LEAST_DEGREE_FOR_SLOPES = 4


def prepare_outputs(
    rows: DistinctRows,
    folds: Folds,
    Y: Floats,
    gradients: Floats | None,
    inputs: Inputs,
    correlation: Any,
    basis: str,
    guide: tuple[Bools, slice],
) -> list[Output]:
    """Return each column of Y on the same `Runs`. `basis` is "auto", "classical" or "fixed".

    Variables are chosen on the distinct rows and the columns of the `guide`.
    """
    X = rows.X
    names = inputs.names
    means = rows.average(Y)[0]
    classical = resolve_marginals(inputs.declared, names, X, rows.weights, inputs.levels)
    refuse_impossible_levels(X, classical, names)
    copula, unexplained = _dependence(rows, classical, names, correlation)
    free = [basis == "auto" and is_open for is_open in open_to_choice(inputs.declared, names)]
    some = slice(None) if guide[0].all() else guide[0]
    columns_shown = guide[1]
    marginals = choose_variables(
        classical, free, X[some], means[some, columns_shown], rows.weights[some]
    )
    standardise = Standardiser(marginals, names, np.arange(len(names)))
    z = standardise(X)
    slopes: list[Slopes | None] = [None] * Y.shape[1]
    if gradients is not None:
        dz_dx = standardise.slopes(X)
        slopes = [_along_z(marginals, dz_dx, *rows.average(g)) for g in gradients.swapaxes(0, 1)]
    known = (one.weights > 0 if one else np.zeros(z.shape, dtype=bool) for one in slopes)
    with_slope = reduce(np.logical_and, known)
    n_levels = np.array(list(map(count_levels, X.T)))
    caps = np.array(usable_degrees(marginals, X, z, n_levels, with_slope))
    if basis != "fixed":
        caps = np.minimum(caps, tame_degrees(marginals, z, n_levels))
    runs = Runs(
        marginals=marginals,
        caps=caps[0],
        caps_with_prior=caps[1],
        z=z,
        weights=rows.weights,
        folds=folds,
        n_levels=n_levels,
        # Derivatives at the runs of a sweep do show interactions.
        aliasing=Aliasing() if with_slope.any() else Aliasing.of(X, n_levels),
        copula=copula,
        unexplained=unexplained,
    )
    plain = [in_x(m) if is_free else m for m, is_free in zip(classical, free, strict=True)]
    if plain != marginals:
        in_plain = Standardiser(plain, names, np.arange(len(names)))
        twin = replace(runs, marginals=plain, z=in_plain(X))
        dz_dplain = standardise.slopes(X) / (in_plain.slopes(X) + 1e-300)
        runs = replace(runs, plain=twin, dz_dplain=dz_dplain)
    columns = zip(np.ascontiguousarray(means.T), rows.scatter(Y).tolist(), slopes, strict=True)
    return [_standardised(runs, *column) for column in columns]


def _dependence(
    rows: DistinctRows, marginals: Sequence[Marginal], names: Sequence[str], correlation: Any
) -> tuple[Pairs, Pairs]:
    """Return the copula, and the strongest correlations of the runs that it does not explain."""
    dependence = Dependence(rows.X, marginals, rows.weights, rows.n_independent)
    infer = isinstance(correlation, str) and correlation == "infer"
    copula = dependence.inferred() if infer else declared_pairs(correlation, names, marginals)
    return copula, dependence.significant_pairs(copula, least=LEAST_NOTABLE_CORRELATION, most=1000)


def _standardised(runs: Runs, y: Floats, scatter: float, slopes: Slopes | None) -> Output:
    scale = OutputScale.of(y, runs.weights)
    slopes = slopes and replace(slopes, values=slopes.values / (scale.spread or np.inf))
    return Output(runs, scale.standardise(y), scale, scatter, slopes if scale.spread else None)


def _along_z(
    marginals: Sequence[Marginal], dz_dx: Floats, gradients: Floats, weights: Floats
) -> Slopes | None:
    """Apply the chain rule to gradients of shape (n_samples, n_inputs)."""
    smooth = np.array([marginal.max_degree >= _LEAST_DEGREE_FOR_SLOPES for marginal in marginals])
    usable = smooth[:, None] & (dz_dx > 0) & np.isfinite(dz_dx) & (weights.T > 0)
    if not usable.any():
        return None
    weights = weights.T * usable
    for j in np.flatnonzero(usable.any(axis=1)).tolist():
        if parts(marginals[j]).chosen:
            # Where such a variable is flat, dy/dz is huge, and would outweigh all other rows.
            relative = dz_dx[j, usable[j]] / np.median(dz_dx[j, usable[j]])
            weights[j, usable[j]] *= np.square(np.minimum(relative, 1))
    return Slopes(gradients.T / np.where(usable, dz_dx, np.inf), weights, np.ones(len(usable)))
