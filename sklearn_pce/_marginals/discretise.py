"""Replace a distribution by nodes and masses that reproduce its moments."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Floats
from .distributions import MAX_SCORE

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_MAX_ATOMS = 2**17  # these two bound the time of Lanczos to about a second
_MAX_PANELS = 20_000
_NEGLIGIBLE = 1e-280  # densities lose their digits near underflow
_REMEDY = "declare it as 'empirical', or give a large sample of it to rv_discrete or rv_histogram"


@dataclass(frozen=True)
class Measure:
    nodes: Floats
    masses: Floats
    # Moments of lower order than this are finite.
    tail_index: float = np.inf


def discretise_continuous(distribution: Any, refine: bool = True) -> tuple[Measure, Floats, Floats]:
    """Integrate the density on adaptive panels; also return panel edges and their normal scores.

    The density stays accurate far out in the tails, where high moments live and where most
    quantile functions have run out of digits.
    """
    low, high = distribution.support()
    quantiles = _landmarks(distribution)
    centre = quantiles[10]
    spread = quantiles[12] - quantiles[8]
    if not (spread > 0 and low < centre < high and abs(distribution.cdf(centre) - 0.5) < 0.01):
        raise ValueError(f"the distribution has an atom at its median; {_REMEDY}")
    left, left_index = _outer_edges(distribution.pdf, centre, quantiles[0], low, spread)
    right, right_index = _outer_edges(distribution.pdf, centre, quantiles[-1], high, spread)
    inner = np.interp(np.linspace(0, 20, 321 if refine else 81), np.arange(21), quantiles)
    edges = np.unique(np.clip(np.r_[left, inner, right], left[-1], right[-1]))
    edges = _refine(distribution.pdf, edges) if refine else edges
    spanned = np.diff(distribution.cdf(edges[[0, -1]]))[0] if refine else 0
    total = _panel_rule(distribution.pdf, edges[:-1], edges[1:])[1].sum() if refine else 0
    if abs(total - spanned) > 1e-5:
        edges = _refine(distribution.pdf, edges, distribution.cdf)  # a jump hid from all nodes
    nodes, masses = _panel_rule(distribution.pdf, edges[:-1], edges[1:])
    # A density may be singular at a bound: what lies beyond the last edge becomes one atom.
    below = distribution.cdf(edges[0]) if np.isfinite(low) else 0.0
    above = distribution.sf(edges[-1]) if np.isfinite(high) else 0.0
    all_nodes = np.r_[edges[0], nodes.ravel(), edges[-1]]
    all_masses = np.r_[below, masses.ravel(), above]
    if not abs(all_masses.sum() - 1) < 1e-3:
        total = all_masses.sum()
        raise ValueError(f"the distribution's density integrates to {total:.6g}, not 1; {_REMEDY}")
    kept = all_masses > 0
    measure = Measure(all_nodes[kept], all_masses[kept], min(left_index, right_index))
    return measure, *_score_table(edges, np.r_[below, masses.sum(axis=1), above])


def _landmarks(distribution: Any) -> Floats:
    """Return the quantiles at normal scores from -5 to 5, or guesses where SciPy's search fails."""
    quantiles = np.full(21, np.nan)
    for k in np.argsort(np.abs(np.arange(21) - 10), kind="stable").tolist():
        with suppress(ValueError, RuntimeError, OverflowError):
            quantiles[k] = distribution.ppf(ndtr(k / 2 - 5))
        if abs(k - 10) > 2:
            inner = k + np.sign(10 - k)
            step = quantiles[inner] - quantiles[2 * inner - k]
            if not 0 <= (quantiles[k] - quantiles[inner]) * np.sign(k - 10) < np.inf:
                quantiles[k] = np.clip(quantiles[inner] + step, *distribution.support())
    if not np.isfinite(quantiles).all():
        raise ValueError(f"the distribution's quantiles are not finite; {_REMEDY}")
    return quantiles


def _density(pdf: Callable[[Floats], Floats], x: Floats) -> Floats:
    return np.maximum(np.nan_to_num(pdf(x), nan=0, posinf=0), 0)


