"""Expansions that the runs leave as plausible as the fit: the fit plus draws of its error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._ensemble.designs import sobol_design
from .._ensemble.member import Polynomials
from .._ensemble.projection import LeastSquaresProjector, low_degrees
from .._errors.source import Normals
from .._indices.growth import top
from .._linalg.scaling import norms, root_mean_squares
from .._marginals.copula import Pairs
from .._runs.runs import Runs
from .._threads import threads_for
from .._types import Floats
from .data import Contents
from .origin import Origin
from .what_if.restating import restated_from_origins

# The most terms in which an error is written.
_MOST_TERMS = 1024
# The largest terms of the fit are candidates among those, since its indices rest on them.
_TERMS_OF_FIT = 200
# No more terms are added once they lose under this share of an error's root mean square.
_LOST_SHARE = 0.2


def realisations(contents: Contents, count: int, seed: int) -> Iterator[Contents]:
    """Yield the fit plus each draw of its error. The results have no error of their own."""
    normals = Normals((count + 1) // 2, seed)
    with threads_for(0):
        errors = [_projected_errors(origin, contents, normals) for origin in contents.all_origins]
    for draw in range(count):
        origins = []
        for origin, error in zip(contents.all_origins, errors, strict=True):
            n_polynomials = len(origin.coefficients)
            coef = error.coef[draw * n_polynomials : (draw + 1) * n_polynomials]
            origins.append(_plus(origin, Polynomials(error.terms, coef)))
        yield _made_of(contents, origins)


def _plus(origin: Origin, error: Polynomials) -> Origin:
    total = Polynomials(origin.terms, origin.coefficients) + error
    held_out = origin.held_out and origin.held_out.without_errors()
    return replace(origin, terms=total.terms, coefficients=total.coef, held_out=held_out)


def _made_of(contents: Contents, origins: list[Origin]) -> Contents:
    if contents.origins:
        return restated_from_origins(replace(contents, origins=tuple(origins)), {})
    (origin,) = origins
    coef = origin.coefficients.reshape(*contents.coefficients.shape[:-1], -1)
    return replace(contents, terms=origin.terms, coefficients=coef, held_out=origin.held_out)


def _projected_errors(origin: Origin, contents: Contents, normals: Normals) -> Polynomials:
    """Return the errors of all polynomials for the first draw, then for the second, and so on."""
    n_rows = 2 * normals.n_draws * len(origin.coefficients)
    if not origin.is_inexact:
        return Polynomials(origin.terms, np.zeros((n_rows, len(origin.terms))))
    no_runs = np.empty((len(origin.names), 0))
    runs = Runs.without_limits(origin.marginals, no_runs, np.empty(0))
    runs = replace(runs, copula=_copula_of(origin, contents))
    sizes = norms(origin.coefficients, 0)
    leading = origin.terms[top(np.log(sizes + 1e-300), _TERMS_OF_FIT)]
    terms = low_degrees(runs).union(leading)
    points = sobol_design(runs, origin.terms.inputs_by_influence(sizes), _MOST_TERMS)
    assert points.X is not None
    unheld = replace(origin, held=())
    values = unheld.values(points.X, origin.names)
    errors = unheld.error_draws(points.X, origin.names, values, normals).reshape(len(points), -1)
    units = root_mean_squares(errors) + 1e-300
    targets: Floats = errors / units
    start = Polynomials(terms, np.zeros((n_rows, len(terms))))
    projector = LeastSquaresProjector(runs, points, start, _LOST_SHARE * n_rows**0.5)
    result = projector.fit(lambda first, last: targets[first:last])
    used = np.union1d(np.flatnonzero(result.coef.any(axis=0)), 0)
    return Polynomials(result.terms[used], result.coef[:, used] * units[:, None])


def _copula_of(origin: Origin, contents: Contents) -> Pairs:
    """Return the expansion's correlations, by the positions of their inputs in the origin."""
    places = [origin.names.index(name) for name in contents.names]
    pairs = [(*sorted((places[i], places[j])), r) for i, j, r in contents.copula]
    return tuple((int(i), int(j), r) for i, j, r in sorted(pairs))
