"""Write the polynomials of an expansion in other inputs, other distributions or other variables.

The exact analyses need terms that are orthonormal under the present distribution. Restating can
lose accuracy, and ignores levelling off, so the function itself stays with the origins.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._basis.tables import Tables
from ..._indices.index_set import IndexSet
from ..._indices.substitution import renumbered, substituted
from ..._linalg.scaling import norms
from ..._marginals.copula import Pairs
from ..._marginals.marginal import Marginal, naming_input, parts
from ..._marginals.moved import projected, under_distribution
from ..._notes import SHAPE
from ..._types import Floats
from ..data import Contents
from ..origin import Origin


def with_origins(contents: Contents) -> Contents:
    """Set the function aside, so that the polynomials may be restated."""
    extent = contents.extent and replace(contents.extent, outputs=(), degrees=())
    return replace(contents, origins=contents.all_origins, extent=extent, held_out=None)


def with_polynomials(
    contents: Contents, marginals: Sequence[Marginal], terms: IndexSet, coef: Floats
) -> Contents:
    coef = coef.reshape(*contents.coefficients.shape[:-1], -1)
    return replace(contents, marginals=tuple(marginals), terms=terms, coefficients=coef)


def off_the_runs(contents: Contents) -> Contents:
    """Drop the notes that took the runs for a sample of the outputs."""
    notes = tuple(note for note in contents.notes if SHAPE not in note.when)
    return replace(contents, notes=notes)


def _renumbered_pairs(pairs: Pairs, places: Mapping[int, int]) -> Pairs:
    kept = [(places[i], places[j], r) for i, j, r in pairs if i in places and j in places]
    return tuple(sorted((min(i, j), max(i, j), r) for i, j, r in kept))


def in_inputs(contents: Contents, names: Sequence[str]) -> Contents:
    """Keep these inputs, in this order. The terms must have no others."""
    kept = np.array([contents.names.index(name) for name in names], dtype=int)
    places = {j: place for place, j in enumerate(kept.tolist())}
    extent = contents.extent
    return replace(
        contents,
        marginals=tuple(contents.marginals[j] for j in kept),
        names=tuple(names),
        labels=tuple(contents.labels[j] for j in kept) if contents.labels else (),
        terms=renumbered(contents.terms, places, len(names)),
        copula=_renumbered_pairs(contents.copula, places),
        extent=extent and replace(extent, inputs=tuple(extent.inputs[j] for j in kept)),
        held_out=contents.held_out and contents.held_out.in_inputs(kept),
    )


def widened(
    contents: Contents,
    names: Sequence[str],
    marginals: Sequence[Marginal],
    ranges: Sequence[Sequence[float]],
) -> Contents:
    """Return the same function of more inputs. Those without effect take the given marginals."""
    places = {j: names.index(name) for j, name in enumerate(contents.names)}
    all_marginals = list(marginals)
    all_ranges = [(low, high) for low, high in ranges]
    for j, degree in enumerate(contents.terms.max_degrees().tolist()):
        if degree:
            all_marginals[places[j]] = contents.marginals[j]
        if contents.extent:
            all_ranges[places[j]] = contents.extent.inputs[j]
    return replace(
        contents,
        marginals=tuple(all_marginals),
        names=tuple(names),
        labels=(),
        terms=renumbered(contents.terms, places, len(names)),
        copula=_renumbered_pairs(contents.copula, places),
        extent=contents.extent and replace(contents.extent, inputs=tuple(all_ranges)),
        held_out=contents.held_out and replace(contents.held_out, inputs=None),
    )


def holding(contents: Contents, held: Mapping[str, float]) -> Contents:
    """Put values in for some inputs, and drop those. The others keep their distributions."""
    terms = contents.terms
    coef = contents.polynomials
    degrees = terms.max_degrees()
    for name, value in held.items():
        j = contents.names.index(name)
        with naming_input(name):
            z = parts(contents.marginals[j]).variable(np.array([value]))
        if degrees[j]:
            values = Tables(contents.marginals[j : j + 1], degrees[[j]]).values(z[None])
            terms, coef = substituted(terms, coef, j, values)
    origins = tuple(
        replace(origin, held=(*origin.held, *held.items())) for origin in contents.origins
    )
    substitution = with_polynomials(contents, contents.marginals, terms, coef)
    others = [name for name in contents.names if name not in held]
    return in_inputs(replace(substitution, origins=origins), others)


def with_marginals(contents: Contents, new: Mapping[int, Marginal]) -> Contents:
    marginals = list(contents.marginals)
    terms = contents.terms
    coef = contents.polynomials
    degrees = terms.max_degrees().tolist()
    for j, marginal in new.items():
        with naming_input(contents.names[j]), np.errstate(over="ignore", invalid="ignore"):
            marginals[j], rows = under_distribution(marginals[j], marginal, degrees[j])
            if not np.isfinite(rows).all():
                raise ValueError(f"the polynomial overflows under {marginal}")
        terms, coef = substituted(terms, coef, j, rows)
    return with_polynomials(contents, marginals, terms, coef)


def under_distributions(contents: Contents, new: Mapping[int, Marginal]) -> Contents:
    restated = restated_from_origins(with_origins(contents), new)
    return replace(off_the_runs(restated), is_restated=True)


def restated_from_origins(contents: Contents, new: Mapping[int, Marginal]) -> Contents:
    """Write the polynomials afresh from their origins, with any `new` marginals."""
    by_origin = [_of_origin(origin, contents, new) for origin in contents.origins]
    joined = reduce(lambda first, second: stacked(first, second)[0], by_origin)
    return with_polynomials(contents, joined.marginals, joined.terms, joined.polynomials)


def _of_origin(origin: Origin, contents: Contents, new: Mapping[int, Marginal]) -> Contents:
    bare = Contents(origin.marginals, origin.names, origin.terms, origin.coefficients)
    bare = in_inputs(holding(bare, dict(origin.held)), contents.names)
    distributions = {
        j: marginal
        for j, marginal in enumerate(contents.marginals)
        if parts(marginal).distribution != parts(bare.marginals[j]).distribution
    }
    return with_marginals(bare, distributions | dict(new))


def stacked(first: Contents, second: Contents) -> tuple[Contents, dict[str, float]]:
    """Return the bare polynomials of both on one set of terms.

    Two fits may have chosen different variables. The one that loses less by it gives way, and the
    second result holds that loss for each such input, as a share of the standard deviation.
    """
    losses = {}
    for j, name in enumerate(first.names):
        ours = parts(first.marginals[j])
        theirs = parts(second.marginals[j])
        if (ours.variable, ours.polynomials) != (theirs.variable, theirs.polynomials):
            moved_first, loss_of_first = _in_variable_of(second, first, j)
            moved_second, loss_of_second = _in_variable_of(first, second, j)
            if loss_of_first < loss_of_second:
                first = moved_first
            else:
                second = moved_second
            losses[name] = min(loss_of_first, loss_of_second)
    terms = first.terms.union(second.terms)
    blocks = []
    for operand in first, second:
        block = np.zeros((len(operand.polynomials), len(terms)))
        block[:, terms.find(operand.terms.keys)] = operand.polynomials
        blocks.append(block)
    return Contents(first.marginals, first.names, terms, np.vstack(blocks)), losses


def _in_variable_of(target: Contents, source: Contents, j: int) -> tuple[Contents, float]:
    """Return the source with one input in the other's variable, and what that loses."""
    terms = source.terms
    coef = source.polynomials
    rows, left = projected(source.marginals[j], target.marginals[j], int(terms.max_degrees()[j]))
    sizes, vectors = np.linalg.eigh(left)
    lost = substituted(terms, coef, j, vectors * np.sqrt(sizes.clip(0)))[1]
    loss = float(norms(lost.ravel(), 0) / (norms(coef[:, 1:].ravel(), 0) or np.inf))
    marginals = (*source.marginals[:j], target.marginals[j], *source.marginals[j + 1 :])
    return with_polynomials(source, marginals, *substituted(terms, coef, j, rows)), loss
