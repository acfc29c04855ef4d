"""The coarse model of a `MultiFidelityPCERegressor`, whether an expansion or any function."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._checks import listing
from ..._expansion.data import Contents
from ..._expansion.expansion import Expansion, contents_of
from ..._frames.columns import column_names, decode, is_frame, table_like
from ..._frames.labels import by_position, column_labels
from ..._marginals.copula import matrix_of, split_joint_normal
from ..._marginals.inferred import has_few_levels, spread_evenly
from ..._marginals.marginal import Marginal, default_names, degree_caps, parts
from ..._marginals.resolve import one_entry_per_input, resolve_marginals
from ..._runs.design import Aliasing
from ..._runs.runs import Runs
from ..._types import Floats
from ..surrogate import Surrogate, expansion_of
from ..validation import TrainingData, training_data

_LEAST_RUNS, _MOST_RUNS = 3, 2000


class Coarse:
    def __init__(self, model: Any) -> None:
        self.contents: Contents | None = None
        if isinstance(model, Expansion | Surrogate):
            self.contents = contents_of(expansion_of(model))
        elif not callable(model):
            wanted = "an Expansion, such as a fitted regressor's expansion_, or a function of X"
            raise TypeError(f"coarse must be {wanted}; got {type(model).__name__}.")
        self._function = None if self.contents else model

    def check_inputs(self, X: Any) -> None:
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, dtype=object).shape
        if not self.contents or len(shape) != 2:
            return
        own, columns = self.contents.names, tuple(X.columns) if is_frame(X) else ()
        is_named = own != default_names(len(own)) and any(isinstance(c, str) for c in columns)
        if shape[1] != len(own) or (is_named and columns != own):
            found = f"the columns {listing(columns)}" if columns else f"{shape[1]} features"
            raise ValueError(f"X has {found}, but the coarse model has the inputs {listing(own)}.")

    def declaration(self, declared: Any, names: Sequence[str]) -> Any:
        """An input that the user does not declare has the coarse model's marginal."""
        if not self.contents:
            return declared
        pairs = zip(one_entry_per_input(declared, names), self.contents.marginals, strict=True)
        return [own if entry is None else entry for entry, own in pairs]

    def marginals(self, data: TrainingData) -> list[Marginal]:
        """Where the laws agree, so do the variables, and the coarse polynomial carries over."""
        _, names, declared, levels = data.inputs
        found = resolve_marginals(declared, names, data.rows.X, data.rows.weights, levels)
        for j, (entry, x) in enumerate(
            zip(one_entry_per_input(declared, names), data.rows.X.T, strict=True)
        ):
            own = self.contents and self.contents.marginals[j]
            if own and own.levels != found[j].levels:
                raise ValueError(
                    f"Input {names[j]!r} is {found[j]}, but in the coarse model {own}."
                )
            if own and parts(own).law == parts(found[j]).law:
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
        self._form, self._marginals = X[:0] if is_frame(X) else None, marginals
        self._n_outputs, own = data.Y.shape[1], self.contents.output_names if self.contents else ()
        if own and data.output_names and own != data.output_names:
            theirs = f"the coarse model has {listing(own)}"
            raise ValueError(f"y has the outputs {listing(data.output_names)}, but {theirs}.")
        self._names = data.output_names

    def __call__(self, X: Floats) -> Floats:
        if self.contents:
            values = self.contents.evaluate(X)
        else:
            values = cast(Any, self._function)(table_like(self._form, X, self._marginals))
            if is_frame(values) and self._names and tuple(map(str, values.columns)) != self._names:
                theirs = f"the coarse model returns {listing(list(values.columns))}"
                raise ValueError(f"y has the outputs {listing(self._names)}, but {theirs}.")
            values = np.asarray(values, dtype=float)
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


def prepared(
    regressor: Any, coarse: Coarse, X: Any, y: Any, weights: Any, groups: Any
) -> tuple[TrainingData, Runs]:
    """Check the fine runs, and give the regressor the law that it shares with the coarse model."""
    coarse.check_inputs(X)
    regressor._check_settings()
    declared, correlation = split_joint_normal(regressor.marginals, regressor.correlation)
    if own := coarse.contents:
        names = column_names(X, len(own.names)) if is_frame(X) else own.names
        declared = coarse.declaration(by_position(declared, column_labels(X)), names)
        if correlation is None and own.copula:
            correlation = matrix_of(own.copula, np.arange(len(names)))
    regressor.set_params(marginals=declared, correlation=correlation)
    data = training_data(regressor, X, y, weights, None)
    if not _LEAST_RUNS <= (count := len(data.rows.X)) <= _MOST_RUNS:
        wanted = f"{_LEAST_RUNS} to {_MOST_RUNS:,} distinct fine runs"
        raise ValueError(f"It takes {wanted}, but there are {count} samples.")
    regressor.set_params(marginals=(marginals := coarse.marginals(data)))
    coarse.bind(X, marginals, data)
    first: dict[str, Any] = {
        "y": data.Y[:, 0],
        "means": data.means[:, :1],
        "bounds": data.bounds[:1],
    }
    one = replace(data, inputs=data.inputs._replace(declared=marginals), **first)
    runs = regressor._prepare(one, groups)[0].runs
    # The coarse model shows all degrees and interactions, whatever the fine runs can. Between the
    # values of a sample, though, only the degrees that it has are known to be tame.
    caps = degree_caps(marginals)
    tame = np.maximum(runs.caps, own.terms.max_degrees() if own else 0)
    caps = np.where([m.name == "empirical" for m in marginals], np.minimum(caps, tame), caps)
    runs = replace(
        runs, caps=caps, caps_with_prior=caps, aliasing=Aliasing(), unexplained=(), _bases={}
    )
    return data, runs
