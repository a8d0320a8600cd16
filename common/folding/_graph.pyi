import numpy as np
from numpy.typing import NDArray

from common.keys.arrays import BitArray, Indices

def grow(degrees: BitArray, rows: int, lift: int) -> tuple[Indices, Indices, BitArray]: ...
def sort_into_halves(edge_row: Indices, rows: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]: ...
