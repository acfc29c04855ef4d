"""Which runs make up each experiment."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from ..harness import Record
from ..problems import REFERENCE

PAPER_PROBLEMS = tuple(name for name in REFERENCE if name != "ishigami")
PEAKS = PAPER_PROBLEMS[:3]
METHODS = ("adaptive", "fixed", "oracle")
NOISES = ((0.0, 0.0), (0.0, 0.01), (0.0, 0.1), (0.03, 0.0))  # on values, on gradients
WEIGHTS = ("none", 0.1, 0.3, 1.0, 3.0, 10.0, "auto")


@dataclass(frozen=True)
class Effort:
    designs: int = 20
    costly_designs: int = 10  # for fits with gradients, and for the coherence
    sizes: tuple[int, ...] = (50, 100, 200, 300)
    further_sizes: tuple[int, ...] = (400, 600)  # to see what matching gradients costs
    gradient_sizes: tuple[int, ...] = (12, 25, 50)
    reference_size: int = 3000
    fixed_terms: int = 100_000
    gradient_terms: int = 20_000
    rip_trials: int = 10_000


QUICK = Effort(1, 1, (30, 40), (), (8, 10), 100, 1000, 300, 50)


def _grid(**axes: Any) -> list[Record]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def runs(effort: Effort) -> dict[str, list[Record]]:
    """Seeds vary slowest, so that an interrupted job has covered every point equally."""
    seed = range(effort.designs)
    few = range(effort.costly_designs)
    terms = [effort.fixed_terms]
    paper_sizes = (60, 120, 240)
    return {
        "reference": _grid(problem=PAPER_PROBLEMS, M=[effort.reference_size]),
        "tolerance": _grid(seed=seed),
        "recovery": _grid(seed=few, M=paper_sizes, degree=range(2, 9), trials=[effort.rip_trials]),
        "degrees": _grid(seed=seed, M=paper_sizes, degree=range(2, 9)),
        "variants": _grid(
            seed=few,
            problem=("corner_peak_2", "corner_peak_3", "oscillator"),
            variant=("plain", "chebyshev", "lasso"),
            M=effort.sizes[1:2],
        ),
        "weighting": [
            run | {"value_noise": values, "gradient_noise": slopes}
            for run in _grid(seed=few, weight=WEIGHTS, M=effort.gradient_sizes[1:2])
            for values, slopes in NOISES
        ]
        # With this many runs the values alone are more accurate than the gradients.
        + _grid(
            seed=few[:3],
            weight=("none", 1.0, "auto"),
            M=effort.sizes[1:2],
            value_noise=[0.0],
            gradient_noise=[0.1],
        ),
        "gradients": _grid(
            seed=few,
            problem=PEAKS,
            method=METHODS[:2],
            M=effort.gradient_sizes,
            terms=[effort.gradient_terms],
        ),
        "convergence": sorted(
            _grid(seed=seed, problem=PAPER_PROBLEMS, method=METHODS, M=effort.sizes, terms=terms)
            + _grid(
                seed=few, problem=PEAKS, method=METHODS[:1], M=effort.further_sizes, terms=terms
            ),
            key=lambda run: run["seed"],
        ),
    }
