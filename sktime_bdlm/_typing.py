"""Names for the array types used throughout the package."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
Integers = NDArray[np.integer]
Mask = NDArray[np.bool_]
