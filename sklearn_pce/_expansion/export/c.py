"""One file of C99."""

from collections.abc import Iterator

from ..._types import Floats
from .pieces import DEGREE
from .program import Program, clipped, levelled, listed, under_ceiling

_PIECEWISE = f"""static double piecewise(double x, int n, const double *edges,
                        const double (*coef)[{DEGREE + 1}])
{{
    int low = 0, high = n;
    double u, value = 0.0;
    x = fmin(fmax(x, edges[0]), edges[n]);
    while (high - low > 1) {{
        int middle = (low + high) / 2;
        if (x < edges[middle]) high = middle; else low = middle;
    }}
    u = 2 * (x - edges[low]) / (edges[high] - edges[low]) - 1;
    for (int k = 0; k <= {DEGREE}; k++) value = value * u + coef[low][k];
    return value;
}}
"""
_RECUR = """/* Orthonormal polynomials of degree 1 to n, by their three-term recurrence. */
static void recur(double z, int n, const double *a, const double *b, double *p)
{
    double before = 0.0, now = 1.0;
    for (int k = 0; k < n; k++) {
        p[k] = ((z - a[k]) * now - before) / b[k];
        before = b[k] * now;
        now = p[k];
    }
}
"""
_EACH = "    for (long k = 0; k < N_POLYNOMIALS; k++)"


def _array(name: str, values: Floats) -> str:
    kind = "double" if values.dtype.kind == "f" else "long"
    shape = "".join(f"[{length}]" for length in values.shape)
    return f"static const {kind} {name}{shape} = {{\n{listed(values, '{}')}\n}};\n"


def _polynomials(program: Program) -> Iterator[str]:
    yield "/* Returns zero, or NaN if an input has no polynomials at x. */"
    yield "static double polynomials(const double *x, double *sums)\n{"
    yield f"    double p[{program.n_rows}], invalid = 0.0 * x[0];\n    p[0] = 1.0;"
    for own in program.inputs:
        j, count, row = own.position, len(own.a), f"p[{own.first} + k]"
        n_pieces = len(own.pieces.coefficients) if own.pieces else 0
        z = own.z(f"x[{j}]", f"piecewise(x[{j}], {n_pieces}, EDGES{j}, PIECES{j})")
        yield f"    recur({z}, {count}, A{j}, B{j}, p + {own.first});"
        yield f"    invalid += 0.0 * x[{j}] + 0.0 * p[{own.first}];"
        if own.has_ceilings:
            yield f"    for (int k = 0; k < {count}; k++)"
            yield f"        {row} = {under_ceiling(row, f'CEILINGS{j}[k]')};"
    yield f"""{_EACH} sums[k] = 0.0;
    for (long t = 0; t < {len(program.factors)}; t++) {{
        double term = 1.0;
        for (int f = 0; f < {program.factors.shape[1]}; f++) term *= p[FACTORS[t][f]];
    {_EACH} sums[k] += COEFFICIENTS[t][k] * term;
    }}
    return invalid;
}}
"""


def _predict(program: Program) -> Iterator[str]:
    yield "void predict(const double *x, double *y)\n{"
    yield "    double sums[N_POLYNOMIALS], invalid = polynomials(x, sums);"
    if program.box is not None:
        yield f"""    /* Beyond the runs, a rough fit levels off. */
    double nearest[N_INPUTS], anchors[N_POLYNOMIALS];
    for (long j = 0; j < N_INPUTS; j++) nearest[j] = {clipped("x[j]", "BOX[j][0]", "BOX[j][1]")};
    polynomials(nearest, anchors);
{_EACH} {{
        double anchor = {clipped("anchors[k]", "REACH[k][0]", "REACH[k][1]")};
        double step = isnan(sums[k]) ? 0.0 : sums[k] - anchor, half = REACH[k][2];
        sums[k] = anchor + {levelled("step", "half")};
    }}"""
    if program.inner_bounds is not None:
        yield f"{_EACH} sums[k] = {clipped('sums[k]', 'INNER_BOUNDS[k][0]', 'INNER_BOUNDS[k][1]')};"
    yield "    for (long i = 0; i < N_OUTPUTS; i++) {"
    if program.mixture is None:
        yield "        y[i] = sums[i];"
    else:
        yield f"        y[i] = MIXTURE[i][0];\n    {_EACH} y[i] += MIXTURE[i][k + 1] * sums[k];"
    if program.bounds is not None:
        yield f"        y[i] = {clipped('y[i]', 'BOUNDS[i][0]', 'BOUNDS[i][1]')};"
    yield "        y[i] += invalid;\n    }\n}"


def as_c(program: Program) -> bytes:
    contents = program.contents
    usage = "predict reads the inputs from x, and writes the outputs to y. Link with -lm."
    lines = [f"// {line}".rstrip() for line in [*program.preface(levels_by_position=True), usage]]
    sizes = f"N_INPUTS = {len(contents.names)}, N_OUTPUTS = {contents.n_outputs}"
    lines += ["\n#include <math.h>\n", "void predict(const double *x, double *y);\n"]
    lines.append(f"enum {{ {sizes}, N_POLYNOMIALS = {len(contents.polynomials)} }};\n")
    lines += [_array(name, values) for name, values in program.tables().items()]
    lines += [_PIECEWISE] * any(own.pieces for own in program.inputs)
    lines += [_RECUR] * bool(program.inputs)
    return "\n".join([*lines, *_polynomials(program), *_predict(program), ""]).encode("ascii")
