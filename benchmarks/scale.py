"""Time and peak memory at usual sizes and at ten times them, each case in a fresh process."""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor

from .harness import Record, Store, relative_error
from .problems import PROBLEMS

PEAK = PROBLEMS["corner_peak_2"]
STORE = Store("scale")


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def timed_fit(
    model: Any, training: tuple[Any, Any], test: tuple[Any, Any], **options: Any
) -> Record:
    start = time.perf_counter()
    model.fit(*training, **options)
    seconds = time.perf_counter() - start
    megabytes = peak_megabytes()
    error = relative_error(test[1], model.predict(test[0]), floor=0)
    return {
        "seconds": seconds,
        "megabytes": megabytes,
        "error": error,
        "note": f"error {error:.1e}",
    }


def rows(n_rows: int, solver: str = "omp", tol: float | None = None) -> Record:
    model = AdaptivePCERegressor(marginals=(0, 1), solver=solver, tol=tol)
    return timed_fit(model, PEAK.training(n_rows, 0), PEAK.test())


def inputs(n_inputs: int) -> Record:
    rng = np.random.default_rng(0)
    active = rng.choice(n_inputs, 10, replace=False)

    def sample(n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        X = rng.uniform(-1, 1, (n_rows, n_inputs))
        a = X[:, active].T  # the last three have no linear effect
        smooth = np.exp(a[:4].sum(axis=0) / 3) + np.sin(2 * a[4]) + a[5] / (2 + a[6]) + a[6] / 3
        return X, smooth + a[7] ** 2 + np.cos(2 * a[8]) + a[0] * a[9]

    model = AdaptivePCERegressor(marginals=(-1, 1))
    result = timed_fit(model, sample(500), sample(2000))
    found = np.isin(np.argsort(-model.sobol_indices().total_order)[:10], active).sum()
    return result | {"note": f"{result['note']}; {found} of 10 active inputs lead"}


def fixed_basis() -> Record:
    model = FixedBasisPCERegressor(9, marginals=(0, 1))
    return timed_fit(model, PEAK.training(1000, 0), PEAK.test())


def outputs(n_outputs: int, n_jobs: int | None = None, tol: float | None = None) -> Record:
    def field(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = np.linspace(0.1, 2, n_outputs)
        return X, np.exp(-t * X[:, :1]) * np.cos(t * (1 + X[:, 1:2])) + t * X[:, 2:3] * X[:, 3:4]

    rng = np.random.default_rng(0)
    model = AdaptivePCERegressor(marginals=(0, 1), n_jobs=n_jobs, tol=tol)
    return timed_fit(model, field(rng.random((200, 10))), field(rng.random((1000, 10))))


def gradients() -> Record:
    rates = 0.15 / np.arange(1, 51) ** 2
    rng = np.random.default_rng(0)
    X = rng.random((300, 50))
    X_test = rng.random((5000, 50))
    slopes = -11 * (1 + X @ rates)[:, None] ** -12 * rates
    samples = [(points, (1 + points @ rates) ** -11) for points in (X, X_test)]
    return timed_fit(AdaptivePCERegressor(marginals=(0, 1)), *samples, gradients=slopes)


def prediction(n_points: int) -> Record:
    model = AdaptivePCERegressor(marginals=(0, 1)).fit(*PEAK.training(200, 1))
    X = np.random.default_rng(0).random((n_points, 10))
    np.ones(n_points)  # so that the peak so far includes room for the output
    before = peak_megabytes()
    start = time.perf_counter()
    model.predict(X)
    seconds = time.perf_counter() - start
    megabytes = peak_megabytes()
    note = f"{len(model.coef_)} terms; {megabytes - before:.0f} MB beyond input and output"
    return {"seconds": seconds, "megabytes": megabytes, "note": note}


CASES: dict[str, Callable[[], Record]] = {
    "2,000 rows": partial(rows, 2000),
    "2,000 rows, tol=1e-3": partial(rows, 2000, tol=1e-3),
    "10,000 rows": partial(rows, 10_000),
    "100,000 rows": partial(rows, 100_000),
    "bayes, 500 rows": partial(rows, 500, "bayes"),
    "bayes, 5,000 rows": partial(rows, 5000, "bayes"),
    "100 inputs": partial(inputs, 100),
    "1,000 inputs": partial(inputs, 1000),
    "92,378 fixed terms": fixed_basis,
    "100 outputs": partial(outputs, 100),
    "100 outputs, n_jobs=2": partial(outputs, 100, 2),
    "100 outputs, tol=1e-6": partial(outputs, 100, tol=1e-6),
    "1,000 outputs": partial(outputs, 1000),
    "50 inputs with gradients": gradients,
    "predict 1e6": partial(prediction, 10**6),
    "predict 1e7": partial(prediction, 10**7),
}


def in_fresh_process(case: str) -> Record:
    command = [sys.executable, "-m", "benchmarks.scale", "--child", case]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--redo", action="store_true", help="first forget these cases' results")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(CASES[args.child]()))
        return
    for case in args.only if args.redo else ():
        STORE.forget(case=case)
    STORE.run(in_fresh_process, [{"case": case} for case in args.only])
    print("| case | seconds | peak MB | result |\n| --- | --- | --- | --- |")
    for case in args.only:
        print(
            "| {case} | {seconds:.3g} | {megabytes:,.0f} | {note} |".format(
                **STORE.records(case=case)[0]
            )
        )


if __name__ == "__main__":
    main()
