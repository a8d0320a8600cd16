"""The library's leak and speed: from a cold start, with one message, and with error rates."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import qkd_reconcile as qkd
from common.errors import QkdError
from common.keys.arrays import BitArray, Floats
from common.keys.entropy import efficiency
from common.limits import STANDARD_BLOCK_BITS
from qkd_lab.benchmarks.end_to_end import Row

_QBERS = (0.01, 0.02, 0.05)
_ONE_WAY_BITS = (STANDARD_BLOCK_BITS, 100_000, 10_000)

Reconciler = Callable[[BitArray, BitArray], qkd.Result]


def cold_start(blocks: int, seed: int) -> Iterator[Row]:
    for profile in ("efficient", "fast"):
        for qber in _QBERS:
            rates = np.full(STANDARD_BLOCK_BITS, qber)
            figures = _measure(partial(qkd.reconcile, profile=profile), rates, blocks, seed)
            yield {"profile": profile, "qber": qber} | figures


def one_way(blocks: int, seed: int) -> Iterator[Row]:
    for bits in _ONE_WAY_BITS:
        for qber in _QBERS:
            count = blocks * min(STANDARD_BLOCK_BITS // bits, 25)
            figures = _measure(partial(_with_one_message, qber), np.full(bits, qber), count, seed)
            yield {"block_bits": bits, "qber": qber, "blocks": count} | figures


def error_rates(blocks: int, seed: int) -> Iterator[Row]:
    """Reconcile the same keys with and without their bits' true error rates."""
    random, bits = np.random.default_rng(seed), STANDARD_BLOCK_BITS
    cases = {
        "two bases, 1% and 3%": random.choice([0.01, 0.03], bits),
        "two bases, 0.5% and 6%": random.choice([0.005, 0.06], bits),
        "one noisy detector in four": random.choice([0.01, 0.01, 0.01, 0.08], bits),
        "log-uniform, 0.2% to 10%": np.exp(random.uniform(np.log(0.002), np.log(0.1), bits)),
    }
    for case, rates in cases.items():
        without, given = (
            _measure(partial(qkd.reconcile, error_rates=told), rates, blocks, seed)
            for told in (None, rates)
        )
        yield {
            "case": case,
            "f_ec_without": without["f_ec"],
            "f_ec_with_rates": given["f_ec"],
            "delivered": given["delivered"],
        }


def _with_one_message(qber: float, hers: BitArray, his: BitArray) -> qkd.Result:
    return qkd.decode(his, qkd.encode(hers, qber))


def _measure(reconcile: Reconciler, rates: Floats, blocks: int, seed: int) -> Row:
    random = np.random.default_rng([seed, 1])
    leaked = delivered = errors = 0
    seconds = 0.0
    for _ in range(blocks):
        hers = random.integers(0, 2, len(rates), np.uint8)
        his = hers ^ (random.random(len(rates)) < rates)
        started = time.process_time()
        result = reconcile(hers, his)
        seconds += time.process_time() - started
        is_kept = np.ones(len(hers), bool)
        for start, end in result.dropped:
            is_kept[start:end] = False
        if not np.array_equal(result.key, hers[is_kept]):
            raise QkdError("the library gave a wrong key")
        leaked += result.leaked_bits
        delivered += len(result.key)
        errors += len(result.errors)
    return {
        "f_ec": efficiency(leaked, delivered, errors),
        "delivered": delivered / (blocks * len(rates)),
        "mbit_a_cpu_second": delivered / seconds / 1e6,
    }
