"""The coarse model of a `MultiFidelityPCERegressor`, whether an expansion or any function."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..._checks import listing
from ..._expansion.data import Contents
from ..._expansion.expansion import Expansion, contents_of
from ..._expansion.region import column_ranges
from ..._expansion.uncertainty import error_sizes
from ..._expansion.what_if.restating import widened
from ..._frames.columns import column_names, columns_of, decode, frame_like, is_frame
from ..._frames.labels import by_position, input_names_of
from ..._marginals.copula import Pairs
from ..._marginals.distributions import AtomDistribution
from ..._marginals.inferred import has_few_levels, spread_evenly
from ..._marginals.marginal import Marginal, default_names, parts
from ..._marginals.resolve import one_entry_per_input, resolve_marginals
from ..._plain_data import storable
from ..._types import Floats
from ..._warnings import warn
from ..training_data import TrainingData


@storable("coarse model")
class Coarse:
    """Has `contents` if the model is an expansion. It can be called once `bind` has run."""

    def __init__(self, model: Any) -> None:
        self.contents: Contents | None = None
        if isinstance(model, Expansion):
            self.contents = contents_of(model)
        elif not callable(model):
            wanted = "an Expansion, such as a fitted regressor's expansion_, or a function of X"
            raise TypeError(f"coarse must be {wanted}; got {type(model).__name__}.")
        self._function = None if self.contents else model

    @property
    def errors(self) -> Floats:
        """The root mean square error of each output, or zero if that is not known."""
        errors = error_sizes(self.contents) if self.contents else None
        return np.zeros(self._n_outputs) if errors is None else errors

    @property
    def polynomial(self) -> Contents | None:
        """The coarse expansion, unless a what-if may make it differ from its polynomials."""
        if self.contents and self.contents.is_restated and self.contents.may_depart:
            return None
        return self.contents

    def input_names(self, X: Any) -> tuple[str, ...]:
        """Name the columns of X as the coarse model does, which may lack some of them."""
        assert self.contents
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
        axis = self.contents.input_axis
        if len(shape) != 2:
            raise ValueError(f"X must have shape (n_samples, n_features), got {shape}.")
        names = column_names(X, shape[1])
        has_names = names != default_names(len(names))
        if len(names) == len(axis.names) and (axis.are_defaults or not has_names):
            axis.check_order(X, "X")
            return axis.names
        if names == axis.names:
            return names
        if set(axis.names) < set(names):
            if axis.are_defaults:
                warn(
                    f"The coarse model has {len(axis.names)} of the {len(names)} inputs, and no "
                    "names for them, so they are taken to be the first columns of X."
                )
            return names
        given = f"the columns {listing(names)}" if has_names else f"{len(names)} features"
        raise ValueError(
            f"X has {given}, but the coarse model has the inputs {listing(axis.names)}."
        )

    def declaration(self, declared: Any, X: Any) -> list[Any]:
        """Return an entry for each input. Undeclared ones take the coarse marginal, if it fits."""
        assert self.contents
        self._input_names = self.input_names(X)
        names = self._input_names
        if is_frame(X):
            names = column_names(X, len(names))
            declared = by_position(declared, input_names_of(X))
        entries = one_entry_per_input(declared, names)
        columns = columns_of(X)
        for j, entry in enumerate(entries):
            marginal = self._marginal_of(j)
            if entry is None and marginal and not _has_new_levels(marginal, columns[j]):
                entries[j] = marginal
        return entries

    def _marginal_of(self, j: int) -> Marginal | None:
        """Return the coarse model's marginal for a column of X, if it has that input."""
        if not self.contents or self._input_names[j] not in self.contents.names:
            return None
        return self.contents.marginals[self.contents.names.index(self._input_names[j])]

    def correlation(self) -> Pairs:
        """Return the coarse model's correlations, by the positions of the inputs in X."""
        assert self.contents
        places = [self._input_names.index(name) for name in self.contents.names]
        return tuple((places[i], places[j], r) for i, j, r in self.contents.copula)

    def marginals(self, data: TrainingData) -> list[Marginal]:
        """Return the marginals of the fine runs.

        Where a distribution is that of the coarse model, the coarse marginal is taken with its
        variable, so that the coarse polynomial carries over.
        """
        inputs = data.inputs
        rows = data.rows
        names = inputs.names
        marginals = resolve_marginals(inputs.declared, names, rows.X, rows.weights, inputs.levels)
        entries = one_entry_per_input(inputs.declared, names)
        for j, (entry, x) in enumerate(zip(entries, rows.X.T, strict=True)):
            fine = marginals[j]
            coarse = self._marginal_of(j)
            if coarse and coarse.levels != fine.levels:
                raise ValueError(f"Input {names[j]!r} is {fine}, but in the coarse model {coarse}.")
            if coarse and parts(coarse).distribution == parts(fine).distribution:
                marginals[j] = coarse
            elif entry is None and fine.name == "empirical" and _is_small_sample(x):
                marginals[j] = spread_evenly(x)
        return marginals

    def bind(self, X: Any, marginals: Sequence[Marginal], data: TrainingData) -> None:
        """Prepare for calls with rows of numbers. A function gets those in the form of X."""
        self._form = X[:0] if is_frame(X) and not self.contents else None
        self._marginals = marginals
        self._n_outputs = data.Y.shape[1]
        coarse_names = self.contents.output_names if self.contents else ()
        if coarse_names and data.output_names and coarse_names != data.output_names:
            raise ValueError(
                f"y has the outputs {listing(data.output_names)}, but the coarse model has "
                f"{listing(coarse_names)}."
            )
        self._names = data.output_names
        if self.contents:
            ranges = column_ranges(data.rows.X).T.tolist()
            self.contents = widened(self.contents, self._input_names, marginals, ranges)

    def __call__(self, X: Floats) -> Floats:
        """Return the coarse outputs, of shape (n_samples, n_outputs)."""
        values = self.contents.evaluate(X) if self.contents else self._call_function(X)
        if values.shape[:1] != X.shape[:1] or values.size != len(X) * self._n_outputs:
            names = f" ({listing(self.contents.outputs)})" if self.contents else ""
            raise ValueError(
                f"The coarse model returns shape {values.shape} for {len(X)} rows{names}, but y "
                f"has {self._n_outputs} outputs."
            )
        values = values.reshape(len(X), -1)
        failed_rows = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if len(failed_rows):
            point = decode(X[failed_rows[:1]], self._marginals)[0]
            raise ValueError(f"The coarse model is not finite at {point}.")
        return values

    def _call_function(self, X: Floats) -> Floats:
        values = cast(Any, self._function)(frame_like(self._form, X, self._marginals))
        if is_frame(values) and self._names and tuple(map(str, values.columns)) != self._names:
            raise ValueError(
                f"y has the outputs {listing(self._names)}, but the coarse model returns "
                f"{listing(list(values.columns))}."
            )
        values = np.asarray(values, dtype=float)
        if values.shape == X.shape[:1]:  # one coarse output may guide all of the fine ones
            values = np.repeat(values[:, None], self._n_outputs, axis=1)
        return values


def _is_small_sample(column: Floats) -> bool:
    """Tell whether a column has few levels only because it has few runs, none of them repeated."""
    return len(np.unique(column)) == len(column) and has_few_levels(len(column), len(column))


def _has_new_levels(marginal: Marginal, column: np.ndarray) -> bool:
    """Tell whether the fine runs vary an input that the coarse ones held at a value or a few."""
    distribution = parts(marginal).distribution
    if marginal.levels or not (marginal.inferred and isinstance(distribution, AtomDistribution)):
        return False
    if not has_few_levels(len(distribution.values), len(distribution.values)):
        return False
    try:
        matches = np.isclose(column.astype(float)[:, None], distribution.values)
    except (TypeError, ValueError):  # the validation of X reports a column that is not numeric
        return False
    return not matches.any(axis=1).all()
