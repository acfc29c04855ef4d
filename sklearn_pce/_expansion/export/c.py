"""One file of C99."""

from collections.abc import Iterator

from ..._frames.columns import levels_of
from ..._types import Floats
from ..reach import FROM_INSIDE
from .pieces import DEGREE
from .program import Fit, Program, clipped, levelled, listed, under_ceiling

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


def _array(name: str, values: Floats) -> str:
    kind = "double" if values.dtype.kind == "f" else "long"
    shape = "".join(f"[{length}]" for length in values.shape)
    return f"static const {kind} {name}{shape} = {{\n{listed(values, '{}')}\n}};\n"


def _sums(fit: Fit) -> Iterator[str]:
    tag = fit.tag
    each_sum = f"for (long k = 0; k < {fit.n_polynomials}; k++)"
    yield "/* Sums the terms at x. Returns zero, or NaN if an input has no polynomials there. */"
    table = f"const double (*coef)[{fit.n_polynomials}]"
    yield f"static double sum_terms{tag}(const double *x, {table}, double *sums)\n{{"
    yield f"    double p[{fit.n_rows}], invalid = 0.0 * x[0];\n    p[0] = 1.0;"
    for feature in fit.inputs:
        x = f"x[{feature.position}]"
        row = f"p[{feature.first} + k]"
        n_pieces = len(feature.pieces.coefficients) if feature.pieces else 0
        z = feature.z(x, f"piecewise({x}, {n_pieces}, EDGES{feature.tag}, PIECES{feature.tag})")
        recurrence = f"A{feature.tag}, B{feature.tag}"
        yield f"    recur({z}, {len(feature.a)}, {recurrence}, p + {feature.first});"
        yield f"    invalid += 0.0 * {x} + 0.0 * p[{feature.first}];"
        if feature.has_ceilings:
            yield f"    for (int k = 0; k < {len(feature.a)}; k++)"
            yield f"        {row} = {under_ceiling(row, f'CEILINGS{feature.tag}[k]')};"
    yield f"""    {each_sum} sums[k] = 0.0;
    for (long t = 0; t < {len(fit.factors)}; t++) {{
        double term = 1.0;
        for (int f = 0; f < {fit.factors.shape[1]}; f++) term *= p[FACTORS{tag}[t][f]];
        {each_sum} sums[k] += coef[t][k] * term;
    }}
    return invalid;
}}
"""


def _polynomials(fit: Fit) -> Iterator[str]:
    tag = fit.tag
    n_inputs = len(fit.sources)
    sources = (
        f"given[{source}]" if isinstance(source, int) else repr(source) for source in fit.sources
    )
    yield f"static double polynomials{tag}(const double *given, double *sums)\n{{"
    yield f"    const double x[{n_inputs}] = {{{', '.join(sources)}}};"
    yield f"    double invalid = sum_terms{tag}(x, COEFFICIENTS{tag}, sums);"
    if fit.box is not None:
        yield from _levelling(fit)
    yield "    return invalid;\n}\n"


def _levelling(fit: Fit) -> Iterator[str]:
    tag = fit.tag
    n_inputs = len(fit.sources)
    each_input = f"for (long j = 0; j < {n_inputs}; j++)"
    each_sum = f"for (long k = 0; k < {fit.n_polynomials}; k++)"
    yield f"""    /* Beyond the runs, a rough fit levels off. */
    double nearest[{n_inputs}], anchors[{fit.n_polynomials}];
    {each_input} nearest[j] = {clipped("x[j]", f"BOX{tag}[j][0]", f"BOX{tag}[j][1]")};
    sum_terms{tag}(nearest, COEFFICIENTS{tag}, anchors);"""
    if fit.untrusted is not None:
        yield f"""    /* Its terms of high degree are extrapolated from inside. */
    for (int steps = 0; steps < {len(FROM_INSIDE)}; steps++) {{
        const double weights[] = {{{", ".join(map(repr, FROM_INSIDE))}}};
        double inside[{n_inputs}], high[{fit.n_polynomials}];
        {each_input} {{
            double longest = (BOX{tag}[j][1] - BOX{tag}[j][0]) / 2;
            inside[j] = nearest[j] - steps * {clipped("x[j] - nearest[j]", "-longest", "longest")};
        }}
        sum_terms{tag}(inside, HIGH{tag}, high);
        {each_sum} {{
            sums[k] += weights[steps] * high[k];
            if (steps == 0) anchors[k] += high[k];
        }}
    }}"""
    yield f"""    {each_sum} {{
        double anchor = {clipped("anchors[k]", f"REACH{tag}[k][0]", f"REACH{tag}[k][1]")};
        double step = isnan(sums[k]) ? 0.0 : sums[k] - anchor, half = REACH{tag}[k][2];
        sums[k] = anchor + {levelled("step", "half")};
    }}"""


def _predict(program: Program) -> Iterator[str]:
    yield "void predict(const double *x, double *y)\n{"
    yield "    double sums[N_POLYNOMIALS], invalid = 0.0;"
    for j, levels in levels_of(program.contents.marginals).items():
        is_code = f"x[{j}] >= 0 && x[{j}] < {len(levels)} && x[{j}] == floor(x[{j}])"
        yield f"    if (!({is_code})) invalid = NAN; /* no such level */"
    start = 0
    for fit in program.fits:
        yield f"    invalid += polynomials{fit.tag}(x, sums + {start});"
        start += fit.n_polynomials
    yield "    for (long i = 0; i < N_OUTPUTS; i++) {"
    if program.summands:
        yield "        double part;\n        y[i] = 0.0;"
    else:
        yield "        y[i] = sums[i];"
    for summand in program.summands:
        table = f"MIXTURE{summand.tag}[i]"
        ends = f"BOUNDS{summand.tag}[i][0]", f"BOUNDS{summand.tag}[i][1]"
        yield f"        part = {table}[0];"
        yield f"        for (long k = 0; k < {summand.stop - summand.start}; k++)"
        yield f"            part += {table}[k + 1] * sums[{summand.start} + k];"
        yield f"        y[i] += {'part' if summand.bounds is None else clipped('part', *ends)};"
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
    inputs = [feature for fit in program.fits for feature in fit.inputs]
    if any(feature.pieces for feature in inputs):
        lines.append(_PIECEWISE)
    if inputs:
        lines.append(_RECUR)
    for fit in program.fits:
        lines += [*_sums(fit), *_polynomials(fit)]
    return "\n".join([*lines, *_predict(program), ""]).encode("ascii")
