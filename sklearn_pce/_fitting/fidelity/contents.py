"""Write the result of two fidelities as the contents of an expansion."""

from collections.abc import Iterator

import numpy as np

from ..._ensemble.member import Polynomials
from ..._errors.held_out import HeldOut, kept_rows
from ..._expansion.data import Contents
from ..._expansion.loadings import Loadings
from ..._expansion.reach import Extent, reach_of, trusted_degree
from ..._expansion.region import column_ranges
from ..._linalg.scaling import root_mean_squares
from ..._marginals.marginal import default_names, parts
from ..._marginals.resolve import notes_on_contradictions
from ..._methods.fidelity.method import FidelityFit, sizes_of, with_inherited
from ..._notes import ANALYSIS, FIT, Note
from ..._runs.runs import Runs
from ..._types import Floats
from ..dropped import with_dropped_patterns
from ..training_data import TrainingData

# A projection that loses less than this share of a standard deviation gets no warning.
_NOTABLE_LOSS = 0.02
# A few runs may understate the error, so it is multiplied by this when it sets the reach.
_ERROR_MARGIN = 3


def contents_of_fit(
    fit: FidelityFit, data: TrainingData, runs: Runs, coarse: Contents | None, is_field: bool
) -> Contents:
    names = data.inputs.names
    output_names = data.output_names
    if coarse:
        names = coarse.names if names == default_names(len(names)) else names
        output_names = output_names or coarse.output_names
    # Ranges come from the held-out runs, so those are moved to show the inherited error as well.
    sizes = sizes_of(fit.residuals)
    widened = fit.residuals * (with_inherited(sizes, fit.inherited_errors) / (sizes + 1e-200))
    predicted = data.means - fit.residuals
    observed = predicted + widened
    values = fit.values
    components = fit.components
    terms = fit.polynomials.terms
    coef = fit.polynomials.coef
    loadings = None
    if is_field:
        matrix = components.loadings
        lost = np.zeros(len(matrix))
        loadings = Loadings(matrix if data.y.ndim > 1 else matrix[0], components.mean, lost)
        observed, predicted, values = map(components.scores, (observed, predicted, values))
    else:
        coef = components.loadings @ coef + np.outer(components.mean, terms.n_active == 0)
    # The coarse model vouches for the inputs that it covers.
    covered = np.transpose(coarse.extent.inputs) if coarse and coarse.extent else fit.probes
    covered = np.vstack([data.rows.X, covered])
    errors = sizes_of(observed - predicted)
    repeats = components.scores(data.Y) if is_field else data.Y
    scatter = data.rows.scatter(repeats) ** 0.5
    held_out = HeldOut.of(data.rows.X, data.rows.weights, observed, predicted, scatter, False)
    contents = Contents(
        tuple(runs.marginals),
        names,
        terms,
        coef if is_field else coef.reshape(*data.y.shape[1:], -1),
        runs.copula,
        output_names=output_names,
        extent=_extent(runs, Polynomials(terms, coef), covered, values, errors),
        notes=tuple(_notes(fit, data, runs, coarse)),
        held_out=held_out,
        loadings=loadings,
        bounds=data.bounds or None,
        labels=data.labels,
    )
    if not is_field:
        return contents
    remainder = widened[kept_rows(predicted)]
    remainder -= remainder / components.units @ components.vectors.T @ components.loadings.T
    return with_dropped_patterns(contents, remainder, components.units)


def _extent(
    runs: Runs, polynomials: Polynomials, X: Floats, values: Floats, errors: Floats
) -> Extent:
    ranges = column_ranges(X)
    pairs = zip(runs.marginals, ranges.T, strict=True)
    z = np.array([parts(marginal).variable(x) for marginal, x in pairs])
    degrees = []
    outputs = []
    for coef, y, error in zip(polynomials.coef, values.T, errors.tolist(), strict=True):
        degrees.append(trusted_degree(runs.marginals, polynomials.terms, coef, error, z))
        reach = reach_of(y, _ERROR_MARGIN * error / (np.ptp(y) or np.inf))
        outputs.append((float(y.min()), float(y.max()), reach))
    inputs = tuple(zip(*ranges.tolist(), strict=True))
    return Extent(inputs, tuple(outputs), runs.is_observational, tuple(degrees))


def _notes(
    fit: FidelityFit, data: TrainingData, runs: Runs, coarse: Contents | None
) -> Iterator[Note]:
    yield from data.notes
    # A marginal that was inferred from the coarse runs is no declaration.
    declared = [None if marginal.inferred else marginal for marginal in runs.marginals]
    yield from notes_on_contradictions(declared, runs.marginals, data.inputs.names, data.rows.X)
    if coarse and coarse.copula == runs.copula:
        yield from (note for note in coarse.notes if note.when == (ANALYSIS,))
    units = fit.components.units
    loss = float(root_mean_squares(fit.lost / units))
    error = float(root_mean_squares(sizes_of(fit.residuals_unprojected) / units))
    if loss > max(error, _NOTABLE_LOSS):
        text = (
            f"Polynomials follow the corrected coarse model only to {loss:.2g} of the output's "
            "standard deviation, which is most of the error. It may have jumps or sharp peaks."
        )
        yield Note(text, (FIT,))
