"""Measure how often the intervals of `calibrate` hold the true inputs, and its speed beside emcee.

A run that the fit has not seen is the truth, with noise of 2% of each output's standard deviation.
A second table is for noise that has to be inferred, on a decaying curve and on two sensors.
"""

import argparse
import time
import warnings
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor, calibrate, draw_design

from .harness import Record, Store, markdown
from .problems.fields import REAL, split

STORE = Store("measurements")
SIMULATORS = (*REAL, "al5083_flyer", "pulse", "rod", "epidemic", "reactor", "beam", "storm")
NOISE = 0.02
N_TRUTHS = 10
INFERRED = Store("inferred_noise")
TIMES = np.linspace(0, 4, 80)
RANGES = [(0.5, 1.5), (0.5, 1.5)]
# The correlation time of a drifting error.
DRIFT_TIME = 0.7
# Each kind of noise gets this number of truths, with two inputs each.
N_NOISY_TRUTHS = 50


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


def decay(X: np.ndarray, times: np.ndarray = TIMES) -> np.ndarray:
    return X[:, :1] * np.exp(-X[:, 1:] * times)


def sensors(X: np.ndarray) -> np.ndarray:
    return X * [1, 100]


@cache
def surrogate_of(simulator: Any) -> Any:
    X = draw_design(RANGES, 40)
    regressor = AdaptivePCERegressor(marginals=RANGES)
    model = FieldPCERegressor(regressor, grid=TIMES) if simulator is decay else regressor
    return model.fit(X, simulator(X))


def _drift(times: np.ndarray, rng: np.random.Generator, power: int = 1) -> np.ndarray:
    """A power of two gives a smooth drift, which is not of the kind that `calibrate` assumes."""
    correlations = np.exp(-((np.abs(times[:, None] - times) / DRIFT_TIME) ** power))
    return rng.multivariate_normal(np.zeros(len(times)), correlations, method="eigh")


def _at_own_times(x: np.ndarray, rng: np.random.Generator) -> pd.Series:
    times = np.sort(rng.uniform(0, 4, 40))
    return pd.Series(decay(x, times)[0] + 0.03 * _drift(times, rng), index=times)


# Each kind has its simulator, and a function from the true inputs to the measurements.
NOISES: dict[str, tuple[Any, Any]] = {
    "independent": (decay, lambda x, rng: decay(x) + rng.normal(0, 0.03, 80)),
    "drifting": (decay, lambda x, rng: decay(x) + 0.03 * _drift(TIMES, rng)),
    "drifting, at 40 other times": (decay, _at_own_times),
    "a smooth drift plus independent noise": (
        decay,
        lambda x, rng: decay(x) + 0.03 * _drift(TIMES, rng, 2) + rng.normal(0, 0.015, 80),
    ),
    "drifting, 2 repeats": (
        decay,
        lambda x, rng: decay(x) + 0.03 * np.array([_drift(TIMES, rng) for _ in range(2)]),
    ),
    "growing along the curve, 5 repeats": (
        decay,
        lambda x, rng: decay(x) + rng.normal(0, np.geomspace(0.01, 0.2, 80), (5, 80)),
    ),
    "two sensors, 30 repeats": (sensors, lambda x, rng: sensors(x) + rng.normal(0, 0.2, (30, 2))),
    "two sensors, 3 repeats": (sensors, lambda x, rng: sensors(x) + rng.normal(0, 0.1, (3, 2))),
}


def inferred_noise(kind: str) -> Record:
    simulator, measure = NOISES[kind]
    model = surrogate_of(simulator)
    hits = []
    n_warned = 0
    start = time.perf_counter()
    for seed in range(N_NOISY_TRUTHS):
        rng = np.random.default_rng(seed)
        truth = rng.uniform(*np.transpose(RANGES))
        observed = measure(truth[None], rng)
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = calibrate(model, observed, "infer", n_samples=1000).interval()
        hits.append((low <= truth) & (truth <= high))
        n_warned += bool(caught)
    seconds = (time.perf_counter() - start) / N_NOISY_TRUTHS
    return {"covered": float(np.mean(hits)), "n_warned": n_warned, "seconds": seconds}


def report_on_noise() -> str:
    rows = [
        [record["kind"], f"{record['covered']:.0%}", record["n_warned"], f"{record['seconds']:.1f}"]
        for record in INFERRED.records()
    ]
    return markdown(["inferred noise", "covered", "calls with a warning", "seconds"], rows)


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
    INFERRED.run(inferred_noise, [{"kind": kind} for kind in NOISES])
    print(f"{report()}\n\n{report_on_noise()}")


if __name__ == "__main__":
    main()
