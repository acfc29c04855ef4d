"""The one routine in which held-out runs set the size of an error model."""

import numpy as np
from scipy.special import ndtri

from .._linalg.scaling import norms
from .._types import Floats

# Held-out residuals understate noise by about this factor, as they also chose the fit.
_OPTIMISM_OF_NOISE = 1.1
# They understate a lack of fit by more, as it lies in a few places that the runs may miss.
_OPTIMISM_OF_MISFIT = 1.35
# Few residuals tell the size poorly, so it grows by this number over that of the runs.
_FEW_RUNS = 2
# The share of the runs that an interval is meant to hold.
_LEVEL = 0.9


def size_of(ratios: Floats, noise_share: float) -> Floats:
    """Return the factor on the error, given each column's residuals over their expected sizes.

    Their root mean square heeds a few outliers too much, and their 90% quantile too little, so this
    takes the geometric mean. A run with no residual at all lies on a bound, and says nothing.
    """
    counts = np.count_nonzero(ratios, axis=0)
    by_squares = norms(ratios, 0) / np.sqrt(counts)
    sizes = np.where(ratios == 0, np.nan, np.abs(ratios))
    by_quantile = np.nanquantile(sizes, _LEVEL, axis=0) / ndtri((1 + _LEVEL) / 2)
    optimism = noise_share * _OPTIMISM_OF_NOISE + (1 - noise_share) * _OPTIMISM_OF_MISFIT
    return np.sqrt(by_squares) * np.sqrt(by_quantile) * optimism * (1 + _FEW_RUNS / counts)
