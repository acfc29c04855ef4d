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

_SHARES = ("first_order", "total_order", "shapley")
_BOUNDS = {"mean": (-np.inf, np.inf), "variance": (0, np.inf)} | dict.fromkeys(_SHARES, (0, 1))
_LEAST_ROWS = 10  # so that a refit leaves out at least two
# A bootstrap would leave out 37%, which a sparse fit often does not survive.
_SHARE_LEFT_OUT = 0.2
# The usual and the most draws; 500 put the end of a 90% interval within 4% of its length. Under
# correlation every index is sampled, so both the draws and their points are fewer.
_EXACT_DRAWS = (500, 50_000)
_SAMPLED_DRAWS = (100, 5000)
_FEW_SAMPLES = 2**11


class Interval(NamedTuple):
    """The value from the fit to all runs, and the ends of its interval; all of one shape."""

    estimate: Any
    low: Any
    high: Any

    to_frame, _repr_html_ = Tabular.to_frame, Tabular._repr_html_  # type: ignore[misc]

    def _tabulated(self) -> tuple[Index, Columns]:
        return by_axes(self.low), dict(zip(("estimate", "low", "high"), self, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceIntervals(Tabular):
    """One `Interval` per quantity, shaped like the regressor's own value of it."""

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
        outputs = (self.output_names or default_output_names(n_outputs)) if has_outputs else None
        rows = []
        for target, output in enumerate(outputs or [""]):
            for quantity in _BOUNDS:
                values = np.reshape(getattr(self, quantity), (3, n_outputs, -1))[:, target].T
                names = [""] if quantity in ("mean", "variance") else self.input_names
                rows += [(output, quantity, n, *row) for n, row in zip(names, values, strict=True)]
        output, quantity, name, *ends = zip(*rows, strict=True)
        index = ({"output": output} if outputs else {}) | {"quantity": quantity, "input": name}
        return index, dict(zip(("estimate", "low", "high"), ends, strict=True))

    def __repr__(self) -> str:
        index, columns = self._tabulated()
        outputs = index.get("output") or [""] * len(index["input"])
        outputs = [o if self.output_names or not o else f"output {o[1:]}" for o in outputs]
        cells = zip(outputs, index["quantity"], index["input"], *columns.values(), strict=True)
        rows = []
        for output, quantity, name, *ends in cells:
            numbers = (f"{value:.4f}" if name else f"{value:.6g}" for value in ends)
            rows.append([f"{output} {quantity}".strip(), name, *numbers])
        return table([f"{self.level:.4g} level", "input", "estimate", "low", "high"], rows, 2)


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
        check_count(n_refits, "n_refits", MOST_RUNS, int(np.ceil(level / (1 - level) - 1e-9)))
    data = {"X": X, "y": y, "gradients": gradients, "groups": groups}
    if isinstance(splitter_of(estimator), Integral | None):
        del data["groups"]  # plain folds have no use for them; they still decide what is left out
    record = record_of(cloned(estimator).fit(sample_weight=sample_weight, **data))
    rng = generator(random_state)
    estimates = _quantities(record.expansion, 2**15)
    if method == "posterior":
        others = _from_posterior(record, level, rng)
        stretches = dict.fromkeys(_BOUNDS, 1.0) | {"variance": _stretch_of_variance(record)}
    else:
        weights = check_weights(sample_weight, len(np.asarray(y)))
        masks, stretch = _subsets(weights, groups, n_refits, rng)
        stretches = dict.fromkeys(_BOUNDS, stretch)
        jobs = (delayed(_refit)(estimator, data, mask) for mask in masks)
        refits = list(with_progress(run_jobs(jobs, n_jobs), n_refits, "refits", verbose))
        others = {name: np.array([refit[name] for refit in refits]) for name in _BOUNDS}
    intervals = {}
    contents = record.contents
    with silenced():  # on the same few points as the others, so that their luck cancels
        centres = _quantities(record.expansion) if is_sampled(record.expansion) else estimates
    for name, estimate in estimates.items():
        distances = np.sort(np.abs(others[name] - centres[name]), axis=0)
        rank = min(int(np.ceil(level * (len(distances) + 1) - 1e-9)), len(distances))
        reach = stretches[name] * distances[rank - 1]
        ends = np.clip([estimate - reach, estimate + reach], *_BOUNDS[name])
        # A map gets its own shape back, before any axis of inputs.
        shape = record.shape + np.shape(estimate)[len(contents.shape) :]
        intervals[name] = Interval(*(np.reshape(v, shape)[()] for v in (estimate, *ends)))
    outputs = contents.output_names
    return ConfidenceIntervals(level, contents.names, **intervals, output_names=outputs)


def _subsets(
    weights: Floats, groups: Any, n_refits: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the weights of each refit, and the factor by which their scatter is too small."""
    if groups is not None and len(np.asarray(groups)) != len(weights):
        raise ValueError(f"groups has {len(np.asarray(groups))} entries for {len(weights)} rows.")
    kept = np.flatnonzero(weights)
    units = np.unique(kept if groups is None else np.asarray(groups)[kept], return_inverse=True)[1]
    if (n_units := units.max() + 1) < _LEAST_ROWS:
        raise ValueError(f"Intervals need at least {_LEAST_ROWS} runs or groups, got {n_units}.")
    n_out = round(_SHARE_LEFT_OUT * n_units)
    masks = np.zeros((n_refits, len(weights)))
    ranks = rng.permuted(np.tile(np.arange(n_units), (n_refits, 1)), axis=1)
    masks[:, kept] = ranks[:, units] >= n_out
    # A refit shares most runs with the full fit, so it strays less than an independent one would.
    return weights * masks, float(np.sqrt((n_units - n_out) / n_out))


def _from_posterior(record: FitRecord, level: float, rng: Any) -> dict[str, Floats]:
    contents = record.contents
    outputs = []
    if contents.loadings:
        raise ValueError("A field has no posterior over all of its columns. Use method='refit'.")
    usual, most = _SAMPLED_DRAWS if is_sampled(record.expansion) else _EXACT_DRAWS
    if (n_draws := max(usual, round(5 / (1 - level)))) > most:  # five must fall outside
        raise ValueError(f"level can be at most {1 - 5 / most:g} for these posterior intervals.")
    for target, posterior in record.posteriors("method='posterior'").items():
        output = contents.one_output(target)
        terms, draws = posterior.draw(output.terms, output.coefficients, n_draws, rng)
        bounds = output.bounds and output.bounds[np.zeros(n_draws, dtype=int)]
        drawn = Contents(
            contents.marginals, contents.names, terms, draws, contents.copula, bounds=bounds
        )
        outputs.append(_quantities(expansion_with(drawn)))
    shape = (n_draws, *contents.coefficients.shape[:-1])
    stacked = {name: np.stack([one[name] for one in outputs], axis=1) for name in _BOUNDS}
    return {name: values.reshape(shape + values.shape[2:]) for name, values in stacked.items()}


def _stretch_of_variance(record: FitRecord) -> Any:
    """The posterior spreads the error evenly, but misses far from the mean count most."""
    contents = record.contents
    if not (held_out := contents.held_out):
        return 1.0
    residuals = held_out.observed - held_out.predicted
    offsets = held_out.predicted - np.ravel(record.expansion.mean)
    residuals, offsets = (a / (norms(a, 0) + 1e-300) for a in (residuals, offsets))
    together = norms(residuals * offsets, 0) * len(residuals) ** 0.5
    return contents.per_output(np.maximum(together * unevenness(residuals), 1))


def _quantities(expansion: Expansion, n_samples: int = _FEW_SAMPLES) -> dict[str, Any]:
    indices = expansion.sobol_indices(n_samples=n_samples)
    shares = {name: getattr(indices, name) for name in _SHARES}
    moments = {"mean": expansion.mean, "variance": expansion.variance}
    return moments | {name: np.minimum(share, 1) for name, share in shares.items()}


def _refit(estimator: Surrogate, data: dict[str, Any], weights: Floats) -> dict[str, Any]:
    with silenced():  # the full fit gave the warnings
        refit = cloned(estimator, verbose=0).fit(sample_weight=weights, **data)
        return _quantities(refit.expansion_)
