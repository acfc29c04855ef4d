"""The points on which a member is projected."""

import numpy as np

from .._basis.joint_distribution import HALF_STEP, JointDistribution, sobol_points
from .._marginals.marginal import parts
from .._runs.runs import Runs
from .._types import Floats, Ints
from .member import Points, Polynomials

# The most terms of a projection. With their points, they make a matrix of 64 MB.
MOST_PROJECTED = 2048
# This keeps least squares well conditioned.
POINTS_PER_TERM = 4
# A point near the runs is one of them, moved by up to this many times the difference of two others.
_LONGEST_MOVE = 1.3
# It may pass the outermost runs by this share of their range, as new observations will.
_MARGIN = 0.1


def lie_in_a_band(runs: Runs) -> bool:
    """Tell whether new rows will fill only a thin part of the box, known from the runs alone."""
    return runs.is_observational and runs.is_dependent


def design_for(runs: Runs, start: Polynomials, n_terms: int) -> Points:
    """Return points where new rows will lie, enough for so many terms."""
    if lie_in_a_band(runs):
        z = points_near(runs.z, POINTS_PER_TERM * n_terms)
        return Points(z[:, np.random.default_rng(0).permutation(z.shape[1])])
    ranked = start.terms.inputs_by_influence(np.linalg.norm(start.coef, axis=0))
    points = sobol_design(runs, ranked, n_terms)
    if not runs.lie_in_the_tails:
        return points
    half = len(points) // 2
    z = np.repeat(points.z[:, :half], 2, axis=1)
    near = points_near(runs.z, half)
    z[:, 1::2] = near[:, np.random.default_rng(0).permutation(near.shape[1])]
    return Points(z)


def sobol_design(runs: Runs, ranked: Ints, n_terms: int) -> Points:
    """Sample the inputs' distribution. The inputs `ranked` first get the most even coordinates."""
    n_points = POINTS_PER_TERM * n_terms
    unit = sobol_points(n_points, len(ranked), seed=0)[:n_points].clip(HALF_STEP, 1 - HALF_STEP)
    X = JointDistribution(runs.marginals, runs.copula, ranked).rows_at(unit)
    pairs = zip(runs.marginals, X.T, strict=True)
    return Points(np.array([parts(marginal).variable(x) for marginal, x in pairs]), X)


def points_near(z: Floats, n_points: int) -> Floats:
    """Scatter points about the runs z, along the directions in which those differ."""
    rng = np.random.default_rng(0)
    n_runs = z.shape[1]
    first, second = rng.integers(n_runs, size=(2, n_points))
    points = z[:, np.arange(n_points) * n_runs // n_points]
    points += _LONGEST_MOVE * rng.random(n_points) ** 2 * (z[:, first] - z[:, second])
    margin = _MARGIN * np.ptp(z, axis=1)
    return points.T.clip(z.min(axis=1) - margin, z.max(axis=1) + margin).T
