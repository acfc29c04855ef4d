"""Read what was measured, at which known inputs, and how precisely."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._expansion.data import Contents
from .._frames.arrays import as_floats
from .._frames.inputs import named_values
from .._plain_data import storable
from .._types import Floats, Ints


@storable("conditions")
@dataclass(frozen=True, eq=False)
class Conditions:
    """The known inputs of some experiments."""

    inputs: Ints
    values: Floats  # (n_experiments, n_known)
    has_axis: bool  # whether they came as lists, even of one

    @classmethod
    def of(cls, given: Any, contents: Contents) -> "Conditions":
        found = (
            {}
            if given is None
            else named_values(given, contents.marginals, contents.input_axis, "conditions")
        )
        if len(found) == len(contents.names):
            raise ValueError("conditions gives every input, so none is left to calibrate.")
        shapes = {values.shape for values in found.values()} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            wanted = "one value, or one list of the same length, for each known input"
            raise ValueError(f"conditions needs {wanted}; got the shapes {sorted(shapes)}.")
        values = np.empty((*(next(iter(shapes), (1,))), len(found)))
        for column, j in enumerate(sorted(found)):
            values[:, column] = found[j]
        return cls(np.array(sorted(found), dtype=int), values, bool(shapes))

    def rows(self, unknown: Floats) -> Floats:
        """Return whole rows of X, of shape (len(unknown), n_experiments, n_inputs)."""
        X = np.empty((len(unknown), len(self.values), unknown.shape[1] + len(self.inputs)))
        X[..., self.inputs] = self.values
        X[..., np.setdiff1d(np.arange(X.shape[2]), self.inputs)] = unknown[:, None]
        return X


@storable("measurements")
@dataclass(frozen=True, eq=False)
class Measurements:
    values: Floats  # (n_experiments, n_outputs), with NaN in the gaps
    conditions: Conditions
    shape: tuple[int, ...]  # of one run
    order: Ints  # the outputs, as the user listed them

    @classmethod
    def of(
        cls, observed: Any, conditions: Any, contents: Contents, shape: tuple[int, ...]
    ) -> "Measurements":
        known = Conditions.of(conditions, contents)
        values, order = _table(observed, contents, shape, "observed")
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError("observed must hold finite numbers; NaN marks a gap.")
        if known.has_axis and len(known.values) != len(values):
            raise ValueError(
                f"conditions has {len(known.values)} experiments, but observed has {len(values)}."
            )
        return cls(values, known, shape, order)

    @property
    def places(self) -> tuple[Ints, ...]:
        """The experiment and the output of each measurement."""
        return np.nonzero(~np.isnan(self.values))

    @property
    def settings(self) -> tuple[Conditions, Ints]:
        """The distinct conditions, and which of them each experiment has."""
        known = self.conditions
        distinct, which = np.unique(
            np.c_[known.values, np.zeros(len(known.values))], axis=0, return_inverse=True
        )
        return Conditions(known.inputs, distinct[:, :-1], True), np.broadcast_to(
            which.ravel(), len(self.values)
        )

    def uncertainty(self, given: Any, contents: Contents, what: str) -> Floats:
        """Return a standard deviation for each measurement, or their covariance.

        `what` is "noise", or "discrepancy", which may be zero and which repeats share.
        """
        experiments, outputs = self.places
        may_be_zero = what != "noise"
        if (matrix := self._as_covariance(given, contents, what)) is not None:
            shift = 1e-9 * matrix.diagonal().clip(1e-300) * (1 if may_be_zero else -1e-3)
            if not np.isfinite(matrix).all() or lapack.dpotrf(matrix + np.diag(shift))[1]:
                problem = (
                    "has a negative variance"
                    if may_be_zero
                    else "is singular, or has a negative variance"
                )
                raise ValueError(f"The covariance of {what} {problem} in some direction.")
            return matrix
        table = self._deviations(given, contents, what, 0.0 if may_be_zero else np.nan)
        if table.ndim and len(table) not in (1, len(self.values)):
            raise ValueError(
                f"{what} has {len(table)} experiments, but observed has {len(self.values)}."
            )
        deviations = np.broadcast_to(table, self.values.shape)[experiments, outputs]
        is_valid = np.isfinite(deviations) & (
            (deviations >= 0) if may_be_zero else (deviations > 0)
        )
        for k in np.flatnonzero(~is_valid).tolist():
            wanted = "a standard deviation that is " + (
                "not negative" if may_be_zero else "positive"
            )
            found = f"for {contents.outputs[outputs[k]]!r} it is {deviations[k]:g}"
            raise ValueError(f"{what} must be {wanted}, but {found}.")
        return deviations

    def _deviations(self, given: Any, contents: Contents, what: str, gap: float) -> Floats:
        """Return one number, or a row for each experiment and a column for each output."""
        if contents.output_axis.are_used_by(given):
            return _table(given, contents, self.shape, what, gap)[0]
        array = as_floats(given, what)
        if array.ndim == 0 or array.shape == (len(self.values), 1) != self.shape:
            return array
        is_in_order = np.array_equal(self.order, np.arange(contents.n_outputs))
        if array.ndim <= 2 and array.shape[-1] == len(self.order) and not is_in_order:
            table = np.full((len(np.atleast_2d(array)), contents.n_outputs), gap)
            table[:, self.order] = array
            return table
        if len(self.order) == 1 and array.shape == (len(self.values),) != self.shape:
            return array[:, None]
        return _table(array, contents, self.shape, what, gap)[0]

    def _as_covariance(self, given: Any, contents: Contents, what: str) -> Floats | None:
        """A square matrix is one if it is symmetric, or cannot be standard deviations."""
        if (
            isinstance(given, Mapping)
            or np.ndim(given) != 2
            or np.shape(given)[0] != np.shape(given)[1]
        ):
            return None
        experiments, outputs = self.places
        is_named = contents.output_axis.are_used_by(given)
        if is_named and set(getattr(given, "index", ())) == set(given.columns):
            given = given.loc[list(given.columns)]
        matrix = as_floats(given, what)
        n_experiments = len(self.values)
        is_symmetric = np.allclose(
            matrix, matrix.T, 1e-8, 1e-12 * np.abs(matrix).max(), equal_nan=True
        )
        fits_the_data = matrix.shape in (
            self.shape,
            self.values.shape,
            (n_experiments, len(self.order)),
        )
        if fits_the_data and not (is_symmetric and np.ptp(matrix) > 0):
            return None
        if not is_symmetric:
            raise ValueError(f"The covariance of {what} is not symmetric.")
        order = np.array([*contents.output_axis.entries(given, what)]) if is_named else self.order
        if len(matrix) == len(order) and np.isin(outputs, order).all():  # within each experiment
            place = np.argsort(order)[np.searchsorted(np.sort(order), outputs)]
            units = experiments if what == "noise" else self.settings[1][experiments]
            return matrix[np.ix_(place, place)] * (units[:, None] == units)
        place = (
            experiments * len(self.order)
            + np.argsort(self.order)[np.searchsorted(np.sort(self.order), outputs)]
        )
        if len(matrix) == n_experiments * len(self.order):
            return matrix[np.ix_(place, place)]
        if len(matrix) == len(outputs):
            return matrix[np.ix_(*[np.argsort(np.argsort(place))] * 2)]
        if fits_the_data:
            return None
        sizes = f"{len(self.order)} outputs and {len(outputs)} measurements"
        raise ValueError(
            f"The covariance of {what} has shape {matrix.shape}, but there are {sizes}."
        )


def _table(
    given: Any, contents: Contents, shape: tuple[int, ...], what: str, gap: float = np.nan
) -> tuple[Floats, Ints]:
    """Return a row for each experiment and a column for each output, and the outputs' order."""
    if contents.output_axis.are_used_by(given):
        entries = contents.output_axis.entries(given, what)
        order = np.array([*entries], dtype=int)
        columns = [np.atleast_1d(as_floats(values, what)) for values in entries.values()]
        if len(shapes := {column.shape for column in columns} - {(1,)}) > 1 or any(
            len(s) > 1 for s in shapes
        ):
            raise ValueError(f"{what} needs as many values of each output; NaN marks a gap.")
        table = np.full((max(map(len, columns), default=1), contents.n_outputs), gap)
        for k, column in zip(order, columns, strict=True):
            table[:, k] = column
        return table, order
    array = as_floats(given, what)
    flat = (contents.n_outputs,)
    allowed = [shape, flat] + [()] * (contents.n_outputs == 1)
    if array.shape not in allowed and array.shape[1:] not in allowed:
        wanted = f"the shape of one run, {shape}, with or without a first axis of experiments"
        raise ValueError(f"{what} has shape {array.shape}, but needs {wanted}, or names.")
    return array.reshape(-1, contents.n_outputs), np.arange(contents.n_outputs)
