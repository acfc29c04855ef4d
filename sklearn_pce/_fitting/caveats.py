"""Put into words what a design leaves undetermined about the inputs that a fit uses."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from .._checks import listing
from .._indices.index_set import IndexSet
from .._notes import ANALYSIS, FIT, Note
from .._runs.design import collinear_inputs, confounded, gated
from .._runs.runs import Runs
from .._types import Floats


def design_caveats(X: Floats, runs: Runs, names: Sequence[str], terms: IndexSet) -> Iterator[Note]:
    if (off_base := runs.aliasing.off_base) is not None and runs.aliasing.most_moved > 1:
        varied = np.flatnonzero(terms.max_degrees() * (runs.n_levels > 2) * (runs.n_contrasts == 0))
        for j, i in islice(gated(X, off_base, varied), 1):
            text = (
                f"{names[j]!r} varies only for some values of {names[i]!r}, so the runs cannot "
                "tell what it does at the others. Moments and indices count those too. If it is "
                "switched off there, record the value that was drawn for it all the same."
            )
            yield Note(text, (FIT, ANALYSIS))
    yield from (Note(text, (ANALYSIS,)) for text in _undetermined(X, runs, names, terms))


def _undetermined(X: Floats, runs: Runs, names: Sequence[str], terms: IndexSet) -> Iterator[str]:
    def named(positions: Sequence[int]) -> str:
        return listing([names[j] for j in positions])

    used = np.flatnonzero(terms.max_degrees())
    marginals = runs.marginals
    continuous = np.array([not m.levels for m in marginals])
    collinear = collinear_inputs(X, np.flatnonzero(continuous & (runs.n_levels > 1)))
    if np.isin(collinear, used).any():
        remedy = "Drop one input of each such relation."
        if (runs.n_levels[collinear] == 2).all() and len(collinear) > 1:
            remedy = "If they are one-hot columns, pass them as one categorical column instead."
        yield (
            f"The inputs {named(collinear)} are collinear: each is a linear function of the "
            f"others, so the variance and its shares are arbitrary. {remedy}"
        )
    pairs = runs.aliasing.never_together(np.setdiff1d(used, collinear))
    if swept := sorted({j for pair in islice(pairs, 10 * len(names)) for j in pair}):
        remedy = "Add runs that vary them together."
        if (runs.n_levels[swept] == 2).all():
            remedy += " If they encode levels of one input, make that a categorical column."
        yield (
            f"The design shows no interactions between some of {named(swept)}, which never vary "
            f"together. The fit takes those interactions to be zero. {remedy}"
        )
    for pair, other in confounded(X, runs.n_levels):
        if (_has(terms, pair) or _has(terms, other)) and not set(pair) <= set(collinear):
            first, second = ("*".join(names[j] for j in effect) for effect in (other, pair))
            yield (
                f"The design cannot tell {first} from the interaction {second}; the fit credits "
                "the simpler or the first. Add runs, such as the other half of the factorial."
            )
            break
    yield from _too_few_levels(X, runs, names)


def _has(terms: IndexSet, effect: tuple[int, ...]) -> bool:
    inside = terms.n_among(effect)
    return bool(((inside == len(effect)) & (inside == terms.n_active)).any())


def _too_few_levels(X: Floats, runs: Runs, names: Sequence[str]) -> Iterator[str]:
    constant: list[str] = []
    straight: list[str] = []
    for j, marginal in enumerate(runs.marginals):
        if marginal.levels and runs.n_levels[j] <= marginal.max_degree:
            unseen = [level for k, level in enumerate(marginal.levels) if k not in X[:, j]]
            yield (
                f"No run has {names[j]!r} at {listing(unseen)}, so the effect there is a guess. "
                "Add such runs, or leave those levels out of its marginal."
            )
        elif runs.n_levels[j] <= min(2, marginal.max_degree) and runs.caps[j] < runs.n_levels[j]:
            (constant if runs.n_levels[j] == 1 else straight).append(names[j])
    if constant:
        yield (
            f"The input {listing(constant)} never varies in the runs, although its marginal does. "
            "Its effect cannot be seen, and counts as zero. Add runs that vary it."
        )
    if straight:
        yield (
            f"The input {listing(straight)} takes only two levels, so curvature cannot be seen, "
            "and the mean and variance may be off. Add runs at a third level."
        )
