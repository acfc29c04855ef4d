"""Confidence intervals on moments and sensitivities, from refits or from a posterior."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import delayed
from numpy.typing import ArrayLike

from .._checks import MOST_RUNS, check_choice, check_count, check_positive
from .._estimators.surrogate import Surrogate, checked_surrogate, cloned, record_of, splitter_of
from .._expansion.data import Contents
from .._expansion.error_band import unevenness
from .._expansion.expansion import Expansion, expansion_with, is_sampled
from .._expansion.tabular import Columns, Index, Tabular, by_axes, table
from .._fitting.record import FitRecord
from .._frames.arrays import check_weights
from .._frames.names import default_output_names
from .._linalg.scaling import norms
from .._progress import run_jobs, with_progress
from .._random import generator
from .._types import Floats
from .._warnings import silenced

# The sensitivity indices that get an interval.
_INDICES = ("first_order", "total_order", "shapley")
# Every quantity that gets an interval, with the range to which that is clipped.
_BOUNDS = {"mean": (-np.inf, np.inf), "variance": (0, np.inf)} | dict.fromkeys(_INDICES, (0, 1))
_LEAST_ROWS = 10  # so that a refit leaves out at least two
# A bootstrap would leave out 37%, which a sparse fit often does not survive.
_SHARE_LEFT_OUT = 0.2
# This number of posterior draws puts the end of a 90% interval within 4% of its length.
_USUAL_EXACT_DRAWS = 500
# The limit on the draws that a high `level` can ask for.
_MOST_EXACT_DRAWS = 50_000
# Where indices are sampled, as under correlation, a draw costs more, so fewer are taken.
_USUAL_SAMPLED_DRAWS = 100
# The limit on the draws where indices are sampled.
_MOST_SAMPLED_DRAWS = 5000
# The number of draws that must fall outside an interval.
_LEAST_DRAWS_OUTSIDE = 5
# The number of points for the sampled indices of the fit to all runs.
_SAMPLES_FOR_ESTIMATE = 2**15
# The number of points for those of each replicate, that is, each refit or posterior draw.
_SAMPLES_PER_REPLICATE = 2**11


class Interval(NamedTuple):
    """The value from the fit to all runs, and the ends of its interval; all of one shape."""

    estimate: Any
    low: Any
    high: Any

    to_frame = Tabular.to_frame  # type: ignore[misc]
    _repr_html_ = Tabular._repr_html_  # type: ignore[misc]

    def _tabulated(self) -> tuple[Index, Columns]:
        return by_axes(self.low), dict(zip(("estimate", "low", "high"), self, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceIntervals(Tabular):
    """One `Interval` per quantity, shaped like the regressor's value of it."""

    level: float
    input_names: tuple[str, ...]
    mean: Interval
    variance: Interval
    first_order: Interval
    total_order: Interval
    shapley: Interval
    output_names: tuple[str, ...] = ()

    def _tabulated(self) -> tuple[Index, Columns]:
        n_outputs = np.size(self.mean.estimate)
        has_outputs = np.ndim(self.mean.estimate) > 0
        outputs = None
        if has_outputs:
            outputs = self.output_names or default_output_names(n_outputs)
        rows = []
        for target, output in enumerate(outputs or [""]):
            for quantity in _BOUNDS:
                values = np.reshape(getattr(self, quantity), (3, n_outputs, -1))[:, target].T
                names = [""] if quantity in ("mean", "variance") else self.input_names
                for name, (estimate, low, high) in zip(names, values, strict=True):
                    rows.append((output, quantity, name, estimate, low, high))
        row_outputs, quantities, inputs, estimates, lows, highs = zip(*rows, strict=True)
        index = {"quantity": quantities, "input": inputs}
        if outputs:
            index = {"output": row_outputs} | index
        return index, {"estimate": estimates, "low": lows, "high": highs}

    def __repr__(self) -> str:
        index, columns = self._tabulated()
        outputs = index.get("output") or [""] * len(index["input"])
        if not self.output_names:
            # The default name "y0" is printed as "output 0".
            outputs = [f"output {output[1:]}" if output else "" for output in outputs]
        cells = zip(outputs, index["quantity"], index["input"], *columns.values(), strict=True)
        rows = []
        for output, quantity, name, *values in cells:
            numbers = (f"{value:.4f}" if name else f"{value:.6g}" for value in values)
            rows.append([f"{output} {quantity}".strip(), name, *numbers])
        header = [f"{self.level:.4g} level", "input", "estimate", "low", "high"]
        return table(header, rows, n_left=2)


