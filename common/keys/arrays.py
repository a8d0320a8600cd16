"""Names for the array types that cross module borders."""

import numpy as np
from numpy.typing import NDArray

BitArray = NDArray[np.uint8]  # one small value, usually a bit, in each byte
Indices = NDArray[np.uint32]
Words = NDArray[np.uint64]
Floats = NDArray[np.float64]
