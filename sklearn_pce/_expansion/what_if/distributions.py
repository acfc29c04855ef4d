"""The same function under other distributions of its inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from ..._checks import listing
from ..._frames.labels import by_position, pairs_by_position
from ..._marginals.copula import Pairs, check_pairs, declared_pairs, matrix_of
from ..._marginals.resolve import one_entry_per_input, resolve_marginals
from ..._notes import Note
from ..._warnings import warn
from ..data import Contents
from ..notes import ASSUMED
from .restating import under_distributions

# A new distribution reaches beyond the runs if it leaves their range this much over twice as often.
_BEYOND = 0.01
_TAIL = (
    1e-3  # without runs, the range is that of the old distribution, less this much of an open end
)
_WIDER = 3.0  # the variance of the normal scores in some direction, over that of the runs


def under(contents: Contents, declared: Any, correlation: Any) -> Contents:
    names = contents.names
    entries = one_entry_per_input(by_position(declared, contents.input_axis), names)
    changed = [j for j, entry in enumerate(entries) if entry is not None]
    distributions = resolve_marginals([entries[j] for j in changed], [names[j] for j in changed])
    new = under_distributions(contents, dict(zip(changed, distributions, strict=True)))
    if correlation is not ...:
        notes = tuple(note for note in new.notes if not note.text.startswith(ASSUMED))
        pairs = pairs_by_position(correlation, contents.input_axis)
        new = replace(new, copula=declared_pairs(pairs, names, new.marginals), notes=notes)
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
