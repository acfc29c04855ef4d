"""Measure how often the 90% ranges of quantiles hold the truth, and how tight they are.

To compare with another release, run this once with that release first on the path and
``--label baseline``.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import qmc

from sklearn_pce import AdaptivePCERegressor, draw_design

from .harness import Record, Store, geometric_mean, markdown
from .problems import PROBLEMS, UNSEEN, Problem, held_back

KINDS = ("bulk", "tail", "edge", "two held")
SOLVERS = ("omp", "bayes", "blend")
SIZES = (30, 50, 100)
BULK = (0.05, 0.5, 0.95)
TAIL = (0.001, 0.999)
# An input that is not bounded on both sides is at its edge with this probability beyond it.
EDGE = 0.001
# The interval score of a 90% range counts a miss this many times (Gneiting and Raftery, 2007).
MISS_PENALTY = 20
# No score counts as less than this, in standard deviations of the output.
SCORE_FLOOR = 1e-3
_TUNING = (
    *("corner_peak_1", "ishigami", "borehole", "wing_weight", "otl_circuit", "piston"),
    *("heavy_tail", "planar_arm", "cantilever", "dette_pepelyshev", "oscillatory"),
    *("product_peak", "franke", "sobol_g", "step", "borehole_noisy", "friedman_noisy"),
    *("sparse_noisy", "friedman_2_noisy", "short_column_noisy"),
)
GROUPS = {
    "tuning": [PROBLEMS[name] for name in (*_TUNING, *UNSEEN)],
    "held back": list(held_back.PROBLEMS),
}
CASES = {problem.name: problem for group in GROUPS.values() for problem in group}


@dataclass(frozen=True)
class Question:
    kind: str
    held: dict[int, float]
    levels: tuple[float, ...]
    truth: np.ndarray


@cache
def _points(name: str) -> np.ndarray:
    marginals = CASES[name].marginals
    unit = qmc.Sobol(len(marginals), seed=1).random_base2(20) + 2.0**-31
    return np.column_stack([m.ppf(u) for m, u in zip(marginals, unit.T, strict=True)])


@cache
def _outputs(name: str) -> np.ndarray:
    return CASES[name].model(_points(name))


@cache
def _leading_inputs(name: str) -> list[int]:
    """Rank the inputs by their total effect on the model itself."""
    X, other = np.split(_points(name)[:8192], 2)
    other = np.random.default_rng(0).permutation(other)
    y = CASES[name].model(X)
    effects = []
    for j in range(X.shape[1]):
        moved = X.copy()
        moved[:, j] = other[:, j]
        effects.append(np.square(CASES[name].model(moved) - y).mean())
    return np.argsort(effects)[::-1].tolist()


def _with_held(name: str, kind: str, held: dict[int, float]) -> Question:
    X = _points(name)[: 2**17].copy()
    X[:, list(held)] = list(held.values())
    return Question(kind, held, BULK, np.quantile(CASES[name].model(X), BULK))


@cache
def questions(name: str, seed: int) -> list[Question]:
    marginals = CASES[name].marginals
    first, second = _leading_inputs(name)[:2]
    rng = np.random.default_rng(seed)
    side = rng.integers(2)
    ends = marginals[first].support()
    if not np.isfinite(ends).all():
        ends = marginals[first].ppf([EDGE, 1 - EDGE])
    asked = [
        Question("bulk", {}, BULK, np.quantile(_outputs(name), BULK)),
        Question("tail", {}, TAIL, np.quantile(_outputs(name), TAIL)),
        _with_held(name, "edge", {first: float(ends[side])}),
    ]
    if len(marginals) > 2:
        held = {j: float(marginals[j].ppf(rng.random())) for j in (first, second)}
        asked.append(_with_held(name, "two held", held))
    return asked


def training(problem: Problem, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The seeds take the sizes in turn, and alternate between random and designed runs."""
    n_runs = SIZES[seed % len(SIZES)]
    X, y = problem.training(n_runs, seed)
    if seed % 2:
        noise = y - problem.model(X)
        X = np.asarray(draw_design(problem.marginals, n_runs, random_state=seed))
        y = problem.model(X) + noise
    return X, y


def interval_score(low: np.ndarray, high: np.ndarray, truth: np.ndarray) -> np.ndarray:
    outside = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return high - low + MISS_PENALTY * outside


def ranges(problem: str, solver: str, seed: int, label: str) -> Record:
    case = CASES[problem]
    model = AdaptivePCERegressor(marginals=case.marginals, solver=solver)
    deviation = _outputs(problem).std()
    result = {}
    with warnings.catch_warnings(action="ignore"):
        f = model.fit(*training(case, seed)).expansion_
        for question in questions(problem, seed):
            found = (f.given(question.held) if question.held else f).quantile(question.levels)
            scores = interval_score(found.low, found.high, question.truth) / deviation
            hits = (found.low <= question.truth) & (question.truth <= found.high)
            result[question.kind] = {"hits": hits.tolist(), "scores": scores.tolist()}
    return result


def _records(group: str, solver: str, label: str) -> dict[tuple[str, int], Record]:
    names = {problem.name for problem in GROUPS[group]}
    records = Store("ranges").records(solver=solver, label=label)
    return {(r["problem"], r["seed"]): r for r in records if r["problem"] in names}


def _coverage(records: dict[tuple[str, int], Record], kind: str) -> str:
    hits = [hit for record in records.values() if kind in record for hit in record[kind]["hits"]]
    return f"{np.mean(hits):.0%}"


def _ratios(ours: dict, theirs: dict, kind: str) -> list[float]:
    """Return the score over the baseline's for each fit, averaged over its quantiles."""
    ratios = []
    for case in ours.keys() & theirs.keys():
        if kind in ours[case]:
            scores = [np.maximum(one[case][kind]["scores"], SCORE_FLOOR) for one in (ours, theirs)]
            ratios.append(geometric_mean(scores[0] / scores[1]))
    return ratios


def report(group: str) -> str:
    coverages = []
    scores = []
    for solver in SOLVERS:
        ours = _records(group, solver, "current")
        theirs = _records(group, solver, "baseline")
        for name, records in (solver, ours), (f"{solver}, baseline", theirs):
            if records:
                coverages.append([name, len(records), *(_coverage(records, k) for k in KINDS)])
        if ours and theirs:
            by_kind = [_ratios(ours, theirs, kind) for kind in KINDS]
            ratios = np.concatenate(by_kind)
            means = [*map(geometric_mean, by_kind), geometric_mean(ratios), np.median(ratios)]
            losses = [f"{np.mean(ratios > 1.05):.0%}", f"{ratios.max():.0f}"]
            scores.append([solver, *(f"{mean:.2f}" for mean in means), *losses])
    header = ["score over the baseline's", *KINDS, "all", "median", "lost", "worst"]
    tables = markdown(["truth held", "fits", *KINDS], coverages), markdown(header, scores)
    return "\n\n".join(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--group", choices=GROUPS, default="held back")
    parser.add_argument("--designs", type=int, default=6)
    parser.add_argument("--label", choices=["current", "baseline"], default="current")
    options = parser.parse_args()
    runs = [
        {"problem": problem.name, "solver": solver, "seed": seed, "label": options.label}
        for problem in GROUPS[options.group]
        for seed in range(options.designs)
        for solver in SOLVERS
    ]
    Store("ranges").run(ranges, runs)
    print(report(options.group))


if __name__ == "__main__":
    main()
