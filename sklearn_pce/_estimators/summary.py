"""A short account of a fitted expansion."""

from collections.abc import Sequence

import numpy as np

from .._expansion.expansion import Expansion, contents_of
from .._expansion.sobol import SobolIndices
from .._expansion.text import Text, table
from .._types import Floats

_ROWS_SHOWN = 12
_NO_SKILL = 0.95  # a relative error that explains under a tenth of the variance


def summarise(expansion: Expansion, relative_errors: Floats, of_fit: Sequence[str]) -> Text:
    parts = [repr(expansion), _outputs(expansion, relative_errors), _inputs(expansion)]
    notes = ["The cross-validated error is relative to the output's deviation, and optimistic."]
    if (relative_errors > _NO_SKILL).any():
        notes.append("An error near 1 means no skill: that fit is no better than the mean.")
    contents = contents_of(expansion)
    notes += filter(None, [*of_fit, *contents.caveats, contents.noise_note()])
    if n_inferred := sum(marginal.inferred for marginal in expansion.marginals):
        notes.append(
            f"{n_inferred} of {len(expansion.marginals)} marginals were inferred from the data; "
            "moments and indices depend on them."
        )
    if dependence := contents_of(expansion).dependence():
        notes.append(f"Moments and indices assume independent inputs, but {dependence}.")
    return Text("\n\n".join([*parts, "\n".join(notes)]))


def _shortened(text: str, n_rows: int, what: str) -> str:
    return text + (f"\n... and {n_rows - _ROWS_SHOWN} more {what}" if n_rows > _ROWS_SHOWN else "")


def _outputs(expansion: Expansion, relative_errors: Floats) -> str:
    coef = np.atleast_2d(expansion.coefficients)
    columns = 1 + np.count_nonzero(coef[:, 1:], axis=1), relative_errors, coef[:, 0]
    shown = zip(
        range(_ROWS_SHOWN), *columns, np.hypot.reduce(coef[:, 1:], axis=1, initial=0), strict=False
    )
    rows = [[str(k), str(n), f"{e:.3g}", f"{m:.6g}", f"{s:.6g}"] for k, n, e, m, s in shown]
    header = ["output", "terms", "CV error", "mean", "deviation"]
    return _shortened(table(header, rows), len(coef), "outputs")


def _inputs(expansion: Expansion) -> str:
    names = expansion.input_names
    indices = SobolIndices(contents_of(expansion).terms, expansion.coefficients, names).aggregated()
    first, total = indices.first_order, indices.total_order
    rows = [
        [names[j], str(expansion.marginals[j]), f"{first[j]:.4f}", f"{total[j]:.4f}"]
        for j in np.argsort(-total, kind="stable")[:_ROWS_SHOWN]
    ]
    header = ["input", "marginal", "first_order", "total_order"]
    return _shortened(table(header, rows, n_left=2), len(names), "inputs")
