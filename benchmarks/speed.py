"""Time us beside the peers, in one run and with equal numbers of threads."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.linear_model import OrthogonalMatchingPursuitCV
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from sklearn_pce import AdaptivePCERegressor, Expansion, OMPRegressorCV, PolynomialChaosFeatures

from . import peers
from .harness import geometric_mean
from .problems import PROBLEMS

PROBLEM = PROBLEMS["corner_peak_2"]
SEARCHES = {
    "openturns": "OpenTURNS, search over degrees and q-norms",
    "pyapprox": "PyApprox, adaptive search",
}
Row = tuple[str, str, float, float]  # the work, the other side, their seconds, ours


def seconds(work: Callable[[], Any], budget: float = 3.0) -> float:
    """Return the best of up to seven runs; work slower than the budget runs once."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 7:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def available(peer: str) -> bool:
    if reason := peers.missing(peer):
        print(f"Skipping {peer}: {reason}")
    return not reason


def fits(n_seeds: int) -> Iterator[Row]:
    model = AdaptivePCERegressor(marginals=PROBLEM.marginals)
    for M in (200, 300):
        designs = [PROBLEM.training(M, seed) for seed in range(n_seeds)]
        ours = geometric_mean([seconds(partial(model.fit, *design)) for design in designs])
        for peer in filter(available, SEARCHES):
            runs = [partial(peers.PEERS[peer], *design, PROBLEM.marginals) for design in designs]
            yield (
                f"default fit, {M} runs",
                SEARCHES[peer],
                geometric_mean(list(map(seconds, runs))),
                ours,
            )
        if available("openturns"):
            bests = [peers.best_of_openturns(*design, PROBLEM.marginals)[0] for design in designs]
            runs = [
                partial(peers.fit_openturns, *design, PROBLEM.marginals, best)
                for design, best in zip(designs, bests, strict=True)
            ]
            against = "OpenTURNS, one fit at its best degree"
            yield f"default fit, {M} runs", against, geometric_mean(list(map(seconds, runs))), ours


def solver() -> Iterator[Row]:
    square = np.random.default_rng(0).random((1500, 1500), dtype=np.float32)
    peak = 2 * 1500**3 / seconds(lambda: square @ square)
    for (M, degree), steps in product(((500, 5), (1000, 6)), (100, 250)):
        X, y = PROBLEM.training(M, 0)
        A = PolynomialChaosFeatures(degree, marginals=PROBLEM.marginals).fit_transform(X)
        ours = seconds(partial(OMPRegressorCV(max_steps=steps).fit, A, y))
        theirs = seconds(partial(OrthogonalMatchingPursuitCV(cv=10, max_iter=steps).fit, A, y), 5)
        share = 2 * 11 * A.size * steps / ours / peak
        work = (
            f"solver, {M} x {A.shape[1]}, {steps} steps ({share:.0%} of {peak / 1e9:.0f} GFLOP/s)"
        )
        yield work, "OrthogonalMatchingPursuitCV", theirs, ours


def prediction() -> Iterator[Row]:
    if not available("openturns"):
        return
    import openturns as ot

    fit = AdaptivePCERegressor(marginals=PROBLEM.marginals).fit(*PROBLEM.training(400, 0))
    largest = np.sort(np.argsort(-np.abs(fit.coef_))[:130])
    ours = Expansion(PROBLEM.marginals, fit.indices_[largest], fit.coef_[largest])
    d = len(PROBLEM.marginals)
    order = ot.LinearEnumerateFunction(d)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d, order)
    terms = [basis.build(order.inverse(index)) for index in ours.indices.tolist()]
    theirs = ot.LinearCombinationFunction(terms, ours.coefficients.copy())
    X = np.random.default_rng(1).random((200_000, d))
    points = ot.Sample(2 * X - 1)
    np.testing.assert_allclose(np.ravel(theirs(points[:100])), ours(X[:100]), rtol=1e-9)
    times = seconds(lambda: theirs(points)), seconds(lambda: ours(X))
    yield f"predict, {len(terms)} terms, 200,000 points", "openturns", *times


def transformer() -> Iterator[Row]:
    X = np.random.default_rng(0).random((10_000, 10))
    features = PolynomialChaosFeatures(4, marginals=(0, 1))
    work = "transform, 10,000 x 1,001"
    ours = seconds(lambda: features.fit_transform(X))
    for order in "CF":
        monomials = PolynomialFeatures(4, order=order)
        theirs = seconds(partial(monomials.fit_transform, X))
        yield work, f"PolynomialFeatures, order {order}", theirs, ours
    if available("chaospy"):
        import chaospy

        basis = chaospy.generate_expansion(4, chaospy.Iid(chaospy.Uniform(), 10), normed=True)
        # Few rows, and the basis is built beforehand: chaospy would take minutes otherwise.
        few = X[:300]
        times = seconds(lambda: basis(*few.T)), seconds(lambda: features.fit_transform(few))
        yield "transform, 300 x 1,001", "chaospy", *times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ["fits", "solver", "prediction", "transformer"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=2, help="designs for the fits")
    args = parser.parse_args()
    if available("openturns"):
        import openturns as ot

        ot.TBB.SetThreadsNumber(args.threads)
    available("pyapprox")  # loads its libraries, so that the limit below reaches them
    parts = [partial(fits, args.seeds), solver, prediction, transformer]
    print("| work | against | theirs (s) | ours (s) | ratio |\n| --- | --- | --- | --- | --- |")
    with threadpool_limits(args.threads):
        for name, part in zip(names, parts, strict=True):
            for work, other, theirs, ours in part() if name in args.only else ():
                cells = f"{work} | {other} | {theirs:.3g} | {ours:.3g} | {theirs / ours:.1f}"
                print(f"| {cells} |", flush=True)


if __name__ == "__main__":
    main()
