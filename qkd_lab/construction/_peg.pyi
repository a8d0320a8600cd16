from common.keys.arrays import BitArray, Floats, Indices

def grow(
    column_degrees: Indices, row_target: Floats, lift: int, seed: int, paired: bool = False
) -> tuple[Indices, Indices, BitArray]: ...
