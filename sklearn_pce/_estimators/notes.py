"""What a user must know about one fit: for `summary()`, and as warnings where it is grave."""

from collections.abc import Iterator

import numpy as np

from .._expansion.contents import Contents
from .._expansion.sobol import variance_shares
from .._linalg.unseen import is_alarming
from .._runs.design import is_clustered
from .._runs.outliers import outlying_runs
from .._runs.rows import DistinctRows
from .._runs.runs import Runs
from .._types import Floats
from .._warnings import warn
from .outputs import FittedOutput

_INFLATED = 2.0  # sampling alone seldom makes the runs' standard deviation half the true one
_CLUSTERED = (
    "Many runs are clustered, and each of those is validated by its near neighbours, so the "
    "cross-validated error can be far too low elsewhere. Give each cluster a label in groups, with "
    "cv=GroupKFold()."
)


def notes_on_fit(
    fitted: list[FittedOutput],
    contents: Contents,
    runs: Runs,
    rows: DistinctRows,
    Y: Floats,
    basis: str,
) -> tuple[str, ...]:
    """Warn of each grave note, and return them all."""
    grave = (
        _outliers(fitted, contents, runs, rows, Y),
        _undetermined(fitted) if basis == "fixed" else None,
        _inflated(fitted, contents) if contents.correlated else None,
    )
    notes = [(note, True) for note in grave if note]
    notes += _unseen_error(fitted, contents, may_choose=basis == "auto")
    pooled = np.atleast_2d(variance_shares(contents.coefficients)).max(axis=0) ** 0.5
    n_used = np.count_nonzero(contents.terms.max_degrees())
    leading = contents.terms.inputs_by_influence(pooled)[: n_used or None]
    if is_clustered(rows.X, contents.marginals, leading):
        notes.append((_CLUSTERED, False))
    if limit := max(output.filled for output in fitted):
        notes.append(
            (
                f"max_terms ({limit:,} here) held the fit back: raise it to use these runs.",
                False,
            )
        )
    for note, is_grave in notes:
        if is_grave:
            warn(note)
    return tuple(note for note, _ in notes)


def warn_of_far_rows(contents: Contents, X: Floats) -> None:
    if not (contents.reach and contents.extent and (far := contents.reach.far_rows(X))):
        return
    cases = []
    for j, marked in list(far.items())[:3]:
        row, (low, high) = int(marked.argmax()), contents.extent.inputs[j]
        cases.append(
            f"{contents.names[j]!r} is {X[row, j]:.6g} in row {row}, "
            f"where the runs have [{low:.6g}, {high:.6g}]"
        )
    count = np.count_nonzero(np.any(list(far.values()), axis=0))
    warn(
        f"{count} of {len(X)} rows {'lie' if count > 1 else 'lies'} far beyond the runs: "
        f"{'; '.join(cases)}{'; ...' * (len(far) > 3)}. Such a prediction is a guess, which levels "
        "off the sooner the rougher the fit is. Check the units, or add runs there."
    )


def _outliers(
    fitted: list[FittedOutput], contents: Contents, runs: Runs, rows: DistinctRows, Y: Floats
) -> str | None:
    found: dict[int, str] = {}
    means = rows.average(Y)[0]
    for target, (output, y) in enumerate(zip(fitted, Y.T, strict=True)):
        name = (
            contents.outputs[target] if contents.output_names else f"y{contents.of_output(target)}"
        )
        for distinct in outlying_runs(runs, means[:, target], output.terms, output.coef).tolist():
            row = rows.furthest_twin(distinct, y)
            found.setdefault(row, f"row {row} ({name} = {y[row]:.6g})")
    if not found:
        return None
    shown = ", ".join(found[row] for row in sorted(found)[:10]) + ", ..." * (len(found) > 10)
    return (
        f"Far from what the other runs predict: {shown}, counted from 0. Nothing was dropped. If "
        "such a run failed, drop it or give it a sample_weight of 0, and fit again."
    )


def _undetermined(fitted: list[FittedOutput]) -> str | None:
    if not (count := max(output.n_undetermined for output in fitted)):
        return None
    return (
        f"The runs cannot determine {count} of the terms, which were left out; the simplest were "
        "kept. Lower the degree, add runs, or use a sparse solver."
    )


def _inflated(fitted: list[FittedOutput], contents: Contents) -> str | None:
    worst = int(np.argmax([output.inflation for output in fitted]))
    if fitted[worst].inflation < _INFLATED:
        return None
    return (
        "The inputs are correlated in the runs, but moments take them as independent. That makes "
        f"the standard deviation{contents.of_output(worst)} {fitted[worst].inflation:.2g} times "
        'that of the runs. Predictions are unaffected. Pass correlation="infer", or declare it.'
    )


def _unseen_error(
    fitted: list[FittedOutput], contents: Contents, may_choose: bool
) -> Iterator[tuple[str, bool]]:
    seen, unseen = np.array([(one.relative_cv_error, one.unseen_error) for one in fitted]).T
    if (alarming := is_alarming(seen, unseen)).any():
        worst = int(np.argmax(unseen * alarming))
        remedy = " or let the fit choose its variables" * (not may_choose)
        note = (
            f"Where no run lies, the relative error{contents.of_output(worst)} is expected to be "
            f"about {unseen[worst]:.2g}, far above the cross-validated {seen[worst]:.2g}. Moments "
            f"and indices are as uncertain. Add runs in the tails and gaps of the inputs{remedy}."
        )
        # A copula still counts some combinations that dependent inputs never take, so there only
        # an error beyond that of the mean is news. Their moments have a warning of their own.
        yield note, unseen[worst] > 1 or not contents.correlated
