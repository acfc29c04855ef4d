"""Read what was measured, at which known inputs, and how precisely."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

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
        known = {}
        if given is not None:
            known = named_values(given, contents.marginals, contents.input_axis, "conditions")
        if len(known) == len(contents.names):
            raise ValueError("conditions gives every input, so none is left to calibrate.")
        shapes = {values.shape for values in known.values()} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            wanted = "one value, or one list of the same length, for each known input"
            raise ValueError(f"conditions needs {wanted}; got the shapes {sorted(shapes)}.")
        (n_experiments,) = next(iter(shapes), (1,))
        inputs = sorted(known)
        values = np.empty((n_experiments, len(inputs)))
        for column, j in enumerate(inputs):
            values[:, column] = known[j]
        return cls(np.array(inputs, dtype=int), values, has_axis=bool(shapes))

    def rows(self, unknown: Floats) -> Floats:
        """Return whole rows of X, of shape (len(unknown), n_experiments, n_inputs)."""
        X = np.empty((len(unknown), len(self.values), unknown.shape[1] + len(self.inputs)))
        X[..., self.inputs] = self.values
        X[..., np.setdiff1d(np.arange(X.shape[2]), self.inputs)] = unknown[:, None]
        return X


class Places(NamedTuple):
    """The experiment and the output of each measurement."""

    experiments: Ints
    outputs: Ints


class Settings(NamedTuple):
    """The distinct conditions, and which of them each experiment has."""

    distinct: Conditions
    of_experiment: Ints


class BlockCovariance(NamedTuple):
    """One covariance across the outputs, which holds within each group of measurements."""

    matrix: Floats
    positions: Ints  # of each measurement's output in the matrix
    groups: Ints


@storable("measurements")
@dataclass(frozen=True, eq=False)
class Measurements:
    """The measured outputs of some experiments, with their conditions."""

    values: Floats  # (n_experiments, n_outputs), with NaN in the gaps
    conditions: Conditions
    shape: tuple[int, ...]  # of one run
    order: Ints  # the outputs, as the user listed them

    @classmethod
    def of(
        cls, observed: Any, conditions: Any, contents: Contents, shape: tuple[int, ...]
    ) -> "Measurements":
        known = Conditions.of(conditions, contents)
        values, order = _read_by_output(observed, contents, shape, "observed")
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError("observed must hold finite numbers; NaN marks a gap.")
        if known.has_axis and len(known.values) != len(values):
            raise ValueError(
                f"conditions has {len(known.values)} experiments, but observed has {len(values)}."
            )
        return cls(values, known, shape, order)

    @property
    def places(self) -> Places:
        return Places(*np.nonzero(~np.isnan(self.values)))

    @property
    def settings(self) -> Settings:
        known = self.conditions
        # A column of zeros gives the rows something to compare even if no input is known.
        padded = np.c_[known.values, np.zeros(len(known.values))]
        distinct, inverse = np.unique(padded, axis=0, return_inverse=True)
        return Settings(
            distinct=Conditions(known.inputs, distinct[:, :-1], has_axis=True),
            of_experiment=np.broadcast_to(inverse.ravel(), len(self.values)),
        )

    def uncertainty(self, given: Any, contents: Contents, what: str) -> Floats | BlockCovariance:
        """Return a standard deviation for each measurement, or their covariance.

        `what` is "noise" or "discrepancy". A discrepancy may be zero, and repeats share it.
        """
        experiments, outputs = self.places
        may_be_zero = what != "noise"
        covariance = self._as_covariance(given, contents, what)
        if covariance is not None:
            matrix = covariance.matrix if isinstance(covariance, BlockCovariance) else covariance
            _check_definite(matrix, what, may_be_singular=may_be_zero)
            return covariance
        by_output = self._deviations(given, contents, what, gap=0.0 if may_be_zero else np.nan)
        if by_output.ndim and len(by_output) not in (1, len(self.values)):
            raise ValueError(
                f"{what} has {len(by_output)} experiments, but observed has {len(self.values)}."
            )
        deviations = np.broadcast_to(by_output, self.values.shape)[experiments, outputs]
        is_in_range = deviations >= 0 if may_be_zero else deviations > 0
        is_valid = np.isfinite(deviations) & is_in_range
        if not is_valid.all():
            first = np.argmin(is_valid)
            sign = "not negative" if may_be_zero else "positive"
            raise ValueError(
                f"{what} must be a standard deviation that is {sign}, but for "
                f"{contents.outputs[outputs[first]]!r} it is {deviations[first]:g}."
            )
        return deviations

    def _deviations(self, given: Any, contents: Contents, what: str, gap: float) -> Floats:
        """Return one number, or a row for each experiment and a column for each output.

        An output that `given` leaves out gets the value `gap`.
        """
        if contents.output_axis.are_used_by(given):
            return _read_by_output(given, contents, self.shape, what, gap)[0]
        array = as_floats(given, what)
        n_experiments = len(self.values)
        could_be_one_run = array.shape == self.shape
        if array.ndim == 0 or (array.shape == (n_experiments, 1) and not could_be_one_run):
            return array
        is_in_order = np.array_equal(self.order, np.arange(contents.n_outputs))
        if array.ndim <= 2 and array.shape[-1] == len(self.order) and not is_in_order:
            by_output = np.full((len(np.atleast_2d(array)), contents.n_outputs), gap)
            by_output[:, self.order] = array
            return by_output
        if len(self.order) == 1 and array.shape == (n_experiments,) and not could_be_one_run:
            return array[:, None]
        return _read_by_output(array, contents, self.shape, what, gap)[0]

    def _as_covariance(
        self, given: Any, contents: Contents, what: str
    ) -> Floats | BlockCovariance | None:
        """Return the covariance of the measurements, or None if `given` is not a covariance.

        A square matrix counts as one if it is symmetric and not constant, or if its shape rules
        out standard deviations.
        """
        if isinstance(given, Mapping) or np.ndim(given) != 2:
            return None
        if np.shape(given)[0] != np.shape(given)[1]:
            return None
        experiments, outputs = self.places
        is_named = contents.output_axis.are_used_by(given)
        if is_named and set(getattr(given, "index", ())) == set(given.columns):
            given = given.loc[list(given.columns)]
        matrix = as_floats(given, what)
        n_experiments = len(self.values)
        n_listed = len(self.order)
        tolerance = 1e-12 * np.abs(matrix).max()
        is_symmetric = np.allclose(matrix, matrix.T, rtol=1e-8, atol=tolerance, equal_nan=True)
        shapes_of_deviations = (self.shape, self.values.shape, (n_experiments, n_listed))
        could_be_deviations = matrix.shape in shapes_of_deviations
        if could_be_deviations and not (is_symmetric and np.ptp(matrix) > 0):
            return None
        if not is_symmetric:
            raise ValueError(f"The covariance of {what} is not symmetric.")
        order = np.array([*contents.output_axis.entries(given, what)]) if is_named else self.order
        if len(matrix) == len(order) and np.isin(outputs, order).all():
            # The matrix covers the outputs of one experiment. Repeats share only a discrepancy.
            used, positions = np.unique(_positions_in(order, outputs), return_inverse=True)
            groups = experiments if what == "noise" else self.settings.of_experiment[experiments]
            return BlockCovariance(matrix[np.ix_(used, used)], positions, groups)
        positions = experiments * n_listed + _positions_in(self.order, outputs)
        if len(matrix) == n_experiments * n_listed:
            # The matrix covers all experiments, with their gaps.
            return matrix[np.ix_(positions, positions)]
        if len(matrix) == len(outputs):
            # The matrix covers all experiments, without their gaps.
            ranks = np.argsort(np.argsort(positions))
            return matrix[np.ix_(ranks, ranks)]
        if could_be_deviations:
            return None
        sizes = f"{n_listed} outputs and {len(outputs)} measurements"
        raise ValueError(
            f"The covariance of {what} has shape {matrix.shape}, but there are {sizes}."
        )


def deviations_of(uncertainty: Floats | BlockCovariance) -> Floats:
    """Return each measurement's standard deviation, from any form that `uncertainty` gives."""
    if isinstance(uncertainty, BlockCovariance):
        return np.sqrt(uncertainty.matrix.diagonal())[uncertainty.positions]
    return uncertainty if uncertainty.ndim == 1 else np.sqrt(uncertainty.diagonal())