def _outer_edges(
    pdf: Callable[[Floats], Floats], centre: float, start: float, bound: float, spread: float
) -> tuple[Floats, float]:
    """Return edges from `start` out towards `bound`, and the power of the tail on that side."""
    direction = np.sign(bound - centre)
    if np.isfinite(bound):
        gap = max(1e-13 * min(spread, abs(bound - centre)), 8 * np.spacing(abs(bound)))
        return bound - direction * np.geomspace(abs(bound - centre), gap, 24), np.inf
    edges = centre + (start - centre) * 1.15 ** np.arange(600)
    density = _density(pdf, edges)
    # Far out, some densities turn into round-off instead of falling to zero.
    falling = (density[1:] > _NEGLIGIBLE) & (density[1:] < density[:-1])
    last = int(np.argmin(np.r_[falling, False]))
    if last == 0:
        return edges[:2], np.inf
    return edges[: last + 1], np.log(density[last - 1] / density[last]) / np.log(1.15) - 1


def _panel_rule(
    pdf: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    half = (high - low)[:, None] / 2
    nodes = low[:, None] + half * (_GAUSS_NODES + 1)
    return nodes, half * _GAUSS_WEIGHTS * _density(pdf, nodes)


def _refine(pdf: Callable[[Floats], Floats], edges: Floats, cdf: Any = None) -> Floats:
    """Split the panels that hold a kink, jump or pole of the density."""
    low = edges[:-1]
    high = edges[1:]
    for _ in range(60):
        cut = low + 0.45 * (high - low)  # off centre, lest symmetry hide an error
        panels = (low, high), (low, cut), (cut, high)
        whole, left, right = (_panel_rule(pdf, *ends)[1].sum(axis=1) for ends in panels)
        rough = np.abs(left + right - whole) > 1e-14 + 1e-11 * whole
        rough |= np.abs(cdf(high) - cdf(low) - whole) > 1e-8 if cdf else False
        rough &= (low < cut) & (cut < high)
        if not rough.any() or len(edges) + rough.sum() > _MAX_PANELS:
            break
        edges = np.r_[edges, cut[rough]]
        low = np.r_[low[rough], cut[rough]]
        high = np.r_[cut[rough], high[rough]]
    return np.unique(edges)


def _score_table(edges: Floats, masses: Floats) -> tuple[Floats, Floats]:
    masses = masses / masses.sum()
    below = np.cumsum(masses)[:-1]
    above = np.cumsum(masses[::-1])[::-1][1:]
    scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
    kept = np.abs(scores) <= MAX_SCORE
    # The ramp keeps the scores strictly increasing across gaps in the support.
    return edges[kept], np.maximum.accumulate(scores[kept]) + 1e-14 * np.arange(kept.sum())


def discretise_lattice(distribution: Any) -> Measure:
    """List the atoms of a distribution on a unit lattice, out to where they stop mattering."""
    low, high = distribution.support()
    first, centre, third = distribution.ppf(np.array([0.25, 0.5, 0.75]))
    if third - first > _MAX_ATOMS / 64:
        return _binned(distribution)
    reach = 64
    while True:
        nodes = np.arange(max(low, centre - reach), min(high, centre + reach) + 0.5)
        masses = _density(distribution.pmf, nodes)
        ended = ((nodes[[0, -1]] == [low, high]) | (masses[[0, -1]] < 1e-100)).all()
        if ended or reach >= _MAX_ATOMS:
            break
        reach *= 2
    tail_index = np.inf
    if not ended and masses[-1] > 0:
        tail_index = np.log2(masses[-1 - reach // 2] / masses[-1]) - 1
    return Measure(nodes[masses > 0], masses[masses > 0], tail_index)


def _binned(distribution: Any) -> Measure:
    """Gather a lattice that is too fine to list at quantiles evenly spaced in normal score."""
    scores = np.linspace(-7, 7, 2801)
    nodes, bins = np.unique(distribution.ppf(ndtr(scores)), return_inverse=True)
    return Measure(nodes, np.bincount(bins, np.exp(-(scores**2) / 2)))
