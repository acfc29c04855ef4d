"""Fit every output on the shared runs."""

from dataclasses import replace
from functools import partial
from itertools import chain
from math import ceil

from joblib import delayed, effective_n_jobs

from .._expansion.bounds import Bounds
from .._progress import run_jobs, with_progress
from .._runs.output import Output
from .._runs.runs import Runs
from .._search.base import Method, Search
from .._threads import at_least
from .censoring import fit_censored
from .fitted import FittedOutput, fit_output

_CHUNKS_PER_JOB = 4  # enough to even out the workers' loads


def fit_outputs(
    method: Method,
    search: Search,
    outputs: list[Output],
    bounds: Bounds,
    gradient_weight: float | str,
) -> list[FittedOutput]:
    n_jobs = effective_n_jobs(search.n_jobs)
    tasks = [(output, bounds[k : k + 1]) for k, output in enumerate(outputs)]
    if len(outputs) == 1:
        with at_least(n_jobs):
            return _fit_chunk(method, search, tasks, gradient_weight)
    # Outputs travel in chunks, so that a worker builds the shared first basis once for many.
    size = 1 if n_jobs == 1 else ceil(len(outputs) / (_CHUNKS_PER_JOB * n_jobs))
    serial_search = replace(search, n_jobs=1, verbose=search.verbose if n_jobs == 1 else 0)
    chunks = (tasks[start : start + size] for start in range(0, len(outputs), size))
    jobs = (delayed(_fit_chunk)(method, serial_search, chunk, gradient_weight) for chunk in chunks)
    fitted = chain.from_iterable(run_jobs(jobs, search.n_jobs))
    return list(with_progress(fitted, len(outputs), "outputs", search.verbose))


def in_final_variables(fitted: list[FittedOutput], runs: Runs) -> tuple[list[FittedOutput], Runs]:
    """Return the fits and the runs, in plain variables if the linear baseline won every output."""
    baselines = [output.as_baseline for output in fitted if output.as_baseline]
    if len(baselines) == len(fitted):
        return baselines, runs.plain or runs
    return fitted, runs


def _fit_chunk(
    method: Method, search: Search, tasks: list[tuple[Output, Bounds]], gradient_weight: float | str
) -> list[FittedOutput]:
    fit = partial(fit_output, method, search, gradient_weight=gradient_weight)
    return [fit_censored(fit, output, bounds) for output, bounds in tasks]
