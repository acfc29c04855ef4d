"""Convert any form of `random_state` to what NumPy, SciPy or scikit-learn needs."""

from numbers import Integral
from typing import Any

import numpy as np


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31, size=4)
    return np.random.default_rng(random_state)


def spawnable(random_state: Any) -> np.random.Generator:
    """Return a generator for SciPy's quasi-Monte Carlo engines.

    They read only a generator's seed, not its state. So a user's generator seeds a new one here.
    """
    rng = generator(random_state)
    is_stream = isinstance(random_state, np.random.Generator | np.random.BitGenerator)
    return np.random.default_rng(rng.integers(2**63, size=4)) if is_stream else rng


def for_scikit_learn(random_state: Any) -> Any:
    """Return a `random_state` that scikit-learn accepts, which a NumPy `Generator` is not."""
    if random_state is None or isinstance(random_state, Integral | np.random.RandomState):
        return random_state
    return int(generator(random_state).integers(2**32))


def seed_of(random_state: Any) -> int:
    """Return one integer, for a stream that must be started more than once."""
    return int(generator(random_state).integers(2**63))
