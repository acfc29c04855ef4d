"""Write an input's polynomials as sums of those of another distribution or variable."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Floats
from .categorical import from_levels
from .construct import from_atoms, from_named
from .distributions import MAX_SCORE, NamedDistribution, TabulatedDistribution
from .marginal import Marginal
from .polynomials import MAX_NUMERICAL_DEGREE, Polynomials, orthonormalise
from .quadrature import measure_of, quick_distribution
from .variables import AffineVariable, LogVariable, ScoreVariable

# At most this much probability may lie below the pole of a logarithm.
_MAX_UNDEFINED_MASS = 1e-15
# The size of a tabulated distribution: forty values in each standard deviation of a normal score.
_N_TABULATED = 657


def under_distribution(old: Marginal, new: Marginal, degree: int) -> tuple[Marginal, Floats]:
    """Return the distribution of `new` in the variable of `old`, and the change of basis.

    Row k of the matrix writes the old polynomial of degree k in the returned marginal's
    polynomials. This is exact, though under a discrete distribution only at its values.
    """
    if old.levels or new.levels:
        new = _on_the_same_levels(old, new)
        return new, projected(old, new, degree)[0]
    rescaled = replace(old._variable, loc=new._variable.loc, scale=new._variable.scale)
    if degree and (rescaled != new._variable or degree > new.max_degree):
        new = _in_variable_of(old, new, degree)
    if degree > new.max_degree:
        return new, projected(old, new, degree)[0]
    stretch = new._variable.scale
    shift = new._variable.loc - old._variable.loc
    a, b = new._polynomials.recurrence(degree)
    # Multiplying by the old z is a tridiagonal map on the new polynomials.
    times_z = np.diag(np.r_[a, 0]) + np.diag(b, 1) + np.diag(b, -1)
    times_z = (stretch * times_z + shift * np.eye(degree + 1)) / old._variable.scale
    rows = np.eye(degree + 1)
    # Run the old recurrence on vectors of coefficients.
    a, b = old._polynomials.recurrence(degree)
    for k in range(degree):
        previous = b[k - 1] * rows[k - 1] if k else 0
        rows[k + 1] = (rows[k] @ times_z - a[k] * rows[k] - previous) / b[k]
    return new, rows


def _on_the_same_levels(old: Marginal, new: Marginal) -> Marginal:
    if not (old.levels and new.levels):
        raise ValueError(f"it is {old}, and cannot become {new}")
    old_masses = dict(zip(old.levels, measure_of(old._distribution).masses, strict=True))
    new_masses = dict(zip(new.levels, measure_of(new._distribution).masses, strict=True))
    for level, mass in new_masses.items():
        if mass and not old_masses.get(level):
            raise ValueError(f"nothing is known of the level {level!r}")
    return from_levels(old.levels, np.array([new_masses.get(level, 0.0) for level in old.levels]))


def _in_variable_of(old: Marginal, new: Marginal, degree: int) -> Marginal:
    """Return the distribution of `new` with polynomials in the variable of `old`."""
    measure = measure_of(new._distribution)
    unscaled = replace(old._variable, loc=0.0, scale=1.0)
    if isinstance(unscaled, LogVariable) and unscaled.floor is None:
        is_defined = measure.nodes > unscaled.shift
    else:
        is_defined = np.ones(len(measure.nodes), dtype=bool)
    if measure.masses[~is_defined].sum() > _MAX_UNDEFINED_MASS:
        written = unscaled.written("x", ".6g")
        raise ValueError(f"the expansion is in {written}, which {new} can leave undefined")
    is_affine = isinstance(unscaled, AffineVariable)
    if is_affine and 2 * degree >= measure.tail_index - 0.01:
        raise ValueError(f"a polynomial of degree {degree} has no finite variance under {new}")
    nodes = unscaled(measure.nodes[is_defined])
    masses = measure.masses[is_defined]
    if not np.ptp(nodes):  # the variable is flat wherever the new distribution lies
        nodes = nodes[:1]
        masses = np.ones(1)
    loc, scale, polynomials = orthonormalise(nodes, masses, degree)
    variable = replace(unscaled, loc=loc, scale=scale)
    return replace(new, _variable=variable, _polynomials=polynomials, _chosen=not is_affine)


def projected(old: Marginal, new: Marginal, degree: int) -> tuple[Floats, Floats]:
    """Project the old polynomials on the new ones, under the distribution of `new`.

    Return a row of coefficients for each old polynomial, and the Gram matrix of the residuals.
    """
    measure = measure_of(new._distribution)
    nodes = measure.nodes[measure.masses > 0]
    masses = measure.masses[measure.masses > 0]
    roots = np.sqrt(masses / masses.sum())
    new_degree = min(new.max_degree, max(degree, MAX_NUMERICAL_DEGREE))
    old_values = old._polynomials.values(old._variable(nodes), degree) * roots
    new_values = new._polynomials.values(new._variable(nodes), new_degree) * roots
    rows = old_values @ new_values.T
    # The constant is the same polynomial under both, so its row needs no round-off.
    rows[0] = 0
    rows[0, 0] = 1
    rows[np.abs(rows) < 1e-14] = 0
    residuals = old_values - rows @ new_values
    return rows, residuals @ residuals.T


def with_scores(marginal: Marginal, mean: float, deviation: float) -> Marginal:
    """Return the marginal of an input whose normal score has this mean and deviation."""
    distribution = marginal._distribution
    if isinstance(distribution, NamedDistribution) and distribution.name == "norm":
        loc = distribution.loc + distribution.scale * mean
        return from_named(replace(distribution, loc=loc, scale=distribution.scale * deviation))
    if isinstance(distribution, NamedDistribution) and distribution.name == "lognorm":
        sigma = distribution.shapes[0]
        median = distribution.scale * float(np.exp(sigma * mean))
        return from_named(replace(distribution, shapes=(sigma * deviation,), scale=median))
    return with_mixed_scores(marginal, np.array([mean]), np.ones(1), deviation)


def with_mixed_scores(
    marginal: Marginal, means: Floats, weights: Floats, deviation: float
) -> Marginal:
    """Return the marginal of an input whose normal score is a mixture of normals."""
    distribution = marginal._distribution

    def probability_below(scores: Floats) -> Floats:
        return ndtr((scores[:, None] - means) / deviation) @ weights

    def probability_above(scores: Floats) -> Floats:
        return ndtr(-(scores[:, None] - means) / deviation) @ weights

    if distribution.discrete:
        atoms = measure_of(distribution)
        cumulative = np.cumsum(atoms.masses) / atoms.masses.sum()
        edges = ndtri(cumulative[:-1].clip(0, 1))
        masses = np.diff(probability_below(edges), prepend=0, append=1)
        return from_atoms("discrete", atoms.nodes[masses > 0], masses[masses > 0])

    margin = MAX_SCORE * deviation
    old_scores = np.linspace(means.min() - margin, means.max() + margin, _N_TABULATED)
    below = probability_below(old_scores)
    above = probability_above(old_scores)
    new_scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
    quantiles = quick_distribution(distribution).ppf(ndtr(old_scores.clip(-8, 8)))
    quantiles, kept = np.unique(quantiles, return_index=True)
    values = tuple(quantiles.tolist())
    scores = tuple(new_scores[kept].tolist())
    tabulated = TabulatedDistribution("continuous", values, scores, mean=None, deviation=None)
    measure = measure_of(tabulated)
    new_mean, new_deviation, _ = orthonormalise(measure.nodes, measure.masses, 0)
    tabulated = replace(tabulated, mean=new_mean, deviation=new_deviation)
    return Marginal(tabulated, ScoreVariable(tabulated), Polynomials("hermite"))
