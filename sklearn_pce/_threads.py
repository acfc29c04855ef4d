"""Keep BLAS to one thread where more would only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Below this many matrix entries, a product takes less time than waking a second thread.
_WORTH_THREADS = 2_000_000

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def threads_for(entries: int) -> Iterator[None]:
    """Limit BLAS for work on a small matrix.

    The limit is global, so it is counted: the last Python thread to leave restores it.
    """
    global _users
    if entries >= _WORTH_THREADS:
        yield
        return
    with _lock:
        if not _users:
            # Set directly: threadpoolctl's own limiter must end in the thread where it began.
            for library in _libraries():
                _limit.callback(library.set_num_threads, library.num_threads)
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@contextmanager
def at_least(n_threads: int) -> Iterator[None]:
    """Give BLAS the threads that `n_jobs` asks for, if the environment holds it to fewer."""
    with ExitStack() as raised:
        with _lock:
            for library in _libraries() if n_threads > 1 and not _users else ():
                if library.num_threads < n_threads:
                    raised.callback(library.set_num_threads, library.num_threads)
                    library.set_num_threads(n_threads)
        yield
