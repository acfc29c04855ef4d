"""Write an input's polynomials as sums of those of another distribution, or of another variable."""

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

_NO_MASS = 1e-15  # below a logarithm's pole, so little of a distribution may lie
_TABLE_SIZE = 657  # forty values in each standard deviation of a normal score


def under_distribution(old: Marginal, new: Marginal, degree: int) -> tuple[Marginal, Floats]:
    """Return the distribution of `new` in the old variable, and a row for each old polynomial in its own.

    This is exact; under a discrete distribution, at the values that it can take.
    """
    if old.levels or new.levels:
        new = _on_the_same_levels(old, new)
        return new, projected(old, new, degree)[0]
    in_place = replace(old._variable, loc=new._variable.loc, scale=new._variable.scale)
    if degree and (in_place != new._variable or degree > new.max_degree):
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
    a, b = old._polynomials.recurrence(degree)
    for k in range(degree):
        before = b[k - 1] * rows[k - 1] if k else 0
        rows[k + 1] = (rows[k] @ times_z - a[k] * rows[k] - before) / b[k]
    return new, rows


def _on_the_same_levels(old: Marginal, new: Marginal) -> Marginal:
    if not (old.levels and new.levels):
        raise ValueError(f"it is {old}, and cannot become {new}")
    before = dict(zip(old.levels, measure_of(old._distribution).masses, strict=True))
    given = dict(zip(new.levels, measure_of(new._distribution).masses, strict=True))
    for level in (level for level, mass in given.items() if mass and not before.get(level)):
        raise ValueError(f"nothing is known of the level {level!r}")
    return from_levels(old.levels, np.array([given.get(level, 0.0) for level in old.levels]))


def _in_variable_of(old: Marginal, new: Marginal, degree: int) -> Marginal:
    measure = measure_of(new._distribution)
    plain = replace(old._variable, loc=0.0, scale=1.0)
    has_pole = isinstance(plain, LogVariable) and plain.floor is None
    defined = (measure.nodes > getattr(plain, "shift", 0)) | (not has_pole)
    if measure.masses[~defined].sum() > _NO_MASS:
        written = plain.written("x", ".6g")
        raise ValueError(f"the expansion is in {written}, which {new} can leave undefined")
    if (is_plain := isinstance(plain, AffineVariable)) and 2 * degree >= measure.tail_index - 0.01:
        raise ValueError(f"a polynomial of degree {degree} has no finite variance under {new}")
    nodes = plain(measure.nodes[defined])
    masses = measure.masses[defined]
    if not np.ptp(nodes):  # the variable is flat wherever the new distribution lies
        nodes = nodes[:1]
        masses = np.ones(1)
    loc, scale, polynomials = orthonormalise(nodes, masses, degree)
    variable = replace(plain, loc=loc, scale=scale)
    return replace(new, _variable=variable, _polynomials=polynomials, _chosen=not is_plain)


def projected(old: Marginal, new: Marginal, degree: int) -> tuple[Floats, Floats]:
    """Return the nearest sums under the distribution of `new`, and the products of what each leaves over."""
    measure = measure_of(new._distribution)
    nodes = measure.nodes[measure.masses > 0]
    masses = measure.masses[measure.masses > 0]
    roots = np.sqrt(masses / masses.sum())
    most = max(degree, MAX_NUMERICAL_DEGREE)
    ours = old._polynomials.values(old._variable(nodes), degree) * roots
    theirs = new._polynomials.values(new._variable(nodes), min(new.max_degree, most)) * roots
    rows = ours @ theirs.T
    rows[0] = np.arange(len(theirs)) == 0
    rows[np.abs(rows) < 1e-14] = 0
    left = ours - rows @ theirs
    return rows, left @ left.T


def with_scores(marginal: Marginal, mean: float, deviation: float) -> Marginal:
    """Return the distribution that the input has if its normal score has this mean and deviation."""
    distribution = marginal._distribution
    if isinstance(distribution, NamedDistribution) and distribution.name == "norm":
        return from_named(
            replace(
                distribution,
                loc=distribution.loc + distribution.scale * mean,
                scale=distribution.scale * deviation,
            )
        )
    if isinstance(distribution, NamedDistribution) and distribution.name == "lognorm":
        median = distribution.scale * float(np.exp(distribution.shapes[0] * mean))
        return from_named(
            replace(distribution, shapes=(distribution.shapes[0] * deviation,), scale=median)
        )
    return with_mixed_scores(marginal, np.array([mean]), np.ones(1), deviation)


def with_mixed_scores(
    marginal: Marginal, means: Floats, weights: Floats, deviation: float
) -> Marginal:
    """Return the distribution that the input has if its normal score is a mixture of normals."""
    distribution = marginal._distribution

    def probabilities(scores: Floats, side: int) -> Floats:
        """Return those below each score, or with a `side` of -1 those above."""
        return ndtr(side * (scores[:, None] - means) / deviation) @ weights

    if distribution.discrete:
        atoms = measure_of(distribution)
        edges = ndtri((np.cumsum(atoms.masses) / atoms.masses.sum())[:-1].clip(0, 1))
        masses = np.diff(probabilities(edges, 1), prepend=0, append=1)
        return from_atoms("discrete", atoms.nodes[masses > 0], masses[masses > 0])
    reach = MAX_SCORE * deviation
    old_scores = np.linspace(means.min() - reach, means.max() + reach, _TABLE_SIZE)
    below = probabilities(old_scores, 1)
    new_scores = np.where(below < 0.5, ndtri(below), -ndtri(probabilities(old_scores, -1)))
    values = quick_distribution(distribution).ppf(ndtr(old_scores.clip(-8, 8)))
    values, first = np.unique(values, return_index=True)
    columns = tuple(values.tolist()), tuple(new_scores[first].tolist())
    measure = measure_of(TabulatedDistribution("continuous", *columns, None, None))
    mean, spread, _ = orthonormalise(measure.nodes, measure.masses, 0)
    table = TabulatedDistribution("continuous", *columns, mean, spread)
    return Marginal(table, ScoreVariable(table), Polynomials("hermite"))
