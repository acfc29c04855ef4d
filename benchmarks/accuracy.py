"""Run our solvers and the peers on the same designs, storing each error and fit time.

Finished runs are not repeated. Read the results with `python -m benchmarks.accuracy_report`.
"""

import argparse
import importlib
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from . import peers
from .harness import Record, Store, relative_error
from .problems import FURTHER, PROBLEMS, REFERENCE, UNSEEN
from .rivals import RIVALS

OURS = ("fixed", "omp", "stepwise", "bayes", "blend")
OTHERS = peers.PEERS | RIVALS
METHODS = (*OTHERS, *OURS)
GROUPS = {"reference": REFERENCE, "further": FURTHER, "unseen": UNSEEN}
STORE = Store("accuracy")


def fit_ours(method: str, X: np.ndarray, y: np.ndarray, marginals: list[Any]) -> peers.Predict:
    """Fit the fixed-basis regressor, or the adaptive one with the named solver."""
    from sklearn_pce import AdaptivePCERegressor, FixedBasisPCERegressor

    if method == "fixed":
        return FixedBasisPCERegressor(marginals=marginals).fit(X, y).predict
    return AdaptivePCERegressor(marginals=marginals, solver=method).fit(X, y).predict


def measure(method: str, problem: str, M: int, seed: int, limit: float | None = None) -> Record:
    """Return the error and fit seconds of one run, or the reason why it failed."""
    fit = OTHERS.get(method, partial(fit_ours, method))
    X, y = PROBLEMS[problem].training(M, seed)
    X_test, y_test = PROBLEMS[problem].test()
    start = time.perf_counter()
    try:
        with time_limit(limit):
            predict = fit(X, y, PROBLEMS[problem].marginals)
        seconds = time.perf_counter() - start
        error = relative_error(y_test, predict(X_test))
        if not math.isfinite(error):
            raise FloatingPointError("predictions are not finite")
    except Exception as exception:  # a failure is a result, and must not end a long run
        reason = f"{type(exception).__name__}: {exception}"
        tqdm.write(f"{method} failed on {problem}, M = {M}, seed {seed}: {reason}")
        return {"failed": reason, "seconds": time.perf_counter() - start}
    return {"error": error, "seconds": seconds}


def measure_unless_slow(slow: float, limit: float | None, seed: int, **cell: Any) -> Record | None:
    """Measure a run, unless another seed of its cell has taken over `slow` seconds."""
    if any(record["seconds"] > slow for record in STORE.records(**cell)):
        return None
    return measure(seed=seed, limit=limit, **cell)


def plan(methods: list[str], problems: list[str], seeds: list[int]) -> list[Record]:
    """List the runs seed by seed, so that an interrupted job has still covered every cell."""
    return [
        {"method": method, "problem": name, "M": M, "seed": seed}
        for seed in seeds
        for method in methods
        for name in problems
        for M in PROBLEMS[name].sizes
        if seed < (PROBLEMS[name].max_designs or math.inf)
        and (method != "cdf_gp" or any(m.dist.name != "uniform" for m in PROBLEMS[name].marginals))
    ]


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise TimeoutError(f"no fit after {seconds:g} s")

    if seconds is None:
        yield
        return
    signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _runnable(reasons: dict[str, str | None]) -> list[str]:
    for name, reason in reasons.items():
        if reason:
            print(f"Skipping {name}: {reason}")
    return [name for name, reason in reasons.items() if not reason]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--methods", nargs="+", choices=METHODS, default=METHODS)
    add("--problems", nargs="+", choices=[*GROUPS, *PROBLEMS], default=list(GROUPS))
    add("--seeds", nargs="+", type=int, default=[0, 1, 2], help="seeds of the designs")
    add("--redo", action="store_true", help="first forget these methods' results on these problems")
    add("--slow", type=float, default=math.inf, metavar="SECONDS",
        help="run no more seeds of a cell once a fit has taken this long")  # fmt: skip
    add("--limit", type=float, metavar="SECONDS", help="fail a fit that takes longer (Unix only)")
    args = parser.parse_args()

    names = [name for choice in args.problems for name in GROUPS.get(choice, [choice])]
    problems = _runnable({name: PROBLEMS[name].missing() for name in names})
    methods = _runnable({name: peers.missing(name) for name in args.methods})
    if set(methods) & set(OURS):
        importlib.import_module("sklearn_pce")  # now, so that the first fit is not charged for it
    if args.redo:
        for method in methods:
            for problem in problems:
                STORE.forget(method=method, problem=problem)
    runs = plan(methods, problems, args.seeds)
    STORE.run(partial(measure_unless_slow, args.slow, args.limit), runs)


if __name__ == "__main__":
    main()
