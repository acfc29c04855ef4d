"""Keep BLAS to one thread where more would only wait for each other."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

# Below this many matrix entries, a product takes less time than waking a second thread.
_WORTH_THREADS = 2_000_000
_MOST_WORKERS = 4  # each holds its own arrays, and more would wait for the interpreter

_Result = TypeVar("_Result")

_lock = threading.Lock()
# For each library that is held to one thread: how many hold it, and its own number of threads.
_holds: dict[Any, tuple[int, int]] = {}


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def _held(libraries: list[Any]) -> Iterator[None]:
    """The limit is global, so it is counted: the last Python thread to leave restores it."""
    with _lock:
        for library in libraries:
            users, own = _holds.get(library) or (0, library.num_threads)
            _holds[library] = users + 1, own
            if not users:
                # Set directly: threadpoolctl's own limiter must end in the thread where it began.
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library in libraries:
                users, own = _holds.pop(library)
                if users > 1:
                    _holds[library] = users - 1, own
                else:
                    library.set_num_threads(own)


def threads_for(entries: int) -> AbstractContextManager[None]:
    """Limit BLAS for work on a small matrix."""
    return _held(_libraries() if entries < _WORTH_THREADS else [])


def no_threads_in(package: str) -> AbstractContextManager[None]:
    """NumPy and SciPy may each bring a BLAS, whose idle threads spin and slow the other's."""
    return _held([lib for lib in _libraries() if f"{package}.libs" in lib.filepath])


@contextmanager
def at_least(n_threads: int) -> Iterator[None]:
    """Give BLAS the threads that `n_jobs` asks for, if the environment holds it to fewer."""
    with ExitStack() as raised:
        with _lock:
            for library in _libraries() if n_threads > 1 and not _holds else ():
                if library.num_threads < n_threads:
                    raised.callback(library.set_num_threads, library.num_threads)
                    library.set_num_threads(n_threads)
        yield


def side_by_side(work: Callable[[int], _Result], items: range) -> list[_Result]:
    """Spend the threads that BLAS is allowed on whole items, which suits many small products."""
    n_threads = max((library.num_threads for library in _libraries()), default=1)
    if n_threads < 2:
        return list(map(work, items))
    with threads_for(0), ThreadPoolExecutor(min(n_threads, _MOST_WORKERS)) as pool:
        return list(pool.map(work, items))
