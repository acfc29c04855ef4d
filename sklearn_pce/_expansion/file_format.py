"""The JSON format of a saved expansion; docs/saving.md describes it."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import stats

from .._indices.index_set import RADIX, IndexSet
from .._marginals import variables
from .._marginals.copula import check_pairs
from .._marginals.laws import AtomLaw, CategoricalLaw, Law, Level, NamedLaw, TabulatedLaw
from .._marginals.marginal import Marginal, parts
from .._marginals.polynomials import (
    FREE_DEGREE,
    MAX_CLASSICAL_DEGREE,
    Polynomials,
)
from .._types import Floats
from .contents import Contents
from .reach import Extent

FORMAT, VERSION = "sklearn_pce.expansion", 5
_KINDS = {
    NamedLaw: "scipy",
    AtomLaw: "atoms",
    TabulatedLaw: "table",
    CategoricalLaw: "levels",
    variables.LevelVariable: "level",
    variables.AffineVariable: "affine",
    variables.LogVariable: "log",
    variables.ScoreVariable: "normal_score",
    variables.CdfVariable: "cdf",
    variables.BentVariable: "bent",
    variables.RankVariable: "rank",
}
_ADDED = {"caveats": 3, "noise_shares": 3, "correlation": 4, "output_names": 4}  # in that version
_RENAMED = {"trapz": "trapezoid"}  # names that later releases of SciPy dropped
_MOST_FACTORS = 50_000_000  # terms times the inputs in the longest one: 200 MB
_N_SHAPES = {"legendre": 0, "hermite": 0, "laguerre": 1, "jacobi": 2, "numerical": 0}


def to_document(contents: Contents) -> dict[str, Any]:
    def tagged(part: Any) -> dict[str, Any]:
        fields = {key: value for key, value in vars(part).items() if key != "law"}
        if isinstance(part, NamedLaw):  # JSON has no infinity
            fields["shapes"] = [
                shape if np.isfinite(shape) else str(shape) for shape in part.shapes
            ]
        return {"kind": _KINDS[type(part)], **fields}

    inputs = [
        {
            "name": name,
            "inferred": marginal.inferred,
            "chosen": parts(marginal).chosen,
            "law": tagged(parts(marginal).law),
            "variable": tagged(parts(marginal).variable),
            "polynomials": asdict(parts(marginal).polynomials),
        }
        for name, marginal in zip(contents.names, contents.marginals, strict=True)
    ]
    terms = [[divmod(f, RADIX) for f in term if f] for term in contents.terms.factors.tolist()]
    return {
        "format": FORMAT,
        "version": VERSION,
        "inputs": inputs,
        "terms": terms,
        "coefficients": contents.coefficients.tolist(),
        "correlated": contents.correlated,
        "caveats": contents.caveats,
        "noise_shares": contents.noise_shares,
        "correlation": contents.copula,
        "output_names": contents.output_names,
        "extent": contents.extent and asdict(contents.extent),
    }


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _field(record: Any, key: str, kind: type) -> Any:
    _require(type(record) is dict, f"expected an object with the field {key!r}")
    _require(type(record[key]) is kind, f"{key!r} must be of type {kind.__name__}")
    return record[key]


def _as_number(value: Any, key: str) -> float:
    finite = type(value) in (int, float) and np.isfinite(float(value))
    _require(finite, f"{key!r} must be finite numbers")
    return float(value)


def _number(record: dict[str, Any], key: str) -> float:
    return _as_number(record[key], key)


def _optional(record: dict[str, Any], key: str) -> float | None:
    return None if record[key] is None else _number(record, key)


def _numbers(record: dict[str, Any], key: str) -> tuple[float, ...]:
    return tuple(_as_number(value, key) for value in _field(record, key, list))


def _increasing(record: dict[str, Any], key: str, least: int) -> tuple[float, ...]:
    values = _numbers(record, key)
    _require(len(values) >= least and (np.diff(values) > 0).all(), f"{key!r} must increase")
    return values


def _scale(record: dict[str, Any]) -> float:
    _require(_number(record, "scale") > 1e-300, "'scale' must be positive")
    return _number(record, "scale")


def _law(record: dict[str, Any]) -> Law:
    name, kind = _field(record, "name", str), _field(record, "kind", str)
    if kind in ("atoms", "levels"):
        values, masses = _increasing(record, "values", 1), _numbers(record, "probabilities")
        valid = len(masses) == len(values) and min(masses) >= 0 and abs(sum(masses) - 1) < 1e-9
        _require(valid, "'probabilities' must match 'values' and sum to one")
        if kind == "atoms":
            return AtomLaw(name, values, masses)
        levels = tuple(_field(record, "levels", list))
        valid = all(isinstance(level, Level) for level in levels) and values == tuple(
            range(len(set(levels)))
        )
        _require(valid and len(levels) == len(values), "'levels' must differ, and match 'values'")
        return CategoricalLaw(name, values, masses, levels)
    if kind == "table":
        values, scores = _increasing(record, "values", 2), _increasing(record, "scores", 2)
        _require(len(values) == len(scores), "'scores' must match 'values'")
        moments = _optional(record, "mean"), _optional(record, "deviation")
        return TabulatedLaw(name, values, scores, *moments)
    _require(kind == "scipy", f"unknown kind of law {kind!r}")
    # The name only ever selects among SciPy's distributions, never any other callable.
    name = name if hasattr(stats, name) else _RENAMED.get(name, name)
    generator: Any = vars(stats).get(name)
    known = isinstance(generator, stats.rv_continuous | stats.rv_discrete)
    _require(known, f"unknown distribution {name!r}")
    given = _field(record, "shapes", list)
    shapes = tuple(float(s) if s in ("inf", "-inf") else _as_number(s, "shapes") for s in given)
    law = NamedLaw(name, shapes, _number(record, "loc"), _scale(record))
    valid = len(law.shapes) == generator.numargs and not np.isnan(law.support()).any()
    _require(valid, f"invalid parameters for {name}")
    return law


def _variable(record: dict[str, Any], law: Law) -> variables.Variable:
    kind = _field(record, "kind", str)
    if isinstance(law, CategoricalLaw):
        _require(kind == "level", f"{kind!r} is no variable for levels")
        return variables.LevelVariable(len(law.levels), _number(record, "loc"), _scale(record))
    if kind in ("normal_score", "cdf") and not isinstance(law, AtomLaw) and not law.discrete:
        if kind == "normal_score":
            return variables.ScoreVariable(law)
        _require(_number(record, "width") >= 1, "'width' must be at least 1")
        return variables.CdfVariable(
            law, _number(record, "width"), _number(record, "loc"), _scale(record)
        )
    _require(kind in ("affine", "log", "bent", "rank"), f"{kind!r} is no variable for this law")
    loc, scale = _number(record, "loc"), _scale(record)
    if kind == "affine":
        return variables.AffineVariable(loc, scale)
    if kind == "bent":
        pole, edge = _number(record, "pole"), _number(record, "edge")
        _require(pole != edge, "'pole' and 'edge' must differ")
        return variables.BentVariable(pole, edge, loc, scale)
    if kind == "rank":
        centres, widths = _numbers(record, "centres"), _numbers(record, "widths")
        valid = len(centres) == len(widths) and min(widths, default=0) > 0
        _require(valid, "'widths' must be positive and match 'centres'")
        return variables.RankVariable(centres, widths, loc, scale)
    shift, floor = _number(record, "shift"), _optional(record, "floor")
    _require(floor is None or floor > shift, "'floor' must exceed 'shift'")
    return variables.LogVariable(loc, scale, shift, floor)


def _polynomials(record: dict[str, Any]) -> Polynomials:
    family = _field(record, "family", str)
    shapes, a, b, ceilings = (_numbers(record, key) for key in ("shapes", "a", "b", "ceilings"))
    _require(_N_SHAPES.get(family) == len(shapes), f"unknown polynomials {family!r}{shapes}")
    valid = len(a) == len(b) <= MAX_CLASSICAL_DEGREE and min((*shapes, *b), default=1) > 0
    _require(valid, "invalid recurrence")
    polynomials = Polynomials(family, shapes, a, b, ceilings)
    if ceilings:
        valid = len(ceilings) == polynomials.max_degree - FREE_DEGREE and min(ceilings) > 0
        _require(valid, f"'ceilings' must be positive, one for each degree above {FREE_DEGREE}")
    return polynomials


def _marginal(record: dict[str, Any], version: int) -> Marginal:
    law = _law(_field(record, "law", dict))
    variable = _variable(_field(record, "variable", dict), law)
    # Version 1 had neither ceilings nor chosen variables.
    defaults: dict[str, Any] = {"ceilings": []} if version == 1 else {}
    polynomials = _polynomials(_field(record, "polynomials", dict) | defaults)
    is_complete = not isinstance(law, CategoricalLaw) or polynomials.max_degree < len(law.levels)
    _require(is_complete, "there are more polynomials than levels")
    chosen = version > 1 and _field(record, "chosen", bool)
    return Marginal(law, variable, polynomials, _field(record, "inferred", bool), chosen)


def _terms(terms: list[Any], marginals: tuple[Marginal, ...]) -> IndexSet:
    _require(terms and all(type(term) is list for term in terms), "'terms' must be lists")
    width = max(1, *map(len, terms))
    _require(width <= len(marginals), "a term has more factors than there are inputs")
    _require(len(terms) * width <= _MOST_FACTORS and all(terms[1:]), "'terms' is malformed")
    factors = np.zeros((len(terms), width), dtype=np.int32)
    for row, term in enumerate(terms):
        previous = -1
        for slot, (position, degree) in enumerate(term):
            valid = type(position) is type(degree) is int and previous < position < len(marginals)
            valid = valid and 0 < degree <= marginals[position].max_degree
            _require(valid, f"term {row} is invalid")
            factors[row, slot], previous = position * RADIX + degree, position
    return IndexSet(factors, len(marginals))


def _coefficients(values: list[Any]) -> Floats:
    if values and all(type(row) is list for row in values):
        _require(len(set(map(len, values))) == 1, "the rows of 'coefficients' differ in length")
        return np.array([[_as_number(value, "coefficients") for value in row] for row in values])
    return np.array([_as_number(value, "coefficients") for value in values])


def _correlated(pairs: list[Any], n_inputs: int) -> tuple[tuple[int, int, float], ...]:
    valid = all(type(k) is int and 0 <= k < n_inputs for i, j, _ in pairs for k in (i, j))
    _require(valid, "a correlation refers to an unknown input")
    return tuple((i, j, _as_number(r, "correlated")) for i, j, r in pairs)


def _extent(record: Any) -> Extent:
    inputs, outputs = (
        tuple(tuple(_as_number(value, key) for value in row) for row in _field(record, key, list))
        for key in ("inputs", "outputs")
    )
    valid = all(low <= high for low, high in inputs)
    valid &= all(low <= high and reach > 0 for low, high, reach in outputs)
    _require(valid, "'extent' must hold rising ranges, and a positive reach")
    return Extent(inputs, outputs, _field(record, "is_table", bool))  # type: ignore[arg-type]


def from_document(document: Any) -> Contents:
    is_ours = type(document) is dict and document.get("format") == FORMAT
    _require(is_ours, "it is not a saved expansion")
    version = _field(document, "version", int)
    _require(
        1 <= version <= VERSION,
        f"it has format version {version}, and this release reads versions 1 to {VERSION}; "
        "a file from a later release needs a later sklearn_pce",
    )
    document = document | {key: [] for key, since in _ADDED.items() if version < since}
    inputs = _field(document, "inputs", list)
    _require(inputs, "it has no inputs")
    marginals = tuple(_marginal(record, version) for record in inputs)
    names = tuple(_field(record, "name", str) for record in inputs)
    copula = _correlated(_field(document, "correlation", list), len(marginals))
    check_pairs(copula, names, marginals)
    return Contents(
        marginals,
        names,
        _terms(_field(document, "terms", list), marginals),
        _coefficients(_field(document, "coefficients", list)),
        _correlated(_field(document, "correlated", list), len(marginals)),
        tuple(map(str, _field(document, "caveats", list))),
        _numbers(document, "noise_shares"),
        copula,
        tuple(map(str, _field(document, "output_names", list))),
        None if version < 5 or document["extent"] is None else _extent(document["extent"]),
    )