def _positions_in(order: Ints, outputs: Ints) -> Ints:
    """Return the position in `order` of each of the outputs."""
    return np.argsort(order)[np.searchsorted(np.sort(order), outputs)]


def _check_definite(covariance: Floats, what: str, may_be_singular: bool) -> None:
    # A small shift of the diagonal decides on which side a singular matrix falls.
    shift = 1e-9 * covariance.diagonal().clip(1e-300) * (1 if may_be_singular else -1e-3)
    if np.isfinite(covariance).all():
        _, info = lapack.dpotrf(covariance + np.diag(shift))
        if info == 0:
            return
    problem = "has a negative variance"
    if not may_be_singular:
        problem = f"is singular, or {problem}"
    raise ValueError(f"The covariance of {what} {problem} in some direction.")


def _read_by_output(
    given: Any, contents: Contents, shape: tuple[int, ...], what: str, gap: float = np.nan
) -> tuple[Floats, Ints]:
    """Return a row for each experiment and a column for each output, and the outputs' order."""
    if contents.output_axis.are_used_by(given):
        entries = contents.output_axis.entries(given, what)
        order = np.array([*entries], dtype=int)
        columns = [np.atleast_1d(as_floats(values, what)) for values in entries.values()]
        column_shapes = {column.shape for column in columns} - {(1,)}
        if len(column_shapes) > 1 or any(column.ndim > 1 for column in columns):
            raise ValueError(f"{what} needs as many values of each output; NaN marks a gap.")
        n_experiments = max(map(len, columns), default=1)
        by_output = np.full((n_experiments, contents.n_outputs), gap)
        for k, column in zip(order, columns, strict=True):
            by_output[:, k] = column
        return by_output, order
    array = as_floats(given, what)
    allowed = [shape, (contents.n_outputs,)]
    if contents.n_outputs == 1:
        allowed.append(())
    if array.shape not in allowed and array.shape[1:] not in allowed:
        wanted = f"the shape of one run, {shape}, with or without a first axis of experiments"
        raise ValueError(f"{what} has shape {array.shape}, but needs {wanted}, or names.")
    return array.reshape(-1, contents.n_outputs), np.arange(contents.n_outputs)
