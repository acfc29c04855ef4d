"""The distribution of the inputs that explain some measurements."""

from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import MOST_NUMBERS, check_positive, listing
from .._expansion.data import Contents
from .._expansion.tabular import Columns, Index, Tabular, Text, html_table, table
from .._frames.columns import decode, is_frame
from .._frames.inputs import as_numbers
from .._frames.names import Names, is_series, labels_of
from .._linalg.sampler import mode
from .._marginals.marginal import Marginal
from .._plain_data import PickledAsPlainData
from .._threads import threads_for
from .._types import Floats
from . import diagnosis
from .likelihood import DISCREPANCY, NOISE, SURROGATE, Likelihood
from .measurements import Conditions, Measurements
from .prior import InputPrior

# This number of posterior samples is enough for the diagnostics.
N_DIAGNOSTIC_SAMPLES = 500
# The number of draws from the prior that a display gets.
_N_PRIOR_DRAWS = 50_000
# A display gets no more measurements than this.
_MOST_PLOTTED_MEASUREMENTS = 2000
# The samples are predicted in one more block for every this many outputs, over all settings.
_OUTPUTS_PER_BLOCK = 10_000
# The summary leaves out a source of error whose share would be printed as 0%.
_LEAST_LISTED_SHARE = 0.005
# The advice in the summary, by the largest source of error.
_REMEDIES = {
    NOISE: "The noise limits the result: more or better measurements would sharpen it.",
    DISCREPANCY: "The discrepancy limits the result: only a better simulator would sharpen it.",
    SURROGATE: "The surrogate limits the result: runs near the samples would sharpen it.",
}


