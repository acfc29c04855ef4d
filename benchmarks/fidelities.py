"""Compare MultiFidelityPCERegressor with co-kriging and other Gaussian processes."""

import argparse
import time
import warnings
from functools import cache
from typing import Any

import numpy as np

from sklearn_pce import AdaptivePCERegressor, FieldPCERegressor, MultiFidelityPCERegressor

from .field_rivals import fit_per_component
from .fields import pooled_error
from .harness import COMPARISON, Record, Store, compare, geometric_mean, markdown, scientific
from .peers import Predict
from .problems.fidelities import COLUMNS, HELD_BACK, PAIRS, SPECTRA, TUNING, UNRELATED, split
from .rivals import fit_plain_gp

STORE = Store("fidelities")
Runs = tuple[np.ndarray, np.ndarray]


def gp_alone(coarse: Runs, fine: Runs) -> Predict:
    return fit_plain_gp(*fine, None)


def co_kriging(coarse: Runs, fine: Runs) -> Predict:
    from smt.applications import MFK

    model = MFK(theta0=[1.0] * fine[0].shape[1], print_global=False, hyper_opt="Cobyla", n_start=3)
    model.set_training_values(*coarse, name=0)
    model.set_training_values(*fine)
    model.train()
    return lambda X: model.predict_values(X)[:, 0]


def gp_with_coarse_input(coarse: Runs, fine: Runs) -> Predict:
    low = fit_plain_gp(*coarse, None)
    high = fit_plain_gp(np.c_[fine[0], low(fine[0])], fine[1], None)
    return lambda X: high(np.c_[X, low(X)])


@cache
def _coarse_processes(case: str) -> Predict:
    return fit_per_component(*split(case, 0)[0], 8)


def gp_with_offset(case: str, fine: Runs) -> Predict:
    low = _coarse_processes(case)
    return lambda X: low(X) + (fine[1] - low(fine[0])).mean(axis=0)


RIVALS = {f.__name__: f for f in (gp_alone, co_kriging, gp_with_coarse_input)}


def _regressor(case: str) -> Any:
    regressor = AdaptivePCERegressor(marginals=(0, 1) if case in PAIRS else None, solver="blend")
    return FieldPCERegressor(regressor) if case in SPECTRA else regressor


@cache
def coarse_model(case: str, seed: int) -> Any:
    return _regressor(case).fit(*split(case, seed)[0]).expansion_


def measure(case: str, method: str, seed: int) -> Record | None:
    if (found := split(case, seed)) is None:
        return None
    coarse, fine, (X, y) = found
    if method == "alone":
        return {"error": pooled_error(y, _regressor(case).fit(*fine).predict(X))}
    if method != "ours":
        predict = RIVALS[method](coarse, fine) if method in RIVALS else gp_with_offset(case, fine)
        return {"error": pooled_error(y, predict(X))}
    model = MultiFidelityPCERegressor(coarse_model(case, seed * (case in PAIRS)), _regressor(case))
    start = time.perf_counter()
    predicted, std = model.fit(*fine).predict(X, return_std=True)
    result = {"error": pooled_error(y, predicted), "seconds": time.perf_counter() - start}
    return result | {"covered": float(np.mean(np.abs(predicted - y) <= 1.645 * std))}


def _error(case: str, method: str) -> float:
    return geometric_mean([max(r["error"], 1e-4) for r in STORE.records(case=case, method=method)])


def _covered(cases: Any) -> str:
    shares = [r["covered"] for case in cases for r in STORE.records(case=case, method="ours")]
    return f"{np.mean(shares):.0%}"


def report() -> str:
    cases = [c for c in (*PAIRS, *COLUMNS) if STORE.records(case=c)]
    methods = [*RIVALS, "alone", "ours"]
    rows = [[c, *(scientific(_error(c, m)) for m in methods), _covered([c])] for c in cases]
    groups = {"all": cases, "tuned on": [*TUNING], "held back": [*HELD_BACK], "real": COLUMNS}
    summary = [
        [
            name,
            *compare({c: _error(c, "ours") / min(_error(c, m) for m in RIVALS) for c in own}),
            _covered(own),
        ]
        for name, own in groups.items()
        if set(own) <= set(cases)
    ]
    harm = {c: _error(c, "ours") / _error(c, "alone") for c in UNRELATED}
    summary.append(["unrelated, over the fine runs alone", *compare(harm), _covered(UNRELATED)])
    spectra = [
        [c, *(f"{_error(c, m):.3f}" for m in ("offset", "ours")), _covered([c])]
        for c in SPECTRA
        if STORE.records(case=c)
    ]
    headers = ["case", *methods], ["cases", *COMPARISON], ["spectrum", "offset", "ours"]
    tables = zip(headers, (rows, summary, spectra), strict=True)
    return "\n\n".join(markdown([*header, "covered"], own) for header, own in tables)


def plan(n_designs: int) -> list[Record]:
    methods = dict.fromkeys((*PAIRS, *COLUMNS), (*RIVALS, "alone", "ours"))
    methods |= dict.fromkeys(SPECTRA, ("offset", "ours"))
    return [
        {"case": c, "method": m, "seed": s}
        for s in range(n_designs)
        for c in methods
        for m in methods[c]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=4)
    warnings.simplefilter("ignore")
    STORE.run(measure, plan(parser.parse_args().designs))
    print(report())


if __name__ == "__main__":
    main()
