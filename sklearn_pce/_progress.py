"""Run long work, and say how far it is."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from joblib import Parallel, effective_n_jobs

Item = TypeVar("Item")
_SECONDS_APART = 1.0  # more lines than this would only scroll past


def with_progress(items: Iterable[Item], total: int, what: str, verbose: int) -> Iterator[Item]:
    """Yield the items. With `verbose`, print their count and the time that remains."""
    start = time.perf_counter()
    shown = -float("inf")
    for done, item in enumerate(items, 1):
        now = time.perf_counter()
        if verbose and total > 1 and (now - shown > _SECONDS_APART or done == total):
            shown = now
            left = (now - start) / done * (total - done)
            times = f"{now - start:.0f} s elapsed, about {left:.0f} s remaining"
            print(f"[PCE] {done} of {total} {what}: {times}", flush=True)
        yield item


def run_jobs(jobs: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """Return the results of joblib's `delayed` jobs in order, one by one where its backend can."""
    if effective_n_jobs(n_jobs) == 1:
        return (function(*arguments, **options) for function, arguments, options in jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        parallel = Parallel(n_jobs=n_jobs)
    return parallel(jobs)