class Calibration(Tabular, PickledAsPlainData):
    """The posterior of the unknown inputs. Returned by `calibrate`.

    Attributes
    ----------
    samples : ndarray of shape (n_samples, n_unknown_inputs)
        A categorical input has its levels, which makes this an array of objects if they are text.
    input_names : tuple of str
        Those of the unknown inputs.
    best : ndarray of shape (n_unknown_inputs,)
        The most probable point.
    """

    def __init__(
        self,
        contents: Contents,
        measurements: Measurements,
        prior: InputPrior,
        likelihood: Likelihood,
        points: Floats,
        effective_size: float,
        worries: list[str],
    ) -> None:
        self._contents = contents
        self._measurements = measurements
        self._prior = prior
        self._likelihood = likelihood
        self._points = points
        self._effective_size = effective_size
        self._worries = worries
        self._X = prior.inputs_at(points)
        self.samples = decode(self._X, prior.marginals)
        self.input_names = prior.names

    @cached_property
    def best(self) -> np.ndarray:
        with threads_for(0):
            prior = self._prior
            point = mode(
                prior, lambda points: self._likelihood(prior.inputs_at(points)), self._points
            )
        return decode(prior.inputs_at(point[None]), prior.marginals)[0]

    def interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Return each input's central interval as (low, high); NaN for a categorical one."""
        check_positive(level, "level", below=1)
        probabilities = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(self._numeric_samples, probabilities, axis=0, method="inverted_cdf")
        return low, high

    def predict(self, conditions: Any = None) -> Floats:
        """Return the surrogate's outputs at each sample, without noise or discrepancy.

        `conditions` gives the known inputs as in `calibrate`, and by default repeats those. If it
        holds lists, the result has an axis of experiments after that of the samples.
        """
        known = self._measurements.conditions
        new = known if conditions is None else Conditions.of(conditions, self._contents)
        if not np.array_equal(new.inputs, known.inputs):
            names = listing([self._contents.names[j] for j in known.inputs]) or "none"
            raise ValueError(f"conditions must give the same inputs as in calibrate: {names}.")
        size = len(self._X) * len(new.values) * self._contents.n_outputs
        if size > MOST_NUMBERS:
            raise ValueError(f"That would be {size:,} numbers. Calibrate with a smaller n_samples.")
        values = self._outputs(self._X, new)
        experiment_axis = (len(new.values),) if new.has_axis else ()
        return values.reshape(len(values), *experiment_axis, *self._measurements.shape)

    def _outputs(self, unknown: Floats, conditions: Conditions) -> Floats:
        """Return predictions of shape (len(unknown), n_experiments, n_outputs)."""
        X = conditions.rows(unknown)
        return self._contents.evaluate(X.reshape(-1, X.shape[2])).reshape(*X.shape[:2], -1)

    def log_likelihood(self, X: ArrayLike) -> Any:
        """Return the log density of the measurements at one point of the unknown inputs, or rows.

        It counts all the errors that `calibrate` did, and leaves out the prior.
        """
        if is_frame(X) and list(X.columns) != list(self.input_names):  # type: ignore[union-attr]
            raise ValueError(f"X must have the columns {listing(self.input_names)}.")
        if is_series(X):
            order = Names(self.input_names).order_in(labels_of(X), "X")
            X = np.asarray(X)[order]
        rows: Any = [list(X)] if np.ndim(X) == 1 else X  # type: ignore[arg-type]
        if np.ndim(rows) != 2 or np.shape(rows)[1] != len(self.input_names):
            raise ValueError(
                f"X has shape {np.shape(X)}, but the unknowns are {listing(self.input_names)}."
            )
        logs = self._likelihood(as_numbers(rows, self._prior.marginals, self.input_names))
        return logs if np.ndim(X) > 1 else float(logs[0])

    @property
    def _numeric_samples(self) -> Floats:
        """The samples, with NaN for each categorical input."""
        is_categorical = [bool(marginal.levels) for marginal in self._prior.marginals]
        return np.where(is_categorical, np.nan, self._X)

    @cached_property
    def _widths(self) -> Floats:
        return diagnosis.widths(self._prior.cdf(self._points))

    @cached_property
    def _verdicts(self) -> list[str]:
        samples = self._X[:N_DIAGNOSTIC_SAMPLES]
        return list(diagnosis.verdicts(self._likelihood, samples, self._widths))

    def _tabulated(self) -> tuple[Index, Columns]:
        low, high = self.interval()
        columns: Columns = {
            "best": self.best,
            "mean": self._numeric_samples.mean(axis=0),
            "std": self._numeric_samples.std(axis=0),
            "low": low,
            "high": high,
            "width": self._widths,
            "verdict": self._verdicts,
        }
        return {"input": self.input_names}, columns

    def _header_and_rows(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for j, (low, high) in enumerate(zip(*self.interval(), strict=True)):
            if levels := self._prior.marginals[j].levels:
                shares = np.bincount(self._X[:, j].astype(int)) / len(self._X)
                leading = np.argsort(-shares)[:3]
                likely = [f"{levels[k]} {shares[k]:.0%}" for k in leading if shares[k]]
                cells = [str(self.best[j]), ", ".join(likely)]
            else:
                digits = _significant_digits(low, high)
                cells = [f"{self.best[j]:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"]
            rows.append([self.input_names[j], self._verdicts[j], *cells, f"{self._widths[j]:.0%}"])
        return ["input", "the data fix it", "best", "90% interval", "of the prior"], rows

    def _remarks(self) -> list[str]:
        likelihood = self._likelihood
        samples = self._X[:N_DIAGNOSTIC_SAMPLES]
        prior_cdf = self._prior.cdf(self._points[:N_DIAGNOSTIC_SAMPLES])
        shares = likelihood.shares(samples, prior_cdf, importance=1 - self._widths)
        listed = ", ".join(
            f"{what} {share:.0%}" for what, share in shares.items() if share >= _LEAST_LISTED_SHARE
        )
        lines = []
        if listed:
            largest_source = max(shares, key=shares.__getitem__)
            lines.append(f"{_REMEDIES[largest_source]} Shares of the error: {listed}.")
        for what, size in likelihood.sizes(samples).items():
            if what in likelihood.inferred:
                typical = np.sqrt(np.mean(size**2))
                lines.append(f"The {what} was inferred: a standard deviation of {typical:.2g}.")
        rounded = float(f"{self._effective_size:.2g}")
        lines.append(f"The {len(self._X)} samples are worth about {rounded:.0f} independent ones.")
        return [*lines, *self._worries]

    def summary(self) -> str:
        """Say which inputs the data determine, and whether noise or surrogate limits the result."""
        header, rows = self._header_and_rows()
        remarks = "\n".join(self._remarks())
        return Text("\n\n".join([table(header, rows, n_left=2), remarks]))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        header, rows = self._header_and_rows()
        remarks = "".join(f"<p>{escape(line)}</p>" for line in self._remarks())
        return html_table(header, rows) + remarks


def _significant_digits(low: float, high: float) -> int:
    """Return enough digits to tell the ends of an interval apart."""
    magnitude = max(abs(low), abs(high), 1e-300)
    length = high - low or np.inf
    return int(np.clip(np.log10(magnitude / length + 1) + 3, 3, 12))


class PlotData(NamedTuple):
    """What `CalibrationDisplay` needs of a calibration."""

    marginals: list[Marginal]  # of the unknown inputs
    prior: Floats  # draws of the unknown inputs, in rows
    posterior: Floats  # samples of the unknown inputs, in rows
    widths: Floats  # of each input's posterior, as a share of its prior
    observed: Floats  # the value of each measurement
    noise: Floats  # the standard deviation of each measurement
    predictions: Floats  # (n_samples, n_measurements)
    outputs: list[str]  # the name of each measurement's output


def plot_data_of(calibration: Calibration) -> PlotData:
    prior = calibration._prior
    measurements = calibration._measurements
    samples = calibration._X[:N_DIAGNOSTIC_SAMPLES]
    experiments, outputs = measurements.places
    stride = 1 + len(outputs) // _MOST_PLOTTED_MEASUREMENTS
    experiments = experiments[::stride]
    outputs = outputs[::stride]
    distinct, setting = measurements.settings
    n_blocks = 1 + len(distinct.values) * calibration._contents.n_outputs // _OUTPUTS_PER_BLOCK
    predictions = [
        calibration._outputs(block, distinct)[:, setting[experiments], outputs]
        for block in np.array_split(samples, n_blocks)
        if len(block)
    ]
    noise = calibration._likelihood.sizes(samples)[NOISE]
    return PlotData(
        marginals=prior.marginals,
        prior=prior.inputs_at(prior.draw(_N_PRIOR_DRAWS, np.random.default_rng(0))),
        posterior=calibration._X,
        widths=calibration._widths,
        observed=measurements.values[experiments, outputs],
        noise=noise[::stride],
        predictions=np.vstack(predictions),
        outputs=[calibration._contents.outputs[k] for k in outputs],
    )
