"""These are names for the array types that are passed around.

They say what an array holds, while its shape is given where it is used, as in [step, path].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Simulated values are float32 and observed ones float64, through the same code.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Array = NDArray[Any]
