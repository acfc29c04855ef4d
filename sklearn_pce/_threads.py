"""Keep BLAS to one thread where more would only wait for each other."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

# Below this many matrix entries, a product takes less time than waking a second thread.
_LEAST_ENTRIES_FOR_THREADS = 2_000_000
# The most Python threads at once. Each holds separate arrays, and more would wait for the GIL.
_MOST_WORKERS = 4

_Result = TypeVar("_Result")

_lock = threading.Lock()
# For each library that is held to one thread: its number of holders, and the number of threads to
# restore afterwards.
_holds: dict[Any, tuple[int, int]] = {}


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def _held(libraries: list[Any]) -> Iterator[None]:
    """Hold these BLAS libraries to one thread.

    The limit is global, so holders are counted, and the last to leave restores the threads.
    """
    with _lock:
        for library in libraries:
            n_holders, original_threads = _holds.get(library) or (0, library.num_threads)
            _holds[library] = n_holders + 1, original_threads
            if not n_holders:
                # Set directly: threadpoolctl's own limiter must end in the thread where it began.
                library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library in libraries:
                n_holders, original_threads = _holds.pop(library)
                if n_holders > 1:
                    _holds[library] = n_holders - 1, original_threads
                else:
                    library.set_num_threads(original_threads)


def threads_for(entries: int) -> AbstractContextManager[None]:
    """Hold BLAS to one thread if a matrix with this many entries is too small to gain from more."""
    return _held(_libraries() if entries < _LEAST_ENTRIES_FOR_THREADS else [])


def no_threads_in(package: str) -> AbstractContextManager[None]:
    """Hold the BLAS that comes with `package` to one thread.

    NumPy and SciPy may each bring a BLAS, whose idle threads spin and slow the other's.
    """
    return _held([library for library in _libraries() if f"{package}.libs" in library.filepath])


@contextmanager
def at_least(n_threads: int) -> Iterator[None]:
    """Give BLAS the threads that `n_jobs` asks for, if the environment holds it to fewer."""
    with ExitStack() as restore:
        with _lock:
            if n_threads > 1 and not _holds:
                for library in _libraries():
                    if library.num_threads < n_threads:
                        restore.callback(library.set_num_threads, library.num_threads)
                        library.set_num_threads(n_threads)
        yield


def threaded_map(work: Callable[[int], _Result], items: range) -> list[_Result]:
    """Map `work` over the items in as many Python threads as BLAS may use.

    BLAS itself is held to one thread meanwhile. This suits work made of many small products.
    """
    n_threads = max((library.num_threads for library in _libraries()), default=1)
    if n_threads < 2:
        return list(map(work, items))
    with threads_for(0), ThreadPoolExecutor(min(n_threads, _MOST_WORKERS)) as pool:
        return list(pool.map(work, items))
