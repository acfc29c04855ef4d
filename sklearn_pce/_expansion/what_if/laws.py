"""The same function under other laws of its inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from ..._checks import listing
from ..._indices.substitution import substituted
from ..._marginals.copula import Pairs, check_pairs, declared_pairs, matrix_of
from ..._marginals.marginal import Marginal, blaming
from ..._marginals.moved import under_law
from ..._marginals.resolve import one_entry_per_input, resolve_marginals
from ..._notes import SHAPE, Note
from ..._warnings import warn
from ..data import Contents
from ..notes import ASSUMED

# A new law reaches beyond the runs if it leaves their range this much over twice as often.
_BEYOND = 0.01
_TAIL = 1e-3  # without runs, the range is that of the old law, less this much of an open end
_WIDER = 3.0  # the variance of the normal scores in some direction, over that of the runs


def with_marginals(contents: Contents, new: Mapping[int, Marginal]) -> Contents:
    marginals, terms, coef = list(contents.marginals), contents.terms, contents.polynomials
    degrees = terms.max_degrees().tolist()
    for j, marginal in new.items():
        with blaming(contents.names[j]), np.errstate(over="ignore", invalid="ignore"):
            marginals[j], rows = under_law(marginals[j], marginal, degrees[j])
            if not np.isfinite(rows).all():
                raise ValueError(f"the polynomial overflows under {marginal}")
        terms, coef = substituted(terms, coef, j, rows)
    coef = coef.reshape(*contents.coefficients.shape[:-1], -1)
    moved = replace(contents, marginals=tuple(marginals), terms=terms, coefficients=coef)
    return off_the_runs(moved)


def off_the_runs(contents: Contents) -> Contents:
    """The runs are no longer a sample of its inputs, and so say nothing of its distribution."""
    notes = tuple(note for note in contents.notes if SHAPE not in note.when)
    held_out = contents.held_out and replace(contents.held_out, is_sample=False)
    return replace(contents, notes=notes, held_out=held_out)


def under(contents: Contents, declared: Any, correlation: Any) -> Contents:
    names, entries = contents.names, one_entry_per_input(declared, contents.names)
    changed = [j for j, entry in enumerate(entries) if entry is not None]
    laws = resolve_marginals([entries[j] for j in changed], [names[j] for j in changed])
    new = with_marginals(contents, dict(zip(changed, laws, strict=True)))
    if correlation is not ...:
        notes = tuple(note for note in new.notes if not note.text.startswith(ASSUMED))
        new = replace(new, copula=declared_pairs(correlation, names, new.marginals), notes=notes)
    check_pairs(new.copula, names, new.marginals)
    found = [*_beyond_the_runs(contents, new, changed), *_off_their_ridge(contents, new.copula)]
    for text in found:
        warn(text)
    return replace(new, notes=(*new.notes, *map(Note, found)))


def _beyond_the_runs(old: Contents, new: Contents, changed: list[int]) -> Iterator[str]:
    cases = []
    for j in (j for j in changed if not old.marginals[j].levels):
        ends = np.array(old.extent.inputs[j] if old.extent else old.marginals[j].support())
        ends = np.where(np.isfinite(ends), ends, old.marginals[j].ppf([_TAIL, 1 - _TAIL]))
        limits = ends + _BEYOND * np.ptp(ends) * np.array([-1, 1])
        before, after = (1 - np.ptp(one.marginals[j].cdf(limits)) for one in (old, new))
        if after > 2 * before + _BEYOND:
            covered = f"[{ends[0]:.6g}, {ends[1]:.6g}]"
            cases.append(f"{after:.0%} of {old.names[j]!r} lies outside {covered}")
    if cases:
        yield (
            f"The new law reaches beyond the runs: {'; '.join(cases)}. The polynomial is a guess "
            "there, and so are the moments, indices and ranges that count it. Add runs there."
        )


def _off_their_ridge(old: Contents, copula: Pairs) -> Iterator[str]:
    if not (old.extent and old.copula):
        return
    linked = np.unique([k for pair in old.copula for k in pair[:2]])
    if eigvalsh(matrix_of(copula, linked), matrix_of(old.copula, linked))[-1] > _WIDER:
        yield (
            f"The new correlation reaches beyond the runs: they lie along that of "
            f"{listing([old.names[j] for j in linked])}, and say little of what happens across it."
        )
