"""Run long work, and report its progress."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from joblib import Parallel, effective_n_jobs

Item = TypeVar("Item")
# The least time between two lines of progress. More frequent lines would only scroll past.
_SECONDS_APART = 1.0


def with_progress(items: Iterable[Item], total: int, what: str, verbose: int) -> Iterator[Item]:
    """Yield the items. With `verbose`, print their count and the time that remains."""
    start = time.perf_counter()
    last_printed = -float("inf")
    for n_done, item in enumerate(items, 1):
        now = time.perf_counter()
        is_due = now - last_printed > _SECONDS_APART or n_done == total
        if verbose and total > 1 and is_due:
            last_printed = now
            elapsed = now - start
            remaining = elapsed / n_done * (total - n_done)
            times = f"{elapsed:.0f} s elapsed, about {remaining:.0f} s remaining"
            print(f"[PCE] {n_done} of {total} {what}: {times}", flush=True)
        yield item


def run_jobs(jobs: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """Return the results of joblib's `delayed` jobs in order, one by one where its backend can."""
    if effective_n_jobs(n_jobs) == 1:
        return (function(*arguments, **options) for function, arguments, options in jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend cannot return a generator
        parallel = Parallel(n_jobs=n_jobs)
    return parallel(jobs)
