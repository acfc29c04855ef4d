"""Measure how often the intervals of `calibrate` hold the true inputs, and its speed beside emcee.

A run that the fit has not seen is the truth, with noise of 2% of each output's standard deviation.
"""

import argparse
import time
import warnings
from collections import Counter
from functools import cache
from typing import Any

import numpy as np

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor, calibrate

from .harness import Record, Store, markdown
from .problems.fields import REAL, split

STORE = Store("measurements")
SIMULATORS = (*REAL, "al5083_flyer", "pulse", "rod", "epidemic", "reactor", "beam", "storm")
NOISE = 0.02
N_TRUTHS = 10


@cache
def fitted(
    name: str, seed: int, solver: str = "blend"
) -> tuple[Any, np.ndarray, np.ndarray] | None:
    if (found := split(name, seed)) is None:
        return None
    (X, Y), unseen, marginals = found
    regressor = AdaptivePCERegressor(marginals=marginals, solver=solver)
    return FieldPCERegressor(regressor, scale=name == "al5083_flyer").fit(X, Y), *unseen


def _case(Y: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    noise = NOISE * np.maximum(Y.std(axis=0), 0.05 * Y.std(axis=0).max() * (Y.shape[1] > 20))
    return Y[number] + noise * np.random.default_rng(number).standard_normal(len(noise)), noise


def coverage(name: str, seed: int, solver: str = "blend") -> Record | None:
    if (found := fitted(name, seed, solver)) is None:
        return None
    model, X, Y = found
    hits = []
    widths = []
    seconds = []
    warned = []
    for number in range(N_TRUTHS * seed, N_TRUTHS * (seed + 1)):
        start = time.perf_counter()
        row = number % len(Y)
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = calibrate(model, *_case(Y, row), n_samples=1000).interval()
        seconds.append(time.perf_counter() - start)
        hits.append((low <= X[row]) & (X[row] <= high))
        widths.append((high - low) / np.subtract(*np.quantile(X, [0.95, 0.05], axis=0)))
        warned += [str(one.message)[:12] for one in caught]
    means = {"covered": np.mean(hits), "width": np.mean(widths), "seconds": np.mean(seconds)}
    return {key: float(value) for key, value in means.items()} | {"warned": warned}


def speed(name: str) -> Record | None:
    """Count independent samples for the median input, by the scatter of the mean over repeats."""
    import emcee

    if (found := fitted(name, 0)) is None:
        return None
    model, _, Y = found
    n_repeats = 12
    start = time.perf_counter()
    results = [calibrate(model, *_case(Y, 0), random_state=seed) for seed in range(n_repeats)]
    seconds = (time.perf_counter() - start) / n_repeats
    samples = np.array([one.samples for one in results])
    ours = np.median(samples.var(axis=(0, 1)) / samples.mean(axis=1).var(axis=0, ddof=1))
    low, high = np.transpose([marginal.support() for marginal in model.marginals_])

    def log_posterior(X: np.ndarray) -> np.ndarray:
        inside = ((low <= X) & (high >= X)).all(axis=1)
        return np.where(inside, results[0].log_likelihood(X.clip(low, high)), -np.inf)

    sampler = emcee.EnsembleSampler(64, len(low), log_posterior, vectorize=True)
    start = time.perf_counter()
    sampler.run_mcmc(samples[0, :64], 4000, skip_initial_state_check=True)
    theirs = 64 * 4000 / np.median(sampler.get_autocorr_time(tol=0))
    return {
        "seconds": seconds,
        "ours": ours / seconds,
        "emcee": theirs / (time.perf_counter() - start),
    }


def report() -> str:
    rows = []
    for name in (name for name in SIMULATORS if STORE.records(name=name)):
        records = STORE.records(name=name)
        timed = Store("sampling").records(name=name)
        covered, width = (
            np.mean([record[key] for record in records]) for key in ("covered", "width")
        )
        cells = [
            f"{timed[0][key]:.{digits}f}" if timed else ""
            for key, digits in (("seconds", 1), ("ours", 0), ("emcee", 0))
        ]
        rows.append([name, f"{covered:.0%}", f"{width:.2f}", *cells])
    header = ["simulator", "covered", "width", "seconds", "samples a second", "emcee's"]
    warned = Counter(text for record in STORE.records() for text in record["warned"])
    n_calls = N_TRUTHS * len(STORE.records())
    return f"{markdown(header, rows)}\n\nWarnings in {n_calls} calls: {dict(warned)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=3)
    warnings.simplefilter("ignore")
    seeds = range(parser.parse_args().designs)
    STORE.run(coverage, [{"name": name, "seed": seed} for seed in seeds for name in SIMULATORS])
    Store("sampling").run(
        speed, [{"name": name} for name in ("cu_flyer", "jetscape_raa", "rod", "reactor")]
    )
    print(report())


if __name__ == "__main__":
    main()
