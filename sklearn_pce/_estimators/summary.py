"""A short account of a fitted expansion."""

from collections.abc import Sequence

import numpy as np

from .._expansion.contents import Contents
from .._expansion.expansion import Expansion, contents_of
from .._expansion.sobol import SobolIndices
from .._expansion.text import Text, table
from .._types import Floats
from .._warnings import silenced

_ROWS_SHOWN, _LEADERS_SHOWN = 12, 3
_MOST_OUTPUTS = 30
_NO_SKILL = 0.95  # a relative error that explains under a tenth of the variance
_SAMPLES = 2**13  # for indices under correlation, which are shown to two or three digits


def summarise(expansion: Expansion, relative_errors: Floats, of_fit: Sequence[str]) -> Text:
    contents = contents_of(expansion)
    with silenced():  # the notes say the same
        indices = expansion.sobol_indices(n_samples=_SAMPLES)
    notes = [
        "CV error is the cross-validated root mean square error over the output's standard "
        "deviation, and Q² is one minus its square. Both are optimistic."
    ]
    if len(contents.outputs) > 1:
        notes.append(
            "Leading inputs are each output's own, with their total indices. The table of inputs "
            "is pooled over all outputs, each weighted by its variance."
        )
    if (relative_errors > _NO_SKILL).any():
        notes.append("An error near 1 means no skill: that fit is no better than the mean.")
    notes += filter(
        None, [*of_fit, *contents.caveats, contents.noise_note(), _correlations(contents)]
    )
    if n_inferred := sum(marginal.inferred for marginal in expansion.marginals):
        notes.append(
            f"{n_inferred} of {len(expansion.marginals)} marginals were inferred from the data; "
            "moments and indices depend on them."
        )
    if dependence := contents.dependence():
        notes.append(
            f"Moments and indices assume independent inputs, but {dependence}. See correlation=."
        )
    tables = _outputs(contents, indices, relative_errors), _inputs(contents, indices)
    return Text("\n\n".join([repr(expansion), *tables, "\n".join(notes)]))


def _correlations(contents: Contents) -> str | None:
    if not (pairs := sorted(contents.copula, key=lambda pair: -abs(pair[2]))):
        return None
    names = contents.names
    shown = ", ".join(
        f"{r:.2f} for {names[i]!r} and {names[j]!r}" for i, j, r in pairs[:_LEADERS_SHOWN]
    )
    shown += ", ..." * (len(pairs) > _LEADERS_SHOWN)
    return (
        f"Moments and indices are sampled under the inputs' correlation: {shown}. A total index "
        "can then be below the first-order one."
    )


def _shortened(text: str, n_rows: int, most: int, what: str) -> str:
    return text + f"\n... and {n_rows - most} more {what}" * (n_rows > most)


def _outputs(contents: Contents, indices: SobolIndices, relative_errors: Floats) -> str:
    coef, totals = np.atleast_2d(contents.coefficients), np.atleast_2d(indices.total_order)
    means, deviations = coef[:, 0], np.hypot.reduce(coef[:, 1:], axis=1, initial=0)
    if contents.joint:
        means, variances = (np.atleast_1d(moment.value) for moment in contents.moments)
        deviations = np.sqrt(variances)
    header, rows = ["output", "terms", "CV error", "Q²", "mean", "standard deviation"], []
    for k, name in enumerate(
        (contents.output_names or list(map(str, range(len(coef)))))[:_MOST_OUTPUTS]
    ):
        error, n_terms = relative_errors[k], 1 + np.count_nonzero(coef[k, 1:])
        rows.append(
            [
                name,
                str(n_terms),
                f"{error:.3g}",
                f"{1 - error**2:.4f}",
                f"{means[k]:.6g}",
                f"{deviations[k]:.6g}",
            ]
        )
    lines = table(header, rows).split("\n")
    if len(coef) > 1:
        lines[0] += "  leading inputs"
        for k, total in enumerate(totals[:_MOST_OUTPUTS], 1):
            leaders = [
                j for j in np.argsort(-total, kind="stable")[:_LEADERS_SHOWN] if total[j] >= 0.005
            ]
            lines[k] += "  " + ", ".join(f"{contents.names[j]} {total[j]:.2f}" for j in leaders)
    return _shortened("\n".join(lines), len(coef), _MOST_OUTPUTS, "outputs")


def _inputs(contents: Contents, indices: SobolIndices) -> str:
    pooled, names = (
        indices.aggregated(),
        ["first_order", "total_order"] + ["shapley"] * bool(contents.joint),
    )
    rows = [
        [
            contents.names[j],
            str(contents.marginals[j]),
            *(f"{getattr(pooled, n)[j]:.4f}" for n in names),
        ]
        for j in np.argsort(-getattr(pooled, names[-1]), kind="stable")[:_ROWS_SHOWN]
    ]
    header = [
        "input",
        "marginal",
        *("pooled " * (len(contents.outputs) > 1) + name for name in names),
    ]
    return _shortened(table(header, rows, n_left=2), len(contents.names), _ROWS_SHOWN, "inputs")
