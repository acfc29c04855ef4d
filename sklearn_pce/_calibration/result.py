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

FEW = 500  # samples are enough to judge by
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
            point = mode(prior, lambda at: self._likelihood(prior.inputs_at(at)), self._points)
        return decode(self._prior.inputs_at(point[None]), self._prior.marginals)[0]

    def interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Return each input's central interval as (low, high); NaN for a categorical one."""
        check_positive(level, "level", below=1)
        ends = np.quantile(
            self._numbers, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf"
        )
        return ends[0], ends[1]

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
        if (size := len(self._X) * len(new.values) * self._contents.n_outputs) > MOST_NUMBERS:
            raise ValueError(f"That would be {size:,} numbers. Calibrate with a smaller n_samples.")
        values = self._outputs(self._X, new)
        return values.reshape(
            len(values), *values.shape[1:2] * new.has_axis, *self._measurements.shape
        )

    def _outputs(self, unknown: Floats, conditions: Conditions) -> Floats:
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
    def _numbers(self) -> Floats:
        return np.where([bool(m.levels) for m in self._prior.marginals], np.nan, self._X)

    @cached_property
    def _widths(self) -> Floats:
        return diagnosis.widths(self._prior.levels(self._points))

    @cached_property
    def _verdicts(self) -> list[str]:
        return list(diagnosis.verdicts(self._likelihood, self._X[:FEW], self._widths))

    def _tabulated(self) -> tuple[Index, Columns]:
        columns = {
            "best": self.best,
            "mean": self._numbers.mean(axis=0),
            "std": self._numbers.std(axis=0),
        }
        columns |= dict(zip(("low", "high"), self.interval(), strict=True))
        return {"input": self.input_names}, columns | {
            "width": self._widths,
            "verdict": self._verdicts,
        }

    def _rows(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for j, (low, high) in enumerate(zip(*self.interval(), strict=True)):
            if levels := self._prior.marginals[j].levels:
                shares = np.bincount(self._X[:, j].astype(int)) / len(self._X)
                likely = [
                    f"{levels[k]} {shares[k]:.0%}" for k in np.argsort(-shares)[:3] if shares[k]
                ]
                cells = [str(self.best[j]), ", ".join(likely)]
            else:
                digits = int(
                    np.clip(
                        np.log10(max(abs(low), abs(high), 1e-300) / (high - low or np.inf) + 1) + 3,
                        3,
                        12,
                    )
                )
                cells = [f"{self.best[j]:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"]
            rows.append([self.input_names[j], self._verdicts[j], *cells, f"{self._widths[j]:.0%}"])
        return ["input", "the data fix it", "best", "90% interval", "of the prior"], rows

    def _remarks(self) -> list[str]:
        likelihood = self._likelihood
        some = self._X[:FEW]
        shares = likelihood.shares(some, self._prior.levels(self._points[:FEW]), 1 - self._widths)
        listed = ", ".join(
            f"{what} {share:.0%}" for what, share in shares.items() if share >= 0.005
        )
        lines = [
            f"{_REMEDIES[max(shares, key=shares.__getitem__)]} Shares of the error: {listed}."
        ] * bool(listed)
        for what, size in likelihood.sizes(some).items():
            if what in likelihood.inferred:
                typical = np.sqrt(np.mean(size**2))
                lines.append(f"The {what} was inferred: a standard deviation of {typical:.2g}.")
        count = float(f"{self._effective_size:.2g}")
        effective_size = f"The {len(self._X)} samples are worth about {count:.0f} independent ones."
        return [*lines, effective_size, *self._worries]

    def summary(self) -> str:
        """Say which inputs the data determine, and whether noise or surrogate limits the result."""
        return Text("\n\n".join([table(*self._rows(), n_left=2), "\n".join(self._remarks())]))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return html_table(*self._rows()) + "".join(
            f"<p>{escape(line)}</p>" for line in self._remarks()
        )


class Picture(NamedTuple):
    """What a display needs. The last four have one entry for each measurement."""

    marginals: list[Marginal]
    prior: Floats
    posterior: Floats
    widths: Floats
    observed: Floats
    noise: Floats
    draws: Floats
    outputs: list[str]


def picture_of(calibration: Calibration) -> Picture:
    prior = calibration._prior
    measurements = calibration._measurements
    some = calibration._X[:FEW]
    experiments, outputs = (own[:: 1 + len(own) // (4 * FEW)] for own in measurements.places)
    distinct, setting = measurements.settings
    blocks = np.array_split(
        some, 1 + len(distinct.values) * calibration._contents.n_outputs // 10_000
    )
    draws = [
        calibration._outputs(block, distinct)[:, setting[experiments], outputs]
        for block in blocks
        if len(block)
    ]
    noise = calibration._likelihood.sizes(some)[NOISE]
    return Picture(
        marginals=prior.marginals,
        prior=prior.inputs_at(prior.draw(100 * FEW, np.random.default_rng(0))),
        posterior=calibration._X,
        widths=calibration._widths,
        observed=measurements.values[experiments, outputs],
        noise=noise[:: 1 + len(noise) // (4 * FEW)],
        draws=np.vstack(draws),
        outputs=[calibration._contents.outputs[k] for k in outputs],
    )
