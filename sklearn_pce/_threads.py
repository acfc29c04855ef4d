"""Keep BLAS to one thread where more would only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Below this many matrix entries, a product takes less time than waking a second thread.
_WORTH_THREADS = 2_000_000

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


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
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
