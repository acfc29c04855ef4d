"""The coarse model of a `MultiFidelityPCERegressor`, whether an expansion or any function."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..._checks import listing
from ..._expansion.data import Contents
from ..._expansion.expansion import Expansion, contents_of
from ..._expansion.region import column_ranges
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
        errors = self.contents.errors() if self.contents else None
        return np.zeros(self._n_outputs) if errors is None else errors

    @property
    def polynomial(self) -> Contents | None:
        """The coarse expansion, unless a what-if may have taken its polynomials astray."""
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
        found = f"the columns {listing(names)}" if has_names else f"{len(names)} features"
        raise ValueError(
            f"X has {found}, but the coarse model has the inputs {listing(axis.names)}."
        )

    def declaration(self, declared: Any, X: Any) -> list[Any]:
        """An input that the user does not declare has the coarse model's marginal, as a rule."""
        assert self.contents
        self._input_names = self.input_names(X)
        names = column_names(X, len(self._input_names)) if is_frame(X) else self._input_names
        if is_frame(X):
            declared = by_position(declared, input_names_of(X))
        entries = one_entry_per_input(declared, names)
        columns = columns_of(X)
        for j, entry in enumerate(entries):
            marginal = self._marginal_of(j)
            if entry is None and marginal and not _is_left(marginal, columns[j]):
                entries[j] = marginal
        return entries

    def _marginal_of(self, j: int) -> Marginal | None:
        """Return the coarse model's marginal for a column of X, if it has that input."""
        if not self.contents or self._input_names[j] not in self.contents.names:
            return None
        return self.contents.marginals[self.contents.names.index(self._input_names[j])]

    def correlation(self) -> Pairs:
        assert self.contents
        places = [self._input_names.index(name) for name in self.contents.names]
        return tuple((places[i], places[j], r) for i, j, r in self.contents.copula)

    def marginals(self, data: TrainingData) -> list[Marginal]:
        """Where the distributions agree, so do the variables, and the coarse polynomial carries over."""
        _, names, declared, levels = data.inputs
        found = resolve_marginals(declared, names, data.rows.X, data.rows.weights, levels)
        for j, (entry, x) in enumerate(
            zip(one_entry_per_input(declared, names), data.rows.X.T, strict=True)
        ):
            own = self._marginal_of(j)
            if own and own.levels != found[j].levels:
                raise ValueError(
                    f"Input {names[j]!r} is {found[j]}, but in the coarse model {own}."
                )
            if own and parts(own).distribution == parts(found[j]).distribution:
                found[j] = own
            elif (
                entry is None
                and found[j].name == "empirical"
                and len(np.unique(x)) == len(x)
                and has_few_levels(len(x), len(x))
            ):
                found[j] = spread_evenly(x)
        return found

    def bind(self, X: Any, marginals: Sequence[Marginal], data: TrainingData) -> None:
        """From here on it takes rows of numbers. A function gets them in the form of X."""
        self._form = X[:0] if is_frame(X) and not self.contents else None
        self._marginals = marginals
        self._n_outputs = data.Y.shape[1]
        own = self.contents.output_names if self.contents else ()
        if own and data.output_names and own != data.output_names:
            theirs = f"the coarse model has {listing(own)}"
            raise ValueError(f"y has the outputs {listing(data.output_names)}, but {theirs}.")
        self._names = data.output_names
        if self.contents:
            ranges = column_ranges(data.rows.X).T.tolist()
            self.contents = widened(self.contents, self._input_names, marginals, ranges)

    def __call__(self, X: Floats) -> Floats:
        if self.contents:
            values = self.contents.evaluate(X)
        else:
            values = cast(Any, self._function)(frame_like(self._form, X, self._marginals))
            if is_frame(values) and self._names and tuple(map(str, values.columns)) != self._names:
                theirs = f"the coarse model returns {listing(list(values.columns))}"
                raise ValueError(f"y has the outputs {listing(self._names)}, but {theirs}.")
            values = np.asarray(values, dtype=float)
            if values.shape == X.shape[:1]:  # one coarse output may guide all of the fine ones
                values = np.repeat(values[:, None], self._n_outputs, axis=1)
        if values.shape[:1] != X.shape[:1] or values.size != len(X) * self._n_outputs:
            found = f"returns shape {values.shape} for {len(X)} rows"
            names = f" ({listing(self.contents.outputs)})" if self.contents else ""
            raise ValueError(
                f"The coarse model {found}{names}, but y has {self._n_outputs} outputs."
            )
        for row in np.flatnonzero(~np.isfinite(values.reshape(len(X), -1)).all(axis=1)):
            raise ValueError(
                f"The coarse model is not finite at {decode(X[[row]], self._marginals)[0]}."
            )
        return values.reshape(len(X), -1)


def _is_left(marginal: Marginal, column: np.ndarray) -> bool:
    """Tell whether the fine runs vary an input that the coarse ones held at a value or a few."""
    distribution = parts(marginal).distribution
    if marginal.levels or not (marginal.inferred and isinstance(distribution, AtomDistribution)):
        return False
    if not has_few_levels(len(distribution.values), len(distribution.values)):
        return False
    try:
        return not np.isclose(column.astype(float)[:, None], distribution.values).any(axis=1).all()
    except (TypeError, ValueError):  # the usual checks explain that
        return False
