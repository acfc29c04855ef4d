"""Array aliases for annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose or mistake the element type through many functions. So `Floats` and `Ints`
# tell it to the reader, but not to the type checker.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
