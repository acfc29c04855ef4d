"""Array aliases for annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose or mistake the element type through many functions, so these two say it to
# the reader only.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
