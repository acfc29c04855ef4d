"""The standard deviation of a new run, for a regressor's outputs and for a field."""

from dataclasses import dataclass

import numpy as np

from .._expansion.data import Contents
from .._expansion.estimate import NORMAL_90
from .._expansion.posterior import Posterior
from .._linalg.scaling import norms
from .._methods.choice import with_posterior
from .._plain_data import storable
from .._runs.rows import DistinctRows
from .._types import Floats
from .fitted import FittedOutput

# A field keeps the posteriors of this many of its worst components. More would only cost time.
_N_POSTERIORS = 3
# At most this many of its columns set the scale of the error bars, to bound the memory.
_MOST_COLUMNS = 2000


@storable("error bars")
@dataclass(frozen=True, eq=False)
class ErrorBars:
    posteriors: list[Posterior | None]  # of each polynomial

    def known_posteriors(self, purpose: str) -> dict[int, Posterior]:
        """Return them by polynomial, or say that `purpose` needs another solver."""
        known = {k: posterior for k, posterior in enumerate(self.posteriors) if posterior}
        if not known:
            solvers = " or ".join(f"solver={name!r}" for name in with_posterior())
            raise ValueError(f"{purpose} needs a model fitted with {solvers}.")
        return known

    def deviations(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        """Return those of the outputs before any clipping, given the polynomials' values at X."""
        self.known_posteriors("return_std")
        return contents.deviations(self.posteriors, X, values)


@storable("field error bars")
@dataclass(frozen=True, eq=False)
class FieldErrorBars(ErrorBars):
    """The posteriors say at which inputs a field errs more, and its residuals say how much."""

    components: list[int]  # those that have a posterior
    dropped: float  # what the components that were not fitted lose, wherever the inputs are
    widths: Floats  # of each column

    @classmethod
    def of(
        cls,
        rows: DistinctRows,
        fitted: list[FittedOutput],
        residuals: Floats,
        units: Floats,
        optimism: float,
    ) -> "FieldErrorBars":
        """Cover 90% of the held-out `residuals`, with the fits' part scaled by `optimism`."""
        known = [k for k, output in enumerate(fitted) if output.posterior]
        worst = sorted(known, key=lambda k: -fitted[k].cv_error)[:_N_POSTERIORS]
        errors = rows.sizes(residuals)
        of_fits = sum(output.cv_error for output in fitted) + 1e-300
        dropped = float(np.sqrt(max(np.square(errors / units).sum() - of_fits, 0)))
        optimism = np.sqrt((optimism**2 * of_fits + dropped**2) / (of_fits + dropped**2))
        expected = [np.full(len(rows.X), dropped), *(fitted[k].held_out_deviations for k in worst)]
        by_run = rows.to_all(norms(np.array(expected), 0) + 1e-300)
        columns = np.flatnonzero(errors)[:: 1 + len(errors) // _MOST_COLUMNS]
        ratios = np.abs(residuals[:, columns]) / errors[columns] / by_run[:, None]
        ratios = ratios[np.isfinite(ratios)]
        factor = optimism * np.quantile(ratios, 0.9) / NORMAL_90 if len(ratios) else 1
        posteriors = [output.posterior if k in worst else None for k, output in enumerate(fitted)]
        return cls(posteriors, worst, dropped, factor * errors)

    def deviations(self, contents: Contents, X: Floats, values: Floats) -> Floats:
        of_components = super().deviations(contents, X, values)
        by_row = np.hypot(norms(of_components[:, self.components], 1), self.dropped)
        return np.outer(by_row, self.widths)
