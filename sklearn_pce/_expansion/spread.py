"""Ranges on any result of an expansion, from its spread over the realisations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._basis.basis import row_blocks
from .._types import Floats
from .._warnings import silenced
from .data import Contents
from .departure import departing_outputs
from .expansion import Expansion, contents_of, expansion_with
from .realisations import realisations

# Gives some results of an expansion, each with a first axis for its outputs.
Results = Callable[[Expansion], Sequence[Floats]]
# The most coefficients that are analysed at once.
_MOST_COEFFICIENTS = 2**23


def replicates(
    expansion: Expansion, results_of: Results, count: int, seed: int = 0
) -> list[Floats]:
    """Return each result for the fit, and then for `count` realisations, along a new axis."""
    contents = contents_of(expansion)
    drawn = [contents, *realisations(contents, count, seed)]
    blocks = []
    with silenced():  # the caller's own analysis gives the warnings
        for bundles in _bundles(drawn):
            by_bundle = [results_of(expansion_with(bundle)) for bundle in bundles]
            joined = map(np.concatenate, zip(*by_bundle, strict=True))
            blocks.append([result.reshape(len(drawn), -1, *result.shape[1:]) for result in joined])
    return [np.concatenate(result, axis=1) for result in zip(*blocks, strict=True)]


def _bundles(drawn: list[Contents]) -> Iterator[list[Contents]]:
    """Yield expansions that together have some outputs of each of those that were drawn.

    As outputs of one expansion, all are sampled at the same points, so that sampling errors cancel.
    Only those that are more than clipped polynomials have to be analysed one by one.
    """
    fit = drawn[0]
    has_other_variables = any(one.marginals != fit.marginals for one in drawn)
    if has_other_variables or len(departing_outputs(replace(fit, bounds=None))):
        yield [one.select_outputs(slice(None)) for one in drawn]
        return
    terms = fit.terms.union(*(one.terms for one in drawn[1:]))
    for outputs in row_blocks(fit.n_outputs, len(drawn) * len(terms), _MOST_COEFFICIENTS):
        subsets = [one.select_outputs(outputs) for one in drawn]
        coef = np.zeros((len(drawn), subsets[0].n_outputs, len(terms)))
        for rows, subset in zip(coef, subsets, strict=True):
            rows[:, terms.find(subset.terms.keys)] = subset.of_outputs()
        bounds = subsets[0].bounds
        bounds = bounds and bounds[np.tile(np.arange(coef.shape[1]), len(drawn))]
        yield [
            Contents(
                fit.marginals,
                fit.names,
                terms,
                coef.reshape(-1, len(terms)),
                fit.copula,
                bounds=bounds,
            )
        ]
