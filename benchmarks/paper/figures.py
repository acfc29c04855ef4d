"""The paper's figures, from our runs. Lines are means over designs, and bands their range."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from .plan import METHODS, PAPER_PROBLEMS, PEAKS
from .results import Results

ERROR = "relative error"


def _figure(n_rows: int, n_columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(min(3.7 * n_columns, 12), 3.2 * n_rows), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns).ravel()


def _band(ax: Any, curve: np.ndarray, label: str, colour: int, style: str = "o-") -> None:
    x, mean, least, greatest = curve
    ax.plot(x, mean, style, ms=3, color=f"C{colour}", label=label)
    ax.fill_between(x, least, greatest, color=f"C{colour}", alpha=0.15, lw=0)


def _log_sizes(ax: Any, ticks: list[int], title: str, xlabel: str) -> None:
    ax.set(xscale="log", yscale="log", title=title, xlabel=xlabel)
    ax.set_xticks(ticks)
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())


def solver(results: Results) -> Figure:
    figure, (path, coherence, degree, rip) = _figure(2, 2)
    run = results.records("tolerance", seed=0)[0]
    path.loglog(run["tolerance"], run["cv"], label="cross-validated")
    path.loglog(run["tolerance"], run["true"], label="true")
    path.axvline(run["tolerance"][np.argmin(run["cv"])], color="k", lw=0.8, label="chosen")
    path.set(title="corner_peak_1, degree 4, M = 200", xlabel="tolerance", ylabel=ERROR)
    for colour, M in enumerate((60, 120, 240)):
        _band(coherence, results.curve("recovery", "terms", "coherence", M=M), f"M = {M}", colour)
        _band(rip, results.curve("recovery", "terms", "rip", M=M), f"M = {M}", colour)
        _band(degree, results.curve("degrees", "degree", M=M), f"M = {M}", colour)
    legendre = {"title": "Legendre, 6 inputs", "xscale": "log", "xlabel": "terms"}
    coherence.set(ylabel="mutual coherence", **legendre)
    rip.set(ylabel=r"lower bound on $\delta_{10}$", **legendre)
    degree.set(title="oscillator", yscale="log", xlabel="total degree", ylabel=ERROR)
    for ax in figure.axes:
        ax.legend(fontsize=8)
    return figure


def convergence(results: Results) -> Figure:
    figure, axes = _figure(2, 4)
    for ax, problem in zip(axes, PAPER_PROBLEMS, strict=True):
        curves = [results.curve("convergence", "M", problem=problem, method=m) for m in METHODS]
        sizes = curves[1][0]
        for colour, (method, curve) in enumerate(zip(METHODS, curves, strict=True)):
            _band(ax, curve[:, : len(sizes)], method, colour)
        _log_sizes(ax, sizes.astype(int).tolist(), problem, "runs")
    axes[0].legend()
    figure.supylabel(ERROR)
    return figure


def coefficients(results: Results) -> Figure:
    figure, (decay, *recovered) = _figure(1, 3)
    for problem in PAPER_PROBLEMS[:6]:
        sizes = np.abs(results.records("reference", problem=problem)[0]["coef"])
        decay.loglog(np.arange(1, len(sizes) + 1), sizes / sizes[0], label=problem)
    decay.set(title="reference expansions", xlabel="rank", ylabel="|coefficient| / largest")
    decay.legend(fontsize=8)
    for ax, problem in zip(recovered, PEAKS[::2], strict=True):
        exact = results.records("reference", problem=problem)[0]
        rank = {tuple(index): k + 1 for k, index in enumerate(exact["indices"])}
        ax.loglog(list(rank.values()), np.abs(exact["coef"]), "k-", lw=1, label="reference")
        M = max(run["M"] for run in results.records("convergence", method="fixed"))
        for method, marker in (("adaptive", "o"), ("fixed", "x")):
            run = results.records("convergence", problem=problem, method=method, M=M, seed=0)[0]
            places = [rank.get(tuple(index), 1.5 * len(rank)) for index in run["indices"]]
            ax.loglog(places, np.abs(run["coef"]), marker, ms=4, mfc="none", label=method)
        ax.set(title=f"{problem}, M = {M}", ylabel="|coefficient|")
        ax.set_xlabel("rank in the reference (far right: not in it)")
        ax.legend(fontsize=8)
    return figure


def gradients(results: Results) -> Figure:
    figure, axes = _figure(1, 3)
    for ax, problem in zip(axes, PEAKS, strict=True):
        for colour, method in enumerate(METHODS[:2]):
            _band(
                ax,
                results.curve("convergence", "M", problem=problem, method=method),
                method,
                colour,
            )
            curve = results.curve("gradients", "M", problem=problem, method=method)
            curve[0] *= 2
            _band(ax, curve, f"{method}, gradients", colour, "s--")
        _log_sizes(ax, [25, 50, 100, 200, 400], problem, "cost (a run with gradients costs 2)")
    axes[0].legend(fontsize=8)
    axes[0].set_ylabel(ERROR)
    return figure


def all_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    for draw in (solver, convergence, coefficients, gradients):
        yield f"paper_{draw.__name__}.png", draw(results)
