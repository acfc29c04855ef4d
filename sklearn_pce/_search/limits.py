"""What ``max_terms="auto"`` means."""

from dataclasses import replace

import numpy as np

from .._runs.output import Output
from .base import Fit

MOST_TERMS = 200_000  # more is a slip in the degree, not a wish
_MOST_ENTRIES = 250_000_000  # 2 GB in double precision
# A search solves dozens of bases, so each is kept to about a second's work.
_SEARCH_ENTRIES = 10_000_000
_SEARCH_TERMS = (2000, 20_000)
_MOST_SEARCH_ENTRIES = 145_000_000  # with its Gram matrices, a search then stays under 2 GB
# Greedy recovery degrades in bases far larger than the first, so they only cost time.
_GROWN_TERMS_PER_ROW = 12
_FILLED = 0.4  # a greedy search needs at least as many candidates again as it keeps
_TERMS_PER_INPUT = 3  # room for every linear term and some children


def requested_limit(max_terms: int | str, output: Output) -> int:
    """Return the size above which a basis that the user asked for is refused."""
    if max_terms != "auto":
        return int(max_terms)
    return max(1, min(MOST_TERMS, _MOST_ENTRIES // output.n_rows))


def search_limit(max_terms: int | str, output: Output, wanted: float = np.inf) -> int:
    """Return the size within which a search keeps its candidates, which bounds its time."""
    if max_terms != "auto":
        return int(max_terms)
    affordable = max(int(min(_SEARCH_ENTRIES // output.n_rows, wanted)), _SEARCH_TERMS[0])
    affordable = min(affordable, _SEARCH_TERMS[1], _MOST_SEARCH_ENTRIES // output.n_rows)
    least = _TERMS_PER_INPUT * len(output.runs.caps)
    return min(max(affordable, least), requested_limit(max_terms, output))


def grown_limit(max_terms: int | str, output: Output) -> int:
    return search_limit(max_terms, output, _GROWN_TERMS_PER_ROW * output.n_rows)


def noting_limit(output: Output, fit: Fit, limit: int) -> Fit:
    """Mark a fit that uses a large share of all the terms that it may have, with rows to spare."""
    n_used = len(fit.support()[0])
    has_room = _FILLED * limit < n_used < output.n_rows * _FILLED
    is_held_back = has_room and not output.is_good_enough(fit.error)
    return replace(fit, filled=limit) if is_held_back else fit
