"""One Python file that needs only NumPy."""

from collections.abc import Iterator

from ..._frames.columns import levels_of
from .program import Program, levelled, listed, under_ceiling

_IMPORTS = """
import numpy as np
from numpy import arctan as atan, cos, fmax, fmin, log, tanh
"""
_HELPERS = '''

def _read(X):
    if hasattr(X, "columns") and set(INPUT_NAMES) <= set(X.columns):
        X = X[list(INPUT_NAMES)]
    X = np.array(X, dtype=object if LEVELS else float, ndmin=2)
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
_PREDICT = '''    return y + invalid


def predict(X):
    """Return the outputs at each row of X, in an array of shape (n{shape})."""
    X, size = _read(X), max(1, 2**22 // FACTORS.size)
    with np.errstate(all="ignore"):
        blocks = [_outputs(X[start : start + size]) for start in range(0, len(X), size)]
    return np.concatenate(blocks){column}
'''


def _polynomials(program: Program) -> Iterator[str]:
    yield "def _polynomials(X):"
    yield '    """Also return zero, or NaN where an input has no polynomials."""'
    yield f"    p, invalid = np.ones(({program.n_rows}, len(X))), np.zeros(len(X))"
    for own in program.inputs:
        j, rows = own.position, f"p[{own.first}:{own.first + len(own.a)}]"
        z = own.z(f"X[:, {j}]", f"_piecewise(X[:, {j}], EDGES{j}, PIECES{j})")
        yield f"    {rows} = _recur({z}, A{j}, B{j})"
        yield f"    invalid += 0.0 * X[:, {j}] + 0.0 * p[{own.first}]"
        if own.has_ceilings:
            yield f"    {rows} = {under_ceiling(rows, f'CEILINGS{j}[:, None]')}"
    yield "    return p[FACTORS].prod(axis=1).T @ COEFFICIENTS, invalid[:, None]\n\n"


def _predict(program: Program) -> Iterator[str]:
    yield "def _outputs(X):\n    y, invalid = _polynomials(X)"
    if program.box is not None:
        yield "    # Beyond the runs, a rough fit levels off."
        yield "    anchor = np.clip(_polynomials(np.clip(X, *BOX.T))[0], REACH[:, 0], REACH[:, 1])"
        yield "    step, half = np.nan_to_num(y - anchor), REACH[:, 2]"
        yield f"    y = anchor + {levelled('step', 'half')}"
    if program.inner_bounds is not None:
        yield "    y = np.clip(y, *INNER_BOUNDS.T)"
    if program.mixture is not None:
        yield "    y = MIXTURE[:, 0] + y @ MIXTURE[:, 1:].T"
    if program.bounds is not None:
        yield "    y = np.clip(y, *BOUNDS.T)"
    shape = program.contents.shape
    yield _PREDICT.format(shape=f", {shape[0]}" if shape else ",", column="" if shape else "[:, 0]")


def as_python(program: Program) -> bytes:
    contents = program.contents
    lines = [*(f"# {line}".rstrip() for line in program.preface()), _IMPORTS]
    lines.append(f"INPUT_NAMES = {tuple(map(str, contents.names))!a}")
    lines.append(f"LEVELS = {levels_of(contents.marginals)!a}")
    lines += [f"{name} = np.array([\n{listed(v, '[]')}\n])" for name, v in program.tables().items()]
    return "\n".join([*lines, _HELPERS, *_polynomials(program), *_predict(program)]).encode("ascii")
