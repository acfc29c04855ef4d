"""What ``max_terms="auto"`` means."""

from typing import Any

import numpy as np

MOST_TERMS = 200_000
_MOST_ENTRIES = 250_000_000  # 2 GB in double precision
_SEARCH_ENTRIES = 10_000_000


def requested_limit(max_terms: Any, n_rows: int) -> int:
    """Return the size above which a basis that the user asked for is refused."""
    if max_terms != "auto":
        return int(max_terms)
    return max(1, min(MOST_TERMS, _MOST_ENTRIES // n_rows))


def search_limit(max_terms: Any, n_rows: int, n_inputs: int) -> int:
    """Return the size within which a search keeps its candidates, which bounds its time."""
    if max_terms != "auto":
        return int(max_terms)
    affordable = int(np.clip(_SEARCH_ENTRIES // n_rows, 2000, 20_000))
    return min(max(affordable, 3 * n_inputs), requested_limit(max_terms, n_rows))
