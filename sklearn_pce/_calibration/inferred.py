"""Say what was inferred about the errors, and what the data cannot tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._linalg.scaling import root_mean_squares
from .._types import Floats
from .likelihood import NOISE, SURROGATE
from .mixture import Inference, Mixture

# A size is undetermined if its 90% interval spans a larger factor than this.
_UNDETERMINED_RATIO = 10.0
# A size below this share of the outputs' spread is at the lower end of its prior.
_NEGLIGIBLE_FACTOR = 2e-5
# Without repeats, a size is only a guess if the surrogate's error is this many times as large.
_DOMINANT_RATIO = 3.0
# The levels of up to this many outputs are listed one by one.
_MOST_LISTED = 8


def on_inferred(
    mixture: Mixture,
    inference: Inference,
    outputs: Sequence[str],
    residuals: Floats,
    has_repeats: bool,
) -> Iterator[str]:
    """`outputs` names each measurement's output, and `residuals` are those of the best fit."""
    likelihood = inference.leading
    low, median, high, most = inference.quantiles(inference.factors, [0.05, 0.5, 0.95, 0.99])
    sizes = likelihood.sizes(median)
    what = likelihood.scaled
    if what != NOISE and NOISE in likelihood.inferred:
        yield _on_size(NOISE, sizes[NOISE], outputs, likelihood.has_levels)
    # The inferred error is as large as the surrogate's at this factor.
    parity = np.sqrt(np.trace(likelihood.sources[SURROGATE]) / np.trace(likelihood.sources[what]))
    limit = _rounded(root_mean_squares(likelihood.sizes(most)[what]))
    miss = f"The best fit misses by {_rounded(root_mean_squares(residuals))}, in root mean square."
    is_negligible = median < _NEGLIGIBLE_FACTOR
    is_undetermined = high > _UNDETERMINED_RATIO * low
    if (is_negligible or is_undetermined) and parity > low:
        problem = f"The data cannot tell the {what} from the surrogate's error"
        yield f"{problem}: it may be anything up to about {limit}. {miss}"
    elif is_negligible:
        yield f"The measurements show no {what}: it is below about {limit}."
    elif is_undetermined:
        problem = f"The measurements are too few to tell the size of the {what}"
        yield f"{problem}: it may be anything up to about {limit}. {miss}"
    else:
        yield _on_size(what, sizes[what], outputs, likelihood.has_levels and what == NOISE)
        if mixture.axis_name:
            yield _on_drift(mixture, inference)
        if parity > _DOMINANT_RATIO * median and not (what == NOISE and has_repeats):
            problem = f"The data cannot tell the {what} well from the surrogate's error"
            yield f"{problem}, which is much larger. {miss}"


def _on_size(what: str, sizes: Floats, outputs: Sequence[str], has_levels: bool) -> str:
    if has_levels:
        return f"The {what} was inferred for each output: {_by_output(outputs, sizes)}."
    size = _rounded(root_mean_squares(sizes))
    shape = ", in proportion to each output's spread" if np.ptp(sizes) else ""
    return f"The {what} was inferred: a standard deviation of {size}{shape}."


def _by_output(outputs: Sequence[str], sizes: Floats) -> str:
    levels = dict(zip(outputs, sizes.tolist(), strict=True))
    if len(levels) > _MOST_LISTED:
        return f"standard deviations from {_rounded(sizes.min())} to {_rounded(sizes.max())}"
    listed = ", ".join(f"{_rounded(size)} for {name!r}" for name, size in levels.items())
    return f"standard deviations of {listed}"


def _on_drift(mixture: Mixture, inference: Inference) -> str:
    low, median, high = inference.quantiles(inference.lengths, [0.05, 0.5, 0.95])
    if not median:
        return f"It shows no clear drift along {mixture.axis_name}."
    # Each length that was tried stands for those up to halfway to its neighbours.
    margin = mixture.length_ratio**0.5
    return (
        f"It drifts along {mixture.axis_name}, with a correlation length of about "
        f"{_rounded(median)} ({_rounded(low / margin)} to {_rounded(high * margin)})."
    )


def _rounded(value: float | Floats) -> str:
    """Give two digits, without an exponent for a number of ordinary size."""
    return f"{float(f'{value:.2g}'):g}"
