"""A short account of a fitted expansion."""

import numpy as np

from .._expansion.data import Contents
from .._expansion.expansion import Expansion, contents_of, is_sampled, notes_of
from .._expansion.sobol import SobolIndices
from .._expansion.tabular import Text, table
from .._notes import shown
from .._types import Floats, Ints
from .._warnings import silenced
from .record import FitRecord

_ROWS_SHOWN = 12
_LEADERS_SHOWN = 3
_MOST_OUTPUTS = 12  # of more, only so many are listed: the worst
_NO_SKILL = 0.95  # a relative error that explains under a tenth of the variance
_SAMPLES = 2**13  # for indices under correlation, which are shown to two or three digits


def summarise(record: FitRecord) -> Text:
    assert record.errors
    expansion = record.expansion
    contents = record.contents
    relative_errors = record.errors.relative
    worst_first = record.errors.worst_first
    is_pooled = not record.has_own_units
    with silenced():  # the notes say the same
        indices = expansion.sobol_indices(n_samples=_SAMPLES)
    notes = [
        "CV error is the cross-validated root mean square error over the output's standard "
        "deviation, and Q² is one minus its square. Both are optimistic."
    ]
    if contents.n_outputs > 1:
        how = "is pooled over all outputs, each weighted by its variance"
        how = how if is_pooled else "averages the outputs' indices, so their units play no part"
        own = "Leading inputs are each output's own, with their total indices."
        notes.append(f"{own} The table of inputs {how}.")
    if (relative_errors > _NO_SKILL).any():
        notes.append("An error near 1 means no skill: that fit is no better than the mean.")
    notes += [note.text for note in shown(notes_of(expansion))] + _correlations(contents)
    if n_inferred := sum(marginal.inferred for marginal in expansion.marginals):
        count = f"{n_inferred} of {len(expansion.marginals)} marginals"
        notes.append(f"{count} were inferred from the data; moments and indices depend on them.")
    if is_sampled(expansion) and contents.bounds:
        notes.append("The moments and indices of an output that reaches its bound are sampled.")
    listed = (
        worst_first[:_MOST_OUTPUTS] if contents.n_outputs > _MOST_OUTPUTS else np.sort(worst_first)
    )
    tables = (
        _outputs(expansion, indices, relative_errors, listed),
        _inputs(expansion, indices, is_pooled),
    )
    return Text(
        "\n\n".join(["\n".join([repr(expansion), *record.headlines]), *tables, "\n".join(notes)])
    )


def _correlations(contents: Contents) -> list[str]:
    pairs = sorted(contents.copula, key=lambda pair: -abs(pair[2]))
    names = contents.names
    some = [f"{r:.2f} for {names[i]!r} and {names[j]!r}" for i, j, r in pairs[:_LEADERS_SHOWN]]
    listed = ", ".join(some) + ", ..." * (len(pairs) > len(some))
    text = f"Moments and indices are sampled under the inputs' correlation: {listed}."
    return [f"{text} A total index can then be below the first-order one."] * bool(pairs)


def _shortened(text: str, n_rows: int, most: int, what: str) -> str:
    return text + f"\n... and {n_rows - most} more {what}" * (n_rows > most)


def _outputs(expansion: Expansion, indices: SobolIndices, errors: Floats, listed: Ints) -> str:
    contents = contents_of(expansion)
    totals = np.atleast_2d(indices.total_order)
    moments = np.column_stack([expansion.mean, np.sqrt(expansion.variance)])
    coef = contents.select_outputs(listed).of_outputs()
    rows = []
    for k, own in zip(listed.tolist(), coef, strict=True):
        name = contents.output_names[k] if contents.output_names else str(k)
        fit = str(1 + np.count_nonzero(own[1:])), f"{errors[k]:.3g}", f"{1 - errors[k] ** 2:.4f}"
        rows.append([name, *fit, *(f"{value:.6g}" for value in moments[k])])
    header = ["output", "terms", "CV error", "Q²", "mean", "standard deviation"]
    lines = table(header, rows).split("\n")
    if len(totals) > 1:
        lines[0] += "  leading inputs"
        for line, total in enumerate(totals[listed], 1):
            order = np.argsort(-total, kind="stable")[:_LEADERS_SHOWN]
            leaders = [f"{contents.names[j]} {total[j]:.2f}" for j in order if total[j] >= 0.005]
            lines[line] += "  " + ", ".join(leaders)
    return _shortened("\n".join(lines), len(totals), len(listed), "outputs, with smaller errors")


def _inputs(expansion: Expansion, indices: SobolIndices, is_pooled: bool) -> str:
    kinds = ["first_order", "total_order"] + ["shapley"] * is_sampled(expansion)
    names = indices.input_names
    shown = indices.aggregated() if is_pooled else indices
    values = np.transpose([np.atleast_2d(getattr(shown, kind)) for kind in kinds], (1, 2, 0))
    values = values.sum(axis=0) / max(np.count_nonzero(values.any(axis=(1, 2))), 1)
    rows = [
        [names[j], str(expansion.marginals[j]), *(f"{value:.4f}" for value in values[j])]
        for j in np.argsort(-values[:, -1], kind="stable")[:_ROWS_SHOWN]
    ]
    prefix = ("pooled " if is_pooled else "average ") * (contents_of(expansion).n_outputs > 1)
    header = ["input", "marginal", *(prefix + kind for kind in kinds)]
    return _shortened(table(header, rows, n_left=2), len(names), _ROWS_SHOWN, "inputs")
