"""Estimate failure probabilities from 100 runs, beside active kriging on the same budget."""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from sklearn_pce import AdaptivePCERegressor, draw_design, suggest_runs
from sklearn_pce._linalg.rare_events import sample_rare_event

from .harness import Record, Store, markdown
from .problems.reliability import CASES, LISTED, OURS, Case

STORE = Store("reliability")
FIRST_RUNS = 36
BATCHES = 4
BATCH_SIZE = 16
# The rival picks its runs among this many points of its rare-event sample.
N_CANDIDATES = 2000


def ours(case: Case, X: np.ndarray) -> tuple[float, float, float]:
    model = AdaptivePCERegressor(marginals=case.marginals, solver="blend")
    for _ in range(BATCHES):
        X = np.vstack([X, suggest_runs(model, X, case(X), BATCH_SIZE, threshold=0)])
    estimate = model.fit(X, case(X)).expansion_.failure(below=0).probability
    return estimate.value, estimate.low, estimate.high


def _process(scores: np.ndarray, y: np.ndarray) -> GaussianProcessRegressor:
    """The evidence picks the kernel. Like our fits, it works in variables that suit the inputs."""
    lengths = np.full(scores.shape[1], 3 * scores.shape[1] ** 0.5)
    bounds = (0.1, 1e4)
    fits = []
    for kernel in RBF(lengths, bounds), Matern(lengths, bounds, nu=2.5):
        process = GaussianProcessRegressor(ConstantKernel() * kernel, alpha=1e-9, normalize_y=True)
        fits.append(process.fit(scores, y))
    return max(fits, key=lambda process: process.log_marginal_likelihood_value_)


def _most_doubtful(process: GaussianProcessRegressor, candidates: np.ndarray) -> np.ndarray:
    """Pick where |mean| / deviation is least, lowering the deviations after each pick."""
    means, covariance = process.predict(candidates, return_cov=True)
    floor = 1e-12 * covariance.diagonal().max() + 1e-300
    picks = []
    for _ in range(BATCH_SIZE):
        scores = np.abs(means) / np.sqrt(np.maximum(covariance.diagonal(), floor))
        scores[picks] = np.inf
        picks.append(int(scores.argmin()))
        column = covariance[picks[-1]].copy()
        covariance -= np.outer(column, column) / max(column[picks[-1]], floor)
    return candidates[picks]


def kriging(case: Case, X: np.ndarray) -> tuple[float, float, float]:
    """Active kriging (Echard, Gayton and Lemaire, 2011), with the same sampler that we use."""

    def simulate(scores: np.ndarray) -> np.ndarray:
        columns = [
            m.ppf(ndtr(s.clip(-8, 8))) for m, s in zip(case.marginals, scores.T, strict=True)
        ]
        return case(np.column_stack(columns)).reshape(len(scores), -1).min(axis=1)

    scores = ndtri(np.column_stack([m.cdf(x) for m, x in zip(case.marginals, X.T, strict=True)]))
    rng = np.random.default_rng(0)
    for batch in range(BATCHES + 1):
        process = _process(scores, simulate(scores))
        sample = sample_rare_event(
            lambda points, process=process: -process.predict(points),
            scores.shape[1],
            rng,
            most_batches=8 if batch == BATCHES else 1,
        )
        if batch < BATCHES:
            scores = np.vstack([scores, _most_doubtful(process, sample.points[:N_CANDIDATES])])
    shifts = 1.645 * process.predict(sample.points, return_std=True)[1]
    value, error = sample.probability()
    low, high = (sample.weights @ (sample.margins + sign * shifts > 0) for sign in (-1, 1))
    return value, low - 1.645 * error, high + 1.645 * error


METHODS: dict[str, Callable[..., tuple[float, float, float]]] = {"ours": ours, "kriging": kriging}


def measure(case: str, method: str, seed: int) -> Record:
    X = draw_design(CASES[case].marginals, FIRST_RUNS, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        ratios = np.array(METHODS[method](CASES[case], X)) / CASES[case].probability
    return dict(zip(("value", "low", "high"), ratios.tolist(), strict=True))


def _shares(records: list[Record]) -> list[str]:
    value, low, high = np.array([[r["value"], r["low"], r["high"]] for r in records]).T
    events = [
        np.abs(value - 1) <= 0.1,
        (value < 0.5) | (value > 2),
        (low <= 1) & (high >= 1),
        high < 3 * low,
    ]
    return [f"{np.mean(event):.0%}" for event in events]


def report() -> str:
    by_case = []
    for case in CASES:
        cells = []
        for method in METHODS:
            records = STORE.records(case=case, method=method)
            cells.append(
                ", ".join("{value:.2f} [{low:.2f} {high:.2f}]".format(**r) for r in records)
            )
        by_case.append([case, f"{CASES[case].probability:.1e}", *cells])
    summary = []
    for method in METHODS:
        for group, cases in ("all", CASES), ("published", LISTED), ("ours", OURS):
            records = [r for r in STORE.records(method=method) if r["case"] in cases]
            if records:
                summary.append([method, group, len(records), *_shares(records)])
    header = ["within 10%", "off by over 2", "range holds the truth", "range within a factor of 3"]
    tables = [
        markdown(["case", "probability", *(f"{m} over the truth" for m in METHODS)], by_case),
        markdown(["method", "cases", "studies", *header], summary),
    ]
    return "\n\n".join(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    runs = [
        {"case": case, "method": method, "seed": seed}
        for seed in range(options.designs)
        for method in options.methods
        for case in CASES
    ]
    STORE.run(measure, runs)
    print(report())


if __name__ == "__main__":
    main()
