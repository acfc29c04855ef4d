"""From the user's arrays to the runs and outputs of one fit."""

from collections.abc import Sequence
from dataclasses import replace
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

# Derivatives are ignored along an input whose marginal allows less than this degree. It has so few
# values that they would only pull the fit away from those.
_LEAST_DEGREE_FOR_SLOPES = 4
# The most pairs of inputs that are recorded as having a correlation that the copula lacks.
_MOST_UNEXPLAINED_PAIRS = 1000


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

    `guide` holds a mask of the distinct rows and a slice of the columns of Y. The variables are
    chosen on that part of the data.
    """
    X = rows.X
    names = inputs.names
    means = rows.average(Y)[0]
    classical = resolve_marginals(inputs.declared, names, X, rows.weights, inputs.levels)
    refuse_impossible_levels(X, classical, names)
    copula, unexplained = _dependence(rows, classical, names, correlation)
    is_free = [basis == "auto" and is_open for is_open in open_to_choice(inputs.declared, names)]
    guide_mask, guide_columns = guide
    guide_rows = slice(None) if guide_mask.all() else guide_mask
    marginals = choose_variables(
        classical,
        is_free,
        X[guide_rows],
        means[guide_rows, guide_columns],
        rows.weights[guide_rows],
    )
    standardise = Standardiser(marginals, names, np.arange(len(names)))
    z = standardise(X)
    slopes: list[Slopes | None] = [None] * Y.shape[1]
    if gradients is not None:
        dz_dx = standardise.slopes(X)
        slopes = [
            _along_z(marginals, dz_dx, *rows.average(of_output))
            for of_output in gradients.swapaxes(0, 1)
        ]
    with_slope = _known_for_all_outputs(slopes, z.shape)
    n_levels = np.array([count_levels(column) for column in X.T])
    caps, caps_with_prior = usable_degrees(marginals, X, z, n_levels, with_slope)
    if basis != "fixed":
        tame_caps = tame_degrees(marginals, z, n_levels)
        caps = np.minimum(caps, tame_caps)
        caps_with_prior = np.minimum(caps_with_prior, tame_caps)
    runs = Runs(
        marginals=marginals,
        caps=caps,
        caps_with_prior=caps_with_prior,
        z=z,
        weights=rows.weights,
        folds=folds,
        n_levels=n_levels,
        # Derivatives at the runs of a sweep do show interactions.
        aliasing=Aliasing() if with_slope.any() else Aliasing.of(X, n_levels),
        copula=copula,
        unexplained=unexplained,
    )
    plain_marginals = [
        in_x(marginal) if is_open else marginal
        for marginal, is_open in zip(classical, is_free, strict=True)
    ]
    if plain_marginals != marginals:
        standardise_plain = Standardiser(plain_marginals, names, np.arange(len(names)))
        plain_runs = replace(runs, marginals=plain_marginals, z=standardise_plain(X))
        dz_dplain = standardise.slopes(X) / (standardise_plain.slopes(X) + 1e-300)
        runs = replace(runs, plain=plain_runs, dz_dplain=dz_dplain)
    columns = zip(np.ascontiguousarray(means.T), rows.scatter(Y).tolist(), slopes, strict=True)
    return [_standardised(runs, y, scatter, slopes_of_y) for y, scatter, slopes_of_y in columns]


def _known_for_all_outputs(slopes: list[Slopes | None], shape: tuple[int, ...]) -> Bools:
    """Mark the inputs and samples at which every output has a derivative."""
    is_known = np.ones(shape, dtype=bool)
    for of_output in slopes:
        if of_output is None:
            return np.zeros(shape, dtype=bool)
        is_known &= of_output.weights > 0
    return is_known


def _dependence(
    rows: DistinctRows, marginals: Sequence[Marginal], names: Sequence[str], correlation: Any
) -> tuple[Pairs, Pairs]:
    """Return the copula, and the strongest correlations of the runs that it does not explain."""
    dependence = Dependence(rows.X, marginals, rows.weights, rows.n_independent)
    infer = isinstance(correlation, str) and correlation == "infer"
    copula = dependence.inferred() if infer else declared_pairs(correlation, names, marginals)
    unexplained = dependence.significant_pairs(
        copula, least=LEAST_NOTABLE_CORRELATION, most=_MOST_UNEXPLAINED_PAIRS
    )
    return copula, unexplained


def _standardised(runs: Runs, y: Floats, scatter: float, slopes: Slopes | None) -> Output:
    scale = OutputScale.of(y, runs.weights)
    if slopes and scale.spread:
        slopes = replace(slopes, values=slopes.values / scale.spread)
    else:
        slopes = None
    return Output(runs, scale.standardise(y), scale, scatter, slopes)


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
    dy_dz = gradients.T / np.where(usable, dz_dx, np.inf)
    return Slopes(dy_dz, weights, scales=np.ones(len(usable)))
