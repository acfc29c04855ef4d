"""One Python file that needs only NumPy."""

from collections.abc import Iterator

from ..._frames.columns import levels_of
from ..reach import FROM_INSIDE
from .program import Fit, Program, levelled, listed, under_ceiling

_IMPORTS = """
import numpy as np
from numpy import arctan as atan, cos, fmax, fmin, log, tanh
"""
_HELPERS = '''

def _by_name(X):
    """Take the inputs from a data frame or a series by their labels."""
    labels = list(X.columns if hasattr(X, "columns") else X.index if hasattr(X, "iloc") else [])
    for wanted in INPUT_NAMES, INPUT_LABELS:
        if wanted and set(wanted) <= set(labels):
            return X[list(wanted)] if hasattr(X, "columns") else X.loc[list(wanted)]
    if HAS_NAMES and any(isinstance(label, str) for label in labels):
        missing = [name for name in INPUT_NAMES if name not in labels]
        raise ValueError(f"X has the labels {labels}, and lacks the inputs {missing}.")
    return X


def _read(X):
    X = np.array(_by_name(X), dtype=object if LEVELS else float, ndmin=2)
    if X.ndim != 2 or X.shape[1] != len(INPUT_NAMES):
        raise ValueError(f"X must have shape (n, {len(INPUT_NAMES)}), got {X.shape}.")
    for j, levels in LEVELS.items():
        known = {str(level): k for k, level in enumerate(levels)}
        known.update({level: k for k, level in enumerate(levels)})
        for value in set(X[:, j]) - set(known):
            raise ValueError(f"Input {INPUT_NAMES[j]!r} has the unknown level {value!r}.")
        X[:, j] = [known[value] for value in X[:, j]]
    return X.astype(float)


def _piecewise(x, edges, coef):
    x = np.clip(x, edges[0], edges[-1])
    low = np.searchsorted(edges[1:-1], x, side="right")
    u, value = 2 * (x - edges[low]) / (edges[low + 1] - edges[low]) - 1, 0.0
    for column in coef[low].T:
        value = value * u + column
    return value


def _recur(z, a, b):
    """Orthonormal polynomials from degree 1 on, by their three-term recurrence."""
    rows, before, now = [], 0.0, 1.0
    for shift, norm in zip(a, b):
        before, now = norm * now, ((z - shift) * now - before) / norm
        rows.append(now)
    return np.array(rows)

'''
_PREDICT = '''    return y


def predict(X):
    """Return the outputs at each row of X, in an array of shape (n{shape})."""
    X = _read(X)
    with np.errstate(all="ignore"):
        blocks = [_outputs(X[start : start + {size}]) for start in range(0, len(X), {size})]
    return np.concatenate(blocks){column}
'''


def _terms(fit: Fit) -> Iterator[str]:
    yield f"def _terms{fit.tag}(X):"
    yield '    """Also return zero, or NaN where an input has no polynomials."""'
    yield f"    p, invalid = np.ones(({fit.n_rows}, len(X))), np.zeros(len(X))"
    for feature in fit.inputs:
        x = f"X[:, {feature.position}]"
        rows = f"p[{feature.first}:{feature.first + len(feature.a)}]"
        z = feature.z(x, f"_piecewise({x}, EDGES{feature.tag}, PIECES{feature.tag})")
        yield f"    {rows} = _recur({z}, A{feature.tag}, B{feature.tag})"
        yield f"    invalid += 0.0 * {x} + 0.0 * p[{feature.first}]"
        if feature.has_ceilings:
            yield f"    {rows} = {under_ceiling(rows, f'CEILINGS{feature.tag}[:, None]')}"
    yield f"    return p[FACTORS{fit.tag}].prod(axis=1).T, invalid[:, None]\n\n"


def _polynomials(fit: Fit) -> Iterator[str]:
    tag = fit.tag
    yield f"def _polynomials{tag}(X):"
    if fit.sources != list(range(fit.n_given)):
        columns = (
            f"X[:, {source}]" if isinstance(source, int) else f"np.full(len(X), {source!r})"
            for source in fit.sources
        )
        yield f"    X = np.column_stack([{', '.join(columns)}])"
    yield f"    terms, invalid = _terms{tag}(X)"
    yield f"    y = terms @ COEFFICIENTS{tag}"
    if fit.box is not None:
        yield "    # Beyond the runs, a rough fit levels off."
        yield f"    nearest = np.clip(X, *BOX{tag}.T)"
        yield f"    anchor = _terms{tag}(nearest)[0] @ COEFFICIENTS{tag}"
        if fit.untrusted is not None:
            yield "    # Its terms of high degree are extrapolated from inside."
            yield f"    longest = (BOX{tag}[:, 1] - BOX{tag}[:, 0]) / 2"
            yield "    way = np.clip(X - nearest, -longest, longest)"
            yield f"    inside = [_terms{tag}(nearest - k * way)[0] @ HIGH{tag} for k in range(3)]"
            yield f"    y += sum(w * values for w, values in zip({FROM_INSIDE}, inside))"
            yield "    anchor += inside[0]"
        yield f"    anchor = np.clip(anchor, REACH{tag}[:, 0], REACH{tag}[:, 1])"
        yield f"    step, half = np.nan_to_num(y - anchor), REACH{tag}[:, 2]"
        yield f"    y = anchor + {levelled('step', 'half')}"
    yield "    return y + invalid\n\n"


def _predict(program: Program) -> Iterator[str]:
    yield "def _outputs(X):"
    calls = ", ".join(f"_polynomials{fit.tag}(X)" for fit in program.fits)
    yield f"    sums = np.hstack([{calls}])"
    yield "    y = 0.0" if program.summands else "    y = sums"
    for summand in program.summands:
        table = f"MIXTURE{summand.tag}"
        value = f"{table}[:, 0] + sums[:, {summand.start}:{summand.stop}] @ {table}[:, 1:].T"
        if summand.bounds is not None:
            value = f"np.clip({value}, *BOUNDS{summand.tag}.T)"
        yield f"    y = y + {value}"
    if program.bounds is not None:
        yield "    y = np.clip(y, *BOUNDS.T)"
    shape = program.contents.shape
    yield _PREDICT.format(
        shape=f", {shape[0]}" if shape else ",",
        column="" if shape else "[:, 0]",
        size=max(1, 2**22 // max(fit.factors.size for fit in program.fits)),
    )


def as_python(program: Program) -> bytes:
    contents = program.contents
    lines = [*(f"# {line}".rstrip() for line in program.preface()), _IMPORTS]
    lines.append(f"INPUT_NAMES = {tuple(map(str, contents.names))!a}")
    lines.append(f"INPUT_LABELS = {contents.labels}")
    lines.append(f"HAS_NAMES = {not contents.input_axis.are_defaults}")
    lines.append(f"LEVELS = {levels_of(contents.marginals)!a}")
    for name, values in program.tables().items():
        lines.append(f"{name} = np.array([\n{listed(values, '[]')}\n])")
    lines.append(_HELPERS)
    for fit in program.fits:
        lines += [*_terms(fit), *_polynomials(fit)]
    return "\n".join([*lines, *_predict(program)]).encode("ascii")
