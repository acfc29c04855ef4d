"""Compare FieldPCERegressor with Gaussian processes on curves and maps, and time a large map."""

import argparse
import time
import warnings

import numpy as np

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor

from .field_rivals import FIELD_RIVALS
from .harness import COMPARISON, Record, Store, compare, geometric_mean, markdown
from .problems.fields import HELD_BACK, REAL, SIMULATED, TUNING, split
from .scale import peak_megabytes

STORE = Store("fields")
SOLVERS = ("blend", "bayes", "omp")


def pooled_error(Y: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predicted - Y) ** 2) / Y.var(axis=0).mean()))


def measure(field: str, method: str, seed: int) -> Record | None:
    if (found := split(field, seed)) is None:
        return None
    (X, Y), (X_new, Y_new), marginals = found
    if method in FIELD_RIVALS:
        return {"error": pooled_error(Y_new, FIELD_RIVALS[method](X, Y)(X_new))}
    regressor = AdaptivePCERegressor(marginals=marginals, solver=method)
    start = time.perf_counter()
    model = FieldPCERegressor(regressor).fit(X, Y)
    result = {
        "seconds": time.perf_counter() - start,
        "error": pooled_error(Y_new, model.predict(X_new)),
    }
    predicted, std = model.predict(X_new, return_std=True)
    is_covered = np.abs(predicted - Y_new) <= 1.645 * std
    result["covered"] = float(np.mean(is_covered[:, Y.std(axis=0) > 0]))
    if method == "blend":
        start = time.perf_counter()
        regressor.fit(X, Y[:, Y.var(axis=0).argmax()])
        result["columns"] = result["seconds"] / (time.perf_counter() - start)
    return result


def _mean(key: str, field: str, method: str) -> float:
    return geometric_mean([record[key] for record in STORE.records(field=field, method=method)])


def report() -> str:
    fields = [name for name in (*REAL, *SIMULATED) if STORE.records(field=name)]
    errors = {(f, m): _mean("error", f, m) for f in fields for m in (*FIELD_RIVALS, *SOLVERS)}
    rows = [
        [f, *(f"{errors[f, m]:.3f}" for m in (*FIELD_RIVALS, *SOLVERS))]
        + [f"{_mean('covered', f, m):.0%}" for m in SOLVERS]
        + [f"{_mean(key, f, 'blend'):.1f}" for key in ("seconds", "columns")]
        for f in fields
    ]
    header = [
        "field",
        *FIELD_RIVALS,
        *SOLVERS,
        *(f"{solver} covers" for solver in SOLVERS),
        "seconds",
        "over one column",
    ]
    groups = {"all": fields, "real": REAL, "tuned on": TUNING, "held back": HELD_BACK}
    summary = [
        [
            m,
            group,
            *compare({f: errors[f, m] / min(errors[f, r] for r in FIELD_RIVALS) for f in names}),
        ]
        for m in SOLVERS
        for group, names in groups.items()
        if (m == "blend" or group == "all") and set(names) <= set(fields)
    ]
    return f"{markdown(header, rows)}\n\n{markdown(['solver', 'fields', *COMPARISON], summary)}"


def large_map(n_columns: int) -> str:
    """Time a fit with bayes to 200 runs, with total indices and two quantiles of every column."""
    X = np.random.default_rng(0).random((200, 6))
    t = np.linspace(0, 1, n_columns)
    Y = np.array(
        [
            (1 + a) * np.exp(-(((t - 0.3 - 0.3 * b) / (0.1 + 0.1 * c)) ** 2)) + d * e * t
            for a, b, c, d, e, _ in X
        ]
    )
    times = [time.perf_counter()]
    model = FieldPCERegressor(AdaptivePCERegressor(marginals=(0, 1), solver="bayes")).fit(X, Y)
    times.append(time.perf_counter())
    model.sobol_indices()
    times.append(time.perf_counter())
    model.expansion_.quantile([0.05, 0.95])
    fit, indices, bands = np.diff([*times, time.perf_counter()])
    peak = peak_megabytes() / 1000
    return f"fit {fit:.1f} s, indices {indices:.1f} s, bands {bands:.1f} s, peak {peak:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=3)
    parser.add_argument("--columns", type=int, help="time one large map instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.columns:
        print(large_map(options.columns))
        return
    runs = [
        {"field": field, "method": method, "seed": seed}
        for seed in range(options.designs)
        for field in (*REAL, *SIMULATED)
        for method in (*FIELD_RIVALS, *SOLVERS)
    ]
    STORE.run(measure, runs)
    print(report())


if __name__ == "__main__":
    main()