def confidence_intervals(
    estimator: Surrogate,
    X: ArrayLike,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    gradients: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    method: str = "refit",
    level: float = 0.9,
    n_refits: int = 50,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: Any = 0,
) -> ConfidenceIntervals:
    """Fit the estimator, and give intervals on its mean, variance and indices.

    Each interval is centred on the fit to all runs.

    Parameters
    ----------
    estimator : a regressor of this library
        It is cloned, and need not be fitted.
    X, y, sample_weight, gradients, groups
        As for ``fit``. With `groups`, whole groups are left out.
    method : {"refit", "posterior"}, default="refit"
        "refit" repeats the whole fit, with its inference and basis selection, on random 80% of the
        runs (a delete-d jackknife). It suits any solver, and its intervals are conservative.
        "posterior" draws coefficients, and takes the marginals as known. It needs
        ``solver="bayes"`` or ``"blend"``, takes about as long as one fit, and is not for fields.
    level : float, default=0.9
    n_refits : int, default=50
    n_jobs : int or None, default=None
    verbose : int, default=0
        If positive, print how many refits are done and how long the rest will take.
    random_state : int, Generator, RandomState or None, default=0

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_pce import FixedBasisPCERegressor, confidence_intervals
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 1, (100, 2))
    >>> y = 2 * X[:, 0] + X[:, 1] + rng.normal(0, 0.05, 100)
    >>> pce = FixedBasisPCERegressor(1, marginals=(0, 1))
    >>> share = confidence_intervals(pce, X, y).first_order
    >>> bool(0.75 < share.low[0] < 0.8 < share.high[0] < 0.85)
    True
    """
    estimator = checked_surrogate(estimator)
    check_positive(level, "level", below=1)
    check_choice(method, "method", ["refit", "posterior"])
    if method == "refit":
        least_refits = int(np.ceil(level / (1 - level) - 1e-9))
        check_count(n_refits, "n_refits", MOST_RUNS, least_refits)
    data = {"X": X, "y": y, "gradients": gradients, "groups": groups}
    if isinstance(splitter_of(estimator), Integral | None):
        del data["groups"]  # plain folds have no use for them; they still decide what is left out
    record = record_of(cloned(estimator).fit(sample_weight=sample_weight, **data))
    rng = generator(random_state)
    estimates = _quantities(record.expansion, _SAMPLES_FOR_ESTIMATE)
    if method == "posterior":
        replicates = _posterior_replicates(record, level, rng)
        inflations = dict.fromkeys(_BOUNDS, 1.0) | {"variance": _inflation_for_variance(record)}
    else:
        weights = check_weights(sample_weight, len(np.asarray(y)))
        subsets, inflation = _jackknife_weights(weights, groups, n_refits, rng)
        inflations = dict.fromkeys(_BOUNDS, inflation)
        jobs = (delayed(_refit)(estimator, data, subset) for subset in subsets)
        refits = list(with_progress(run_jobs(jobs, n_jobs), n_refits, "refits", verbose))
        replicates = {name: np.array([refit[name] for refit in refits]) for name in _BOUNDS}
    intervals = {}
    contents = record.contents
    # Sampled centres use the same points as the replicates, so that their sampling errors cancel.
    with silenced():
        centres = _quantities(record.expansion) if is_sampled(record.expansion) else estimates
    for name, estimate in estimates.items():
        distances = np.sort(np.abs(replicates[name] - centres[name]), axis=0)
        rank = min(int(np.ceil(level * (len(distances) + 1) - 1e-9)), len(distances))
        half_width = inflations[name] * distances[rank - 1]
        low, high = np.clip([estimate - half_width, estimate + half_width], *_BOUNDS[name])
        # The outputs of a field get the shape of one run back, before any axis of inputs.
        shape = record.shape + np.shape(estimate)[len(contents.shape) :]
        shaped = [np.reshape(values, shape)[()] for values in (estimate, low, high)]
        intervals[name] = Interval(*shaped)
    outputs = contents.output_names
    return ConfidenceIntervals(level, contents.names, **intervals, output_names=outputs)


