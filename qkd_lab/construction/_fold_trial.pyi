from common.codes.code import Code
from common.keys.arrays import BitArray
from qkd_bob.decoder._frames import FramePool
from qkd_bob.engine.folding.tuning import FoldTuning

def frame_plan(
    tuning: FoldTuning, f_ec: float, bits: int, rate: float, price: float
) -> tuple[float, float]: ...
def solve(
    code: Code, errors: BitArray, llr: float, step: float, patience: int, pool: FramePool
) -> tuple[int, int, int, int]: ...
