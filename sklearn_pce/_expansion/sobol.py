"""Variance-based sensitivities: sums of squared coefficients over sets of terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._indices.index_set import IndexSet
from .._types import Floats
from .text import table

_TARGETS_SHOWN = 5


def variance_shares(coefficients: Floats) -> Floats:
    """Return each term's share of the variance; all are zero for a constant output."""
    varying = coefficients.copy()
    varying[..., 0] = 0
    largest = np.abs(varying).max(axis=-1, keepdims=True)
    squares = np.square(varying / np.where(largest > 0, largest, 1))
    return squares / np.maximum(squares.sum(axis=-1, keepdims=True), 1)


class SobolIndices:
    """Shares of the output's variance, by input. Returned by ``sobol_indices()``.

    With several outputs, every array has a leading axis of length n_targets.

    Attributes
    ----------
    first_order : ndarray of shape (n_features,)
        The share of the terms in that input alone.
    total_order : ndarray of shape (n_features,)
        The share of all terms that involve the input.
    second_order : ndarray of shape (n_features, n_features)
        The share of the terms in exactly those two inputs: symmetric, with a zero diagonal.
    shapley : ndarray of shape (n_features,)
        Each term's share split evenly among its inputs. These sum to one.
    input_names : tuple of str
    """

    def __init__(self, terms: IndexSet, coefficients: Floats, input_names: Sequence[str]) -> None:
        self._terms, self._coefficients = terms, coefficients
        self.input_names = tuple(input_names)
        rows, inputs, _ = terms.entries()
        shape = (len(terms), terms.n_inputs)
        involves = sparse.csr_array((np.ones(len(rows)), (rows, inputs)), shape=shape)
        shares = variance_shares(coefficients)
        self.first_order: Floats = (shares * (terms.n_active == 1)) @ involves
        self.total_order: Floats = shares @ involves
        self.shapley: Floats = (shares / np.maximum(terms.n_active, 1)) @ involves

    @cached_property
    def second_order(self) -> Floats:
        # On demand, since with many inputs and outputs this alone is large.
        shares, pairs = variance_shares(self._coefficients), self._terms.n_active == 2
        matrix = np.zeros((self._terms.n_inputs, self._terms.n_inputs, *shares.shape[:-1]))
        if pairs.any():
            np.add.at(matrix, tuple(self._terms.inputs[pairs, :2].T), shares.T[pairs])
        return (matrix + matrix.swapaxes(0, 1)).T

    def aggregated(self) -> "SobolIndices":
        """Return one set of indices for all outputs, each weighted by its variance."""
        pooled = np.hypot.reduce(np.abs(np.atleast_2d(self._coefficients)), axis=0)
        return SobolIndices(self._terms, pooled, self.input_names)

    def __repr__(self) -> str:
        values = np.stack([self.first_order, self.shapley, self.total_order], axis=-1)
        if values.ndim == 2:
            return self._table(values)
        parts = [f"output {k}\n{self._table(one)}" for k, one in enumerate(values[:_TARGETS_SHOWN])]
        if len(values) > _TARGETS_SHOWN:
            parts.append(f"... and {len(values) - _TARGETS_SHOWN} more outputs")
        return "\n\n".join(parts)

    def _table(self, values: Floats) -> str:
        rows = zip(self.input_names, values, strict=True)
        cells = ([name, *(f"{value:.4f}" for value in row)] for name, row in rows)
        return table(["input", "first_order", "shapley", "total_order"], cells)


@dataclass(frozen=True, eq=False)
class GroupIndices:
    """Three shares of the variance for one group of inputs. Returned by ``group_indices()``.

    Each is a float, or an array of shape (n_targets,).

    Attributes
    ----------
    inputs : tuple of str
    interaction
        The share of the terms in all of the group's inputs and no others.
    closed
        The share of the terms in the group's inputs only: what knowing them would explain.
    total
        The share of the terms that involve any of them: what is left once the others are known.
    """

    inputs: tuple[str, ...]
    interaction: float | Floats
    closed: float | Floats
    total: float | Floats


def group_indices(
    terms: IndexSet, coefficients: Floats, names: Sequence[str], group: list[int]
) -> GroupIndices:
    shares = variance_shares(coefficients)
    inside = (np.isin(terms.inputs, group) & (terms.factors > 0)).sum(axis=1)
    closed = inside == terms.n_active
    kinds = (closed & (inside == len(group)), closed, inside > 0)
    sums = [shares @ kind if shares.ndim > 1 else float(shares @ kind) for kind in kinds]
    return GroupIndices(tuple(names[position] for position in group), *sums)
