"""Multiples and sums of expansions over the same inputs."""

from dataclasses import replace

import numpy as np

from ..._checks import listing
from ..._indices.substitution import substituted
from ..._linalg.scaling import norms
from ..._marginals.marginal import parts
from ..._marginals.moved import projected
from ..._notes import Note
from ..._types import Floats
from ..._warnings import warn
from ..bounds import Bounds
from ..data import Contents
from ..held_out import HeldOut
from ..mixture import Mixture
from ..reach import Extent
from .laws import off_the_runs

_NEVER = 1e150  # the range and the reach of a polynomial that does not level off
_NOTABLE = 1e-6  # a loss, over the standard deviation


def scaled(contents: Contents, factor: float, shift: float = 0.0) -> Contents:
    """Return factor * contents + shift."""
    if not np.isfinite([factor, shift]).all():
        raise ValueError("An expansion can be combined with finite numbers only.")

    def moved(values: Floats) -> Floats:
        return factor * values + shift

    bounds = None
    if contents.bounds and factor:
        bounds = Bounds(*np.sort(moved(np.array([contents.bounds.low, contents.bounds.high])), 0))
    contents = replace(contents, bounds=bounds, notes=off_the_runs(contents).notes)
    if own := contents.mixture:
        own = Mixture(factor * own.loadings, moved(own.offsets), abs(factor) * own.lost, own.bounds)
        return replace(contents, mixture=own)
    coef, extent, held_out = factor * contents.coefficients, None, contents.held_out
    coef[..., 0] += shift
    if contents.extent and factor:
        table = np.array(contents.extent.outputs)
        table = np.c_[np.sort(moved(table[:, :2])), abs(factor) * table[:, 2]]
        extent = replace(contents.extent, outputs=tuple(map(tuple, table.tolist())))
    if held_out:
        held_out = HeldOut(moved(held_out.observed), moved(held_out.predicted), held_out.is_sample)
    return replace(contents, coefficients=coef, extent=extent, held_out=held_out)


def added(first: Contents, second: Contents) -> Contents:
    """Each keeps its own polynomials, so that it levels off and is clipped as it was."""
    _check_alike(first, second)
    shape = np.broadcast_shapes(first.shape, second.shape)
    first, second, notes = _in_the_same_variables(*map(_with_inner_bounds, (first, second)))
    both, terms = [first, second], first.terms.union(second.terms)
    coef = [np.zeros((len(one.polynomials), len(terms))) for one in both]
    for own, one in zip(coef, both, strict=True):
        own[:, terms.find(one.terms.keys)] = one.polynomials
    names = {one.output_names for one in both if one.shape == shape}
    notes += [note for one in both for note in off_the_runs(one).notes if note.output is None]
    total = Contents(
        first.marginals,
        first.names,
        terms,
        np.vstack(coef),
        first.copula,
        output_names=names.pop() if len(names) == 1 else (),
        notes=tuple(dict.fromkeys(notes)),
        mixture=_mixture(both, shape),
    )
    if total.has_bounds or any(one.extent or one.held_out or one.mixture for one in both):
        return replace(total, extent=_extent(both), held_out=_held_out(both))
    return replace(total, coefficients=total.of_outputs(), mixture=None)


def _check_alike(first: Contents, second: Contents) -> None:
    if first.names != second.names:
        found = f"{listing(first.names)} and {listing(second.names)}"
        raise ValueError(f"The expansions have different inputs: {found}.")
    remedy = "Bring both under one law first, with under()."
    for name, ours, theirs in zip(first.names, first.marginals, second.marginals, strict=True):
        if parts(ours).law != parts(theirs).law:
            raise ValueError(
                f"Input {name!r} is {ours} in one, but {theirs} in the other. {remedy}"
            )
    if first.copula != second.copula:
        raise ValueError(f"The expansions have different correlations. {remedy}")
    if 1 not in (counts := (first.n_outputs, second.n_outputs)) and counts[0] != counts[1]:
        raise ValueError(f"The expansions have {counts[0]} and {counts[1]} outputs.")


