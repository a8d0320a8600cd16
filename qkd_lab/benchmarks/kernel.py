"""Measures the decoder beside the Min-Sum of the PyPI package `ldpc`."""

import importlib.util
import statistics
import time
from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from common.codes.catalog import Catalog
from common.codes.layout import FrameLayout
from common.keys.arrays import Indices
from common.keys.entropy import binary_entropy, log_likelihood_ratio
from qkd_bob.decoder import Decoder, available_kernels
from qkd_bob.engine.schemes.paper import SCALE_STEP
from qkd_lab.harness.error_pattern import ErrorPattern

_LENGTH, _QBER, _FRAMES = 32_000, 0.05, 9
_BASELINE_WEIGHT, _BASELINE_EFFICIENCY = 4, 1.45
_MAX_ITERATIONS, _OWN_FRAMES = 100, 51
_RULES = {"scaled": SCALE_STEP, "corrected": 0}


class Speed(NamedTuple):
    """Medians over the frames."""

    mbit_s: float
    edge_updates_s: float


def peer_is_installed() -> bool:
    return importlib.util.find_spec("ldpc") is not None


def baseline_mbit_s(seed: int) -> float:
    """Decode a random code of column weight 4 with the peer, on one core."""
    random = np.random.default_rng(seed)
    rows = round(_BASELINE_EFFICIENCY * binary_entropy(_QBER) * _LENGTH)
    checks = [random.choice(rows, _BASELINE_WEIGHT, replace=False) for _ in range(_LENGTH)]
    positions = np.arange(_LENGTH, dtype=np.uint32).repeat(_BASELINE_WEIGHT)
    return _peer_speed(np.concatenate(checks).astype(np.uint32), positions, random).mbit_s


def kernel_figures(seed: int) -> list[dict[str, Any]]:
    """Decode the shipped rate-0.5 code with each kernel and rule, and with the peer."""
    random, catalog = np.random.default_rng(seed), Catalog()
    code = catalog.pool[0]
    speeds = _own_speeds(catalog.layout(code, code.length, 0), random)
    peer = _peer_speed(*code.entries(), random) if peer_is_installed() else None
    return [
        {
            "decoder": name,
            "million_edge_updates_s": speed.edge_updates_s / 1e6,
            "times_peer": peer and speed.edge_updates_s / peer.edge_updates_s,
        }
        for name, speed in (speeds | ({"PyPI ldpc": peer} if peer else {})).items()
    ]


def _own_speeds(layout: FrameLayout, random: np.random.Generator) -> dict[str, Speed]:
    """Give each frame to every kernel in turn, so that a busy machine slows them all alike."""
    code = layout.code
    decoders = {kernel: Decoder(kernel) for kernel in available_kernels()}
    runs: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for _ in range(_OWN_FRAMES):
        pattern = ErrorPattern(layout, (random.random(code.length) < _QBER).astype(np.uint8))
        pattern.disclose_rows(code.rows)
        for (kernel, decoder), (rule, scale_step) in product(decoders.items(), _RULES.items()):
            started = time.thread_time()
            decoder.reset(pattern.evidence, log_likelihood_ratio(_QBER))
            iterations, _ = decoder.run(_MAX_ITERATIONS, _MAX_ITERATIONS, scale_step)
            runs[f"{kernel}, {rule}"].append((time.thread_time() - started, iterations))
    return {name: _speed(timed, len(code.edge_column) * code.lift) for name, timed in runs.items()}


def _peer_speed(checks: Indices, positions: Indices, random: np.random.Generator) -> Speed:
    from ldpc.bp_decoder import BpDecoder
    from scipy.sparse import csr_matrix

    matrix = csr_matrix((np.ones(len(checks), np.uint8), (checks, positions)))
    decoder = BpDecoder(
        matrix,
        error_rate=_QBER,
        max_iter=_MAX_ITERATIONS,
        bp_method="minimum_sum",
        ms_scaling_factor=0.75,
        input_vector_type="syndrome",
    )
    runs = []
    for _ in range(_FRAMES):
        syndrome = matrix @ (random.random(_LENGTH) < _QBER).astype(np.uint8) % 2
        started = time.thread_time()
        decoder.decode(syndrome)
        runs.append((time.thread_time() - started, decoder.iter))
    return _speed(runs, matrix.nnz)


def _speed(runs: list[tuple[float, int]], edges: int) -> Speed:
    return Speed(
        statistics.median(_LENGTH / seconds / 1e6 for seconds, _ in runs),
        statistics.median(edges * iterations / seconds for seconds, iterations in runs),
    )