def _jackknife_weights(
    weights: Floats, groups: Any, n_refits: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the weights of each refit, and the factor by which their scatter is too small.

    This is the delete-d jackknife (Shao and Wu, 1989). Its units are the groups, or else the runs.
    """
    if groups is not None and len(np.asarray(groups)) != len(weights):
        raise ValueError(f"groups has {len(np.asarray(groups))} entries for {len(weights)} rows.")
    kept = np.flatnonzero(weights)
    labels = kept if groups is None else np.asarray(groups)[kept]
    _, unit_of_row = np.unique(labels, return_inverse=True)
    n_units = unit_of_row.max() + 1
    if n_units < _LEAST_ROWS:
        raise ValueError(f"Intervals need at least {_LEAST_ROWS} runs or groups, got {n_units}.")
    n_left_out = round(_SHARE_LEFT_OUT * n_units)
    masks = np.zeros((n_refits, len(weights)))
    ranks = rng.permuted(np.tile(np.arange(n_units), (n_refits, 1)), axis=1)
    masks[:, kept] = ranks[:, unit_of_row] >= n_left_out
    # A refit shares most runs with the full fit, so it strays less than an independent one would.
    inflation = float(np.sqrt((n_units - n_left_out) / n_left_out))
    return weights * masks, inflation


def _posterior_replicates(record: FitRecord, level: float, rng: Any) -> dict[str, Floats]:
    """Return each quantity for draws of the coefficients, with the draws on the first axis."""
    contents = record.contents
    if contents.loadings:
        raise ValueError("A field has no posterior over all of its columns. Use method='refit'.")
    n_draws = _count_draws(record.expansion, level)
    by_output = []
    for target, posterior in record.posteriors("method='posterior'").items():
        output = contents.one_output(target)
        terms, draws = posterior.draw(output.terms, output.coefficients, n_draws, rng)
        # The draws become the outputs of one expansion, so that all are analysed at once.
        bounds = output.bounds and output.bounds[np.zeros(n_draws, dtype=int)]
        drawn = Contents(
            contents.marginals, contents.names, terms, draws, contents.copula, bounds=bounds
        )
        by_output.append(_quantities(expansion_with(drawn)))
    shape = (n_draws, *contents.coefficients.shape[:-1])
    replicates = {}
    for name in _BOUNDS:
        values = np.stack([quantities[name] for quantities in by_output], axis=1)
        replicates[name] = values.reshape(shape + values.shape[2:])
    return replicates


def _count_draws(expansion: Expansion, level: float) -> int:
    if is_sampled(expansion):
        usual_draws = _USUAL_SAMPLED_DRAWS
        most_draws = _MOST_SAMPLED_DRAWS
    else:
        usual_draws = _USUAL_EXACT_DRAWS
        most_draws = _MOST_EXACT_DRAWS
    n_draws = max(usual_draws, round(_LEAST_DRAWS_OUTSIDE / (1 - level)))
    if n_draws > most_draws:
        highest_level = 1 - _LEAST_DRAWS_OUTSIDE / most_draws
        raise ValueError(f"level can be at most {highest_level:g} for these posterior intervals.")
    return n_draws


def _inflation_for_variance(record: FitRecord) -> Any:
    """Return the factor by which to widen each output's posterior interval on the variance.

    The posterior spreads the error evenly, but errors far from the mean move the variance most.
    """
    contents = record.contents
    held_out = contents.held_out
    if not held_out:
        return 1.0
    residuals = held_out.observed - held_out.predicted
    offsets = held_out.predicted - np.ravel(record.expansion.mean)
    residuals = residuals / (norms(residuals, 0) + 1e-300)
    offsets = offsets / (norms(offsets, 0) + 1e-300)
    # This is about one if the sizes of the residuals and of the offsets are independent.
    overlap = norms(residuals * offsets, 0) * len(residuals) ** 0.5
    return contents.per_output(np.maximum(overlap * unevenness(residuals), 1))


def _quantities(expansion: Expansion, n_samples: int = _SAMPLES_PER_REPLICATE) -> dict[str, Any]:
    indices = expansion.sobol_indices(n_samples=n_samples)
    shares = {name: getattr(indices, name) for name in _INDICES}
    moments = {"mean": expansion.mean, "variance": expansion.variance}
    return moments | {name: np.minimum(share, 1) for name, share in shares.items()}


def _refit(estimator: Surrogate, data: dict[str, Any], weights: Floats) -> dict[str, Any]:
    with silenced():  # the full fit gave the warnings
        refit = cloned(estimator, verbose=0).fit(sample_weight=weights, **data)
        return _quantities(refit.expansion_)
