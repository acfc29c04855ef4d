"""The fine model as a function of X, before it is expanded."""

from typing import Any

import numpy as np

from ..._basis.standardiser import Standardiser
from ..._expansion.data import Contents
from ..._expansion.expansion import contents_of
from ..._linalg.scaling import root_mean_squares, standard_deviations
from ..._methods.blend.processes import Features
from ..._runs.runs import Runs
from ..._types import Floats
from ..field.regressor import FieldPCERegressor
from ..validation import TrainingData
from .alone import fit_alone
from .coarse import Coarse
from .correction import Correction


class Teacher:
    """Weighs the corrected coarse model against `alone`, which it fits with the `arguments`.

    A field is corrected as a whole, and other outputs one by one. Arrays have a column for each.
    """

    # Gives the `coordinates` of a coarse function after the fit, so that it is not called again.
    stand_in: Contents | None = None

    def __init__(
        self,
        coarse: Coarse,
        alone: Any,
        data: TrainingData,
        runs: Runs,
        probes: Floats,
        arguments: dict[str, Any],
    ) -> None:
        self.coarse = coarse
        self.probes = probes
        self.is_field = isinstance(alone, FieldPCERegressor)
        self._features = Features.of(runs)
        Y = data.means
        self._standardise = Standardiser(
            runs.marginals, data.inputs.names, np.arange(len(runs.caps))
        )
        spreads = standard_deviations(Y)
        self.varies = spreads > 1e-13 * np.abs(Y).max(axis=0)
        self.units = np.where(self.varies & alone._has_own_units, spreads, spreads.max() or 1)
        self.residuals_alone = fit_alone(alone, data, runs, arguments)
        self.alone = contents_of(alone.expansion_)
        self._groups = (
            [slice(None)] if self.is_field else [slice(k, k + 1) for k in range(len(spreads))]
        )
        coarse_at_runs = coarse(data.rows.X)
        coarse_at_probes = coarse(probes)
        known = Y, coarse_at_runs, coarse_at_probes, self.residuals_alone
        self._corrections = []
        self.residuals = np.empty(Y.shape)
        self.shares, self.slopes = np.empty((2, len(spreads)))
        z = self._standardise(probes)
        for own in self._groups:
            y, at_runs, elsewhere, other = (values[:, own] / self.units[own] for values in known)
            correction = Correction.of(runs, y, at_runs, z, elsewhere)
            self._corrections.append(correction)
            self.shares[own] = share = correction.share(other, runs.weights)
            self.slopes[own] = share * correction.slope
            mixed = share * correction.residuals + (1 - share) * other
            self.residuals[:, own] = mixed * self.units[own]
        self.at_runs = self(data.rows.X, coarse_at_runs)
        self.at_probes = self(probes, coarse_at_probes)
        deviations = self._each(Correction.deviations, probes, self.coordinates(coarse_at_probes))
        # The links' own standard deviation, over the inputs' distribution.
        self.believed = root_mean_squares(deviations) + 1e-16 * self.units

    def coordinates(self, coarse: Floats) -> Floats:
        """Return all that the corrections see of the coarse outputs."""
        scaled = coarse / self.units
        pairs = zip(self._corrections, self._groups, strict=True)
        return np.hstack([one.coordinates(scaled[:, columns]) for one, columns in pairs])

    def _each(self, what: Any, X: Floats, coordinates: Floats) -> Floats:
        features = self._features(self._standardise(X))
        pairs = zip(self._corrections, self._groups, strict=True)
        each = [what(one, features, coordinates[:, columns]) for one, columns in pairs]
        return np.hstack(each) * self.units

    def __call__(self, X: Floats, coarse: Floats) -> Floats:
        """Polynomials enter before they level off, so that they carry over exactly."""
        fitted = self.coarse.polynomial
        values = self.slopes * (fitted.finished(fitted.series(X)) if fitted else coarse)
        values += self.shares * self._each(Correction.added, X, self.coordinates(coarse))
        return values + (1 - self.shares) * self.alone.mixed(self.alone.series(X))

    def deviations(self, X: Floats) -> Floats:
        if self.stand_in:
            coordinates = self.stand_in.polynomials_at(X)
        else:
            coordinates = self.coordinates(self.coarse(X))
        return self._each(Correction.deviations, X, coordinates)

    @property
    def inherited(self) -> Floats:
        """The coarse surrogate's own error, as far as it is known and is passed on."""
        errors = self.coarse.contents.errors() if self.coarse.contents else None
        return np.abs(self.slopes) * (0 if errors is None else errors)

    def with_inherited(self, seen: Floats) -> Floats:
        """Fine runs show that error too, unless they lie on its runs: the smaller counts half."""
        inherited = self.inherited
        return np.hypot(np.maximum(seen, inherited), np.minimum(seen, inherited) / 2**0.5)