def _with_inner_bounds(contents: Contents) -> Contents:
    """A field is clipped after it is mixed, so each of its columns must become a polynomial."""
    if not (contents.mixture and contents.bounds):
        return contents
    coef, own = contents.of_outputs(), contents.held_out
    held_out = own and HeldOut(contents.mixed(own.observed), contents.mixed(own.predicted), False)
    return replace(contents, coefficients=coef, mixture=None, extent=None, held_out=held_out)


def _in_variable_of(target: Contents, source: Contents, j: int) -> tuple[Contents, float]:
    """Return the source with one input in the other's variable, and what that loses."""
    terms, coef = source.terms, source.polynomials
    rows, left = projected(source.marginals[j], target.marginals[j], int(terms.max_degrees()[j]))
    sizes, vectors = np.linalg.eigh(left)
    lost = substituted(terms, coef, j, vectors * np.sqrt(sizes.clip(0)))[1]
    loss = float(norms(lost.ravel(), 0) / (norms(coef[:, 1:].ravel(), 0) or np.inf))
    terms, coef = substituted(terms, coef, j, rows)
    marginals = (*source.marginals[:j], target.marginals[j], *source.marginals[j + 1 :])
    coef = coef.reshape(*source.coefficients.shape[:-1], -1)
    return replace(source, marginals=marginals, terms=terms, coefficients=coef), loss


def _in_the_same_variables(
    first: Contents, second: Contents
) -> tuple[Contents, Contents, list[Note]]:
    """Two fits may have chosen different variables. The one that loses less by it gives way."""
    losses = {}
    for j, name in enumerate(first.names):
        if parts(first.marginals[j])[1:3] != parts(second.marginals[j])[1:3]:
            ours, theirs = _in_variable_of(second, first, j), _in_variable_of(first, second, j)
            first, second = (ours[0], second) if ours[1] < theirs[1] else (first, theirs[0])
            losses[name] = min(ours[1], theirs[1])
    if (loss := float(np.linalg.norm([*losses.values()]))) <= _NOTABLE:
        return first, second, []
    text = (
        f"The expansions are in different variables of {listing([*losses])}. Rewriting one has "
        f"changed it by {loss:.1g} of its standard deviation. Outputs that are fitted together "
        "share their variables."
    )
    warn(text)
    return first, second, [Note(text)]


def _mixture(both: list[Contents], shape: tuple[int, ...]) -> Mixture:
    count, mixtures = shape[0] if shape else 1, []
    for one in both:
        none = np.zeros(one.n_outputs)
        mixtures.append(one.mixture or Mixture(np.eye(one.n_outputs), none, none, one.bounds))
    loadings = np.hstack([np.broadcast_to(m.matrix, (count, m.matrix.shape[1])) for m in mixtures])
    each = [own.bounds or Bounds.none(own.matrix.shape[1]) for own in mixtures]
    bounds = Bounds(np.hstack([own.low for own in each]), np.hstack([own.high for own in each]))
    first, second = mixtures
    offsets, lost = first.offsets + second.offsets, np.hypot(first.lost, second.lost)
    return Mixture(loadings.reshape(*shape, -1), offsets, lost, bounds or None)


def _extent(both: list[Contents]) -> Extent | None:
    if not (extents := [one.extent for one in both if one.extent]):
        return None
    low, high = np.array([extent.inputs for extent in extents]).T
    inputs = zip(low.min(axis=1).tolist(), high.max(axis=1).tolist(), strict=True)
    outputs: list[tuple[float, float, float]] = []
    for one in both:
        own = one.extent.outputs if one.extent else [(0, 0, _NEVER)] * len(one.polynomials)
        is_table = bool(one.extent and one.extent.is_table)
        outputs += own if is_table else [(-_NEVER, _NEVER, reach) for _, _, reach in own]
    return Extent(tuple(inputs), tuple(outputs), any(extent.is_table for extent in extents))


def _held_out(both: list[Contents]) -> HeldOut | None:
    """Rows are paired by position, which for fits to the same runs keeps their errors' relation."""
    if not (known := [one.held_out for one in both if one.held_out]):
        return None
    count, columns = min(len(own.observed) for own in known), []
    for one in both:
        means, own = np.tile(one.polynomials[:, 0], (count, 1)), one.held_out
        columns.append([own.observed[:count], own.predicted[:count]] if own else [means, means])
    observed, predicted = np.concatenate(columns, axis=2)
    return HeldOut(observed, predicted, is_sample=False)
