"""Write a function of the inputs and the coarse model as one expansion in the inputs alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svd

from ..._basis.basis import row_blocks
from ..._expansion.data import Contents
from ..._expansion.held_out import HeldOut
from ..._expansion.loadings import Loadings
from ..._expansion.reach import Extent, reach_of, trusted_degree
from ..._expansion.region import column_ranges
from ..._indices.index_set import IndexSet
from ..._indices.truncation import Truncation, degree_nearest
from ..._linalg.scaling import root_mean_squares
from ..._marginals.marginal import default_names, parts
from ..._marginals.resolve import notes_on_contradictions
from ..._methods.projection import project
from ..._notes import ANALYSIS, FIT, Note
from ..._runs.runs import Runs
from ..._types import Floats
from ..validation import TrainingData
from .teacher import Teacher

_MOST_COMPONENTS = 64
_LOST = 0.05  # of the error may be lost in each of two steps; so few runs often overstate that
_FIRST_TERMS = 200
_STAND_IN_ERROR = 0.002  # of a standard deviation; error bars hardly notice so little
_NOTABLE = 0.02  # a smaller loss is not worth a warning
_SINGLE_PRECISION = 1e-6  # a smaller tolerance than this share of the output takes a second pass


@dataclass(frozen=True, eq=False)
class Frame:
    """Outputs are `offsets` + polynomials @ `vectors` * `units`; the vectors are orthonormal."""

    offsets: Floats
    units: Floats
    vectors: Floats

    @classmethod
    def of_outputs(cls, values: Floats, units: Floats, errors: Floats) -> "Frame":
        return cls(values.mean(axis=0), units, np.eye(len(units)))

    @classmethod
    def of_a_field(cls, values: Floats, units: Floats, errors: Floats) -> "Frame":
        """Keep the principal components of these values that stand out of the error."""
        offsets = values[0] + (values - values[0]).mean(axis=0)
        _, sizes, vectors = svd(
            (values - offsets) / units / len(values) ** 0.5, full_matrices=False
        )
        allowed = max(_LOST**2 * np.square(errors / units).sum(), 1e-24 * sizes[0] ** 2)
        count = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > allowed)
        return cls(
            offsets,
            units,
            vectors[: np.clip(count, 1, _MOST_COMPONENTS)] * (np.ptp(values, axis=0) > 0),
        )

    def scores(self, values: Floats) -> Floats:
        return (values - self.offsets) / self.units @ self.vectors.T

    @property
    def loading_table(self) -> Floats:
        return np.ascontiguousarray((self.vectors * self.units).T)


def _low_degrees(runs: Runs) -> IndexSet:
    limit = 10 * _FIRST_TERMS + len(runs.caps)
    first = Truncation(runs.caps, degree_nearest(runs.caps, _FIRST_TERMS, limit)).build(limit)
    return runs.admit(first, limit).union()


def _known_part(frame: Frame, runs: Runs, teacher: Teacher) -> tuple[IndexSet, Floats]:
    """Add up the polynomials that are in the variables of `runs`, with room for low degrees."""
    given = (teacher.alone, 1 - teacher.shares), (teacher.coarse.polynomial, teacher.slopes)
    known = [
        (own, factors) for own, factors in given if own and own.marginals == tuple(runs.marginals)
    ]
    terms = _low_degrees(runs).union(*(own.terms for own, _ in known))
    coef = np.zeros((len(frame.vectors), len(terms)))
    coef[:, 0] = frame.scores(0 * frame.offsets)
    for own, factors in known:
        matrix = frame.vectors * factors / frame.units
        if own.loadings:
            coef[:, 0] += matrix @ own.loadings.offsets
            matrix = matrix @ own.loadings.matrix
        coef[:, terms.find(own.terms.keys)] += matrix @ own.polynomials
    return terms, coef


def _projected(
    teacher: Teacher, frame: Frame, runs: Runs, points: tuple[Floats, Floats], errors: Floats
) -> tuple[IndexSet, Floats]:
    X, z = points
    found = np.empty((0, len(frame.vectors)))
    coordinates = []

    def scores(start: int, stop: int) -> Floats:
        nonlocal found
        new = X[len(found) : stop]
        for block in row_blocks(len(new), len(frame.units), 2**22):
            coarse = teacher.coarse(new[block])
            coordinates.append(teacher.coordinates(coarse))
            found = np.vstack([found, frame.scores(teacher(new[block], coarse))])
        return found[start:stop]

    tolerance = max(_LOST * float(np.linalg.norm(errors / frame.units)), 1e-11)
    near = _known_part(frame, runs, teacher)
    terms, coef = project(scores, runs, z, near, max(tolerance, _SINGLE_PRECISION))
    if tolerance < _SINGLE_PRECISION:
        terms, coef = project(scores, runs, z, (terms, coef), tolerance)
    if not teacher.coarse.contents:
        teacher.stand_in = _stand_in(runs, X[: len(found)], z, np.vstack(coordinates))
    order = np.argsort(sizes := np.square(coef).sum(axis=0))
    kept = np.union1d(order[np.cumsum(sizes[order]) > (tolerance / 100) ** 2], 0)
    return terms[kept], coef[:, kept]


def _stand_in(runs: Runs, X: Floats, z: Floats, values: Floats) -> Contents:
    """Expand standardised values of the coarse function, at the points where those are known."""
    terms = _low_degrees(runs)
    start = terms, np.zeros((values.shape[1], len(terms)))
    terms, coef = project(
        lambda first, last: values[first:last], runs, z[:, : len(X)], start, _STAND_IN_ERROR
    )
    extent = _extent_of(runs, terms, coef, X, values, np.full(len(coef), _STAND_IN_ERROR))
    names = default_names(X.shape[1])
    return Contents(tuple(runs.marginals), names, terms, coef, extent=extent)


def _sizes(residuals: Floats) -> Floats:
    return root_mean_squares(residuals[np.isfinite(residuals[:, 0])])


def expanded(
    teacher: Teacher, data: TrainingData, runs: Runs, points: tuple[Floats, Floats]
) -> tuple[Contents, Floats, Floats]:
    """Return the expansion, its held-out residuals, and the size of what expanding has lost."""
    X = np.vstack([data.rows.X, teacher.probes])
    coarse = teacher.coarse.contents
    values = np.vstack([teacher.at_runs, teacher.at_probes])
    errors = teacher.with_inherited(np.minimum(_sizes(teacher.residuals), teacher.believed))
    frame = (Frame.of_a_field if teacher.is_field else Frame.of_outputs)(
        values, teacher.units, errors
    )
    names = data.inputs.names
    outputs = data.output_names
    if coarse:
        names = coarse.names if names == default_names(len(names)) else names
        outputs = outputs or coarse.output_names
    terms, coef = _projected(teacher, frame, runs, points, errors)
    contents = Contents(tuple(runs.marginals), names, terms, coef, runs.copula)
    misses = contents.series(X) @ frame.loading_table.T + frame.offsets - values
    residuals = teacher.residuals - misses[: len(data.means)]
    lost = _sizes(misses)
    notes = tuple(
        _notes(teacher, data, runs, lost / frame.units, _sizes(teacher.residuals) / frame.units)
    )
    widened = residuals * (teacher.with_inherited(seen := _sizes(residuals)) / (seen + 1e-200))
    predicted = data.means - residuals
    known = [predicted + widened, predicted, values]
    if teacher.is_field:
        outside = _sizes(widened - widened / frame.units @ frame.vectors.T @ frame.loading_table.T)
        loading_table = frame.loading_table if data.y.ndim > 1 else frame.loading_table[0]
        contents = replace(contents, loadings=Loadings(loading_table, frame.offsets, outside))
        known = list(map(frame.scores, known))
    else:
        coef = frame.loading_table @ coef + np.outer(frame.offsets, terms.n_active == 0)
        contents = replace(contents, coefficients=coef.reshape(*data.y.shape[1:], -1))
    # The coarse model vouches for the inputs that it covers.
    covered = np.transpose(coarse.extent.inputs) if coarse and coarse.extent else teacher.probes
    covered = np.vstack([data.rows.X, covered])
    errors = _sizes(known[0] - known[1])
    extent = _extent_of(runs, terms, contents.polynomials, covered, known[2], errors)
    held_out = HeldOut.of(known[0], known[1], is_sample=False)
    contents = replace(
        contents, output_names=outputs, extent=extent, notes=notes, held_out=held_out
    )
    return replace(contents, bounds=data.bounds or None, labels=data.labels), residuals, lost


def _extent_of(
    runs: Runs, terms: IndexSet, coef: Floats, X: Floats, values: Floats, errors: Floats
) -> Extent:
    ranges = column_ranges(X)
    inputs = tuple(zip(*ranges.tolist(), strict=True))
    z = np.array([parts(m).variable(x) for m, x in zip(runs.marginals, ranges.T, strict=True)])
    pairs = zip(coef, errors.tolist(), strict=True)
    degrees = tuple(trusted_degree(runs.marginals, terms, row, error, z) for row, error in pairs)
    outputs = [
        (float(y.min()), float(y.max()), reach_of(y, 3 * error / (np.ptp(y) or np.inf)))
        for y, error in zip(values.T, errors, strict=True)
    ]
    return Extent(inputs, tuple(outputs), runs.is_observational, degrees)


def _notes(
    teacher: Teacher, data: TrainingData, runs: Runs, lost: Floats, errors: Floats
) -> Iterator[Note]:
    yield from data.notes
    # A marginal that was inferred from the coarse runs is no declaration.
    declared = [None if m.inferred else m for m in runs.marginals]
    yield from notes_on_contradictions(declared, runs.marginals, data.inputs.names, data.rows.X)
    if (coarse := teacher.coarse.contents) and coarse.copula == runs.copula:
        yield from (note for note in coarse.notes if note.when == (ANALYSIS,))
    if (size := float(np.sqrt(np.mean(np.square(lost))))) > max(
        np.sqrt(np.mean(np.square(errors))), _NOTABLE
    ):
        text = (
            f"Polynomials follow the corrected coarse model only to {size:.2g} of the output's "
            "standard deviation, which is most of the error. It may have jumps or sharp peaks."
        )
        yield Note(text, (FIT,))
