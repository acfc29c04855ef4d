"""What ``max_terms="auto"`` means."""

from dataclasses import replace

import numpy as np

from .._runs.output import Output
from .base import Fit

# A larger basis most likely comes from a mistake in the degree.
MOST_TERMS = 200_000
# The most entries of the matrix of a basis: 2 GB in double precision.
_MOST_ENTRIES = 250_000_000
# A search solves dozens of bases, so each is kept to this many entries: about a second's work.
_SEARCH_ENTRIES = 10_000_000
# However many rows there are, a search may hold this many terms.
_FEWEST_SEARCH_TERMS = 2000
# However few rows there are, it holds no more than this.
_MOST_SEARCH_TERMS = 20_000
# With at most this many entries, a search stays under 2 GB, its Gram matrices included.
_MOST_SEARCH_ENTRIES = 145_000_000
# Greedy recovery degrades in bases far larger than the first, so they only cost time.
_GROWN_TERMS_PER_ROW = 12
# A fit that keeps over this share of the limit on terms may be held back by it, since a greedy
# search needs at least twice as many candidates as it keeps.
_FILLED = 0.4
# A search has room for this many terms an input: every linear term and some of their children.
_TERMS_PER_INPUT = 3


def requested_limit(max_terms: int | str, output: Output) -> int:
    """Return the size above which a basis that the user asked for is refused."""
    if max_terms != "auto":
        return int(max_terms)
    return max(1, min(MOST_TERMS, _MOST_ENTRIES // output.n_rows))


def search_limit(max_terms: int | str, output: Output, wanted: float = np.inf) -> int:
    """Return the size within which a search keeps its candidates, which bounds its time."""
    if max_terms != "auto":
        return int(max_terms)
    affordable = int(min(_SEARCH_ENTRIES // output.n_rows, wanted))
    affordable = max(affordable, _FEWEST_SEARCH_TERMS)
    affordable = min(affordable, _MOST_SEARCH_TERMS, _MOST_SEARCH_ENTRIES // output.n_rows)
    needed = _TERMS_PER_INPUT * len(output.runs.caps)
    return min(max(affordable, needed), requested_limit(max_terms, output))


def grown_limit(max_terms: int | str, output: Output) -> int:
    """Return the size to which an adaptive search may grow a basis."""
    return search_limit(max_terms, output, _GROWN_TERMS_PER_ROW * output.n_rows)


def noting_limit(output: Output, fit: Fit, limit: int) -> Fit:
    """Mark a fit that uses a large share of all the terms that it may have, with rows to spare."""
    n_used = len(fit.support()[0])
    fills_limit = n_used > _FILLED * limit
    has_spare_rows = n_used < output.n_rows * _FILLED
    is_held_back = fills_limit and has_spare_rows and not output.is_good_enough(fit.error)
    return replace(fit, binding_max_terms=limit) if is_held_back else fit
