"""One function per kind of run. Each returns what is stored of it."""

from collections.abc import Callable
from itertools import count
from math import comb
from typing import Any

import numpy as np
from sklearn.linear_model import LassoLarsCV, orthogonal_mp

from sklearn_pce import (
    AdaptivePCERegressor,
    FixedBasisPCERegressor,
    OMPRegressorCV,
    PolynomialChaosFeatures,
    chebyshev_design,
    draw_design,
    mutual_coherence,
    rip_lower_bound,
)

from ..harness import Record, Store, relative_error
from ..problems import PROBLEMS, Problem

TERMS_KEPT = 1000


def _error(model: Any, problem: Problem) -> Record:
    X, y = problem.test()
    return {"error": relative_error(y, model.predict(X), floor=1e-14)}


def _adaptive(problem: Problem, **settings: Any) -> AdaptivePCERegressor:
    return AdaptivePCERegressor(
        marginals=problem.marginals, variables="classical", close_gaps=False, **settings
    )


def _fixed(problem: Problem, terms: int, **settings: Any) -> FixedBasisPCERegressor:
    """Try every degree up to the one whose size is nearest `terms`."""
    d = len(problem.marginals)
    above = next(p for p in count(1) if comb(d + p, d) >= terms)
    limit = min((comb(d + p, d) for p in (above - 1, above) if p), key=lambda n: abs(n - terms))
    return FixedBasisPCERegressor(
        marginals=problem.marginals,
        variables="classical",
        patience=None,
        max_terms=limit,
        **settings,
    )


def _spectrum(model: Any) -> Record:
    largest = np.argsort(-np.abs(model.coef_))[:TERMS_KEPT]
    return {"indices": model.indices_[largest].tolist(), "coef": model.coef_[largest].tolist()}


def reference(problem: str, M: int) -> Record:
    """Fit the accurate expansion whose largest terms make the oracle basis."""
    model = AdaptivePCERegressor(
        marginals=PROBLEMS[problem].marginals, variables="classical", solver="bayes"
    )
    model.fit(*PROBLEMS[problem].training(M, 1000))
    return _error(model, PROBLEMS[problem]) | _spectrum(model)


def convergence(
    references: Store, problem: str, method: str, M: int, seed: int, terms: int
) -> Record:
    case = PROBLEMS[problem]
    if method == "oracle":
        best = references.records(problem=problem)[0]["indices"][:M]
        model: Any = FixedBasisPCERegressor(marginals=case.marginals, indices=best)
    else:
        model = _adaptive(case) if method == "adaptive" else _fixed(case, terms)
    model.fit(*case.training(M, seed))
    return _error(model, case) | (_spectrum(model) if seed == 0 and "corner" in problem else {})


def gradients(problem: str, method: str, M: int, seed: int, terms: int) -> Record:
    case = PROBLEMS[problem]
    assert case.gradient is not None
    X, y = case.training(M, seed)
    model = _adaptive(case) if method == "adaptive" else _fixed(case, terms)
    return _error(model.fit(X, y, gradients=case.gradient(X)), case)


def weighting(value_noise: float, gradient_noise: float, weight: Any, M: int, seed: int) -> Record:
    """Noise is relative to y's standard deviation, and to each derivative's root mean square."""
    case = PROBLEMS["corner_peak_2"]
    rng = np.random.default_rng([seed, 1])
    assert case.gradient is not None
    X, y = case.training(M, seed)
    G = case.gradient(X)
    G += gradient_noise * np.sqrt(np.mean(G**2, axis=0)) * rng.standard_normal(G.shape)
    y = y + value_noise * y.std() * rng.standard_normal(M)
    options = {} if weight == "none" else {"gradient_weight": weight}
    model = AdaptivePCERegressor(marginals=case.marginals, variables="classical", **options)
    return _error(model.fit(X, y, gradients=G if options else None), case)


def tolerance(seed: int) -> Record:
    case = PROBLEMS["corner_peak_1"]
    X, y = case.training(200, seed)
    X_test, y_test = case.test()
    features = PolynomialChaosFeatures(4, marginals=case.marginals).fit(X)
    A = features.transform(X)[:, 1:]
    A_test = features.transform(X_test)[:, 1:]
    solver = OMPRegressorCV(max_steps=170).fit(A, y)
    # Our solver keeps one point of its path; scikit-learn's gives the same path whole.
    centres = A.mean(axis=0)
    norms = A.std(axis=0) * np.sqrt(len(A))
    path = orthogonal_mp((A - centres) / norms, y - y.mean(), n_nonzero_coefs=170, return_path=True)
    predictions = y.mean() + (A_test - centres) / norms @ path
    return {
        "tolerance": solver.tolerances_[1:].tolist(),
        "cv": (np.sqrt(solver.cv_errors_[1:]) / y_test.std()).tolist(),
        "true": [relative_error(y_test, column) for column in predictions.T],
    }


def recovery(M: int, degree: int, seed: int, trials: int) -> Record:
    box = [(-1, 1)] * 6
    X = draw_design(box, M, method="random", random_state=seed)
    A = PolynomialChaosFeatures(degree, marginals=box).fit_transform(X)
    rip = rip_lower_bound(A, 10, n_trials=trials, random_state=seed)
    return {"terms": A.shape[1], "coherence": mutual_coherence(A), "rip": rip}


def degrees(M: int, degree: int, seed: int) -> Record:
    case = PROBLEMS["oscillator"]
    X = draw_design(case.marginals, M, random_state=seed)
    return _error(
        FixedBasisPCERegressor(degree, marginals=case.marginals).fit(X, case.model(X)), case
    )


def variants(problem: str, variant: str, M: int, seed: int) -> Record:
    """Fit the adaptive basis plainly, on a preconditioned Chebyshev design, or by the Lasso."""
    case = PROBLEMS[problem]
    if variant == "chebyshev":
        X, weights = chebyshev_design(case.marginals, M, random_state=seed)
        return _error(_adaptive(case).fit(X, case.model(X), weights), case)
    solver = LassoLarsCV() if variant == "lasso" else "omp"
    return _error(_adaptive(case, solver=solver).fit(*case.training(M, seed)), case)


EXPERIMENTS: dict[str, Callable[..., Record]] = {
    run.__name__: run
    for run in (
        reference,
        tolerance,
        recovery,
        degrees,
        variants,
        weighting,
        gradients,
        convergence,
    )
}
