"""Stationary kernels (Rasmussen and Williams, 2006, chapter 4)."""

import numpy as np

from .._types import Floats

# A kernel's order is twice the smoothness of a Matern kernel.
MATERN_3_2 = 3.0
MATERN_5_2 = 5.0
SQUARED_EXPONENTIAL = np.inf
# Beyond this exponent a kernel is zero for all purposes, and subnormal numbers would slow it down.
_FAR_EXPONENT = 200.0


def exponents_between(a: Floats, b: Floats) -> Floats:
    """Return minus half the squared distance between each row of `a` and each row of `b`."""
    exponents = a @ b.mT
    exponents -= np.vecdot(a, a)[..., None] / 2
    exponents -= np.vecdot(b, b)[..., None, :] / 2
    return exponents


def correlation(order: float, exponents: Floats, slopes: Floats | None = None) -> Floats:
    """Return the kernel, overwriting `exponents`. Any `slopes` get its derivative along those."""
    if order == SQUARED_EXPONENTIAL:
        values = np.exp(np.clip(exponents, -_FAR_EXPONENT, 0, out=exponents), out=exponents)
        if slopes is not None:
            slopes[:] = values
        return values
    exponents *= -2 * order
    squares = np.clip(exponents, 0, _FAR_EXPONENT**2, out=exponents)
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    distances += 1
    if order == MATERN_3_2:
        if slopes is not None:
            np.multiply(3, decay, out=slopes)
        return distances * decay
    if slopes is not None:
        np.multiply(5 / 3 * distances, decay, out=slopes)
    return (distances + squares / 3) * decay
