"""Turns one reconciled block into secret key, with the Toeplitz extractor of `cryptomite`.

    python examples/privacy_amplification.py OUTBOX/ID.json SEED_FILE ENTROPY_RATE OUT_FILE

Both sides run it with the same seed: public, random, independent of the key, and twice as long.
ENTROPY_RATE is the secret entropy in each sifted bit before reconciliation. It must come from
your security proof, which should use the report's `cautious_qber` if frames were dropped.
"""

import json
import math
import os
import sys
from pathlib import Path

import cryptomite
import numpy as np

EPSILON = 1e-12


def first_bits(path: Path, count: int) -> list[int]:
    bits = np.unpackbits(np.fromfile(path, np.uint8))
    if len(bits) < count:
        sys.exit(f"{path} has {len(bits):,} bits, and {count:,} are needed.")
    return list(bits[:count].tolist())


def amplify(report_path: Path, seed_path: Path, entropy_rate: float) -> bytes:
    report = json.loads(report_path.read_text())
    if report["key_format"] != "packed-msb":
        sys.exit("This block has no packed key.")
    bits = report["reconciled_bits"]
    # The leftover hash lemma, less all that reconciliation revealed.
    entropy = bits * entropy_rate - report["leaked_bits"]
    length = 8 * math.floor((entropy + 2 * math.log2(EPSILON)) / 8)
    if length <= 0:
        sys.exit("Nothing secret is left in this block.")
    key = first_bits(report_path.with_name(report["key_file"]), bits)
    seed = first_bits(seed_path, bits + length - 1)
    return np.packbits(cryptomite.Toeplitz(bits, length).extract(key, seed)).tobytes()


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    os.umask(0o077)
    report_file, seed_file, rate, out_file = sys.argv[1:]
    Path(out_file).write_bytes(amplify(Path(report_file), Path(seed_file), float(rate)))
