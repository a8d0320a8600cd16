"""An estimate of the secret key left after privacy amplification, for decoy-state BB84.

The bounds are those of Trushechkin, Kiktenko and Fedorov (arXiv:1702.08531). They rest on a
Gaussian approximation, so this is an estimate and not a security proof.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from common.keys.decoy import PulseCounts, Pulses
from common.keys.entropy import binary_entropy
from common.protocol.report import Report

EPSILON = 1e-12
_Z = -NormalDist().inv_cdf(EPSILON / 7)


class SecretKey(NamedTuple):
    single_photon_share: float | None  # κ₁, from below
    single_photon_qber: float | None  # E₁, from above
    secret_bits: int  # ℓ_sec


_NO_KEY = SecretKey(None, None, 0)


def estimate_secret_key(
    pulses: PulseCounts, sifted_bits: int, verified_bits: int, qber: float, leaked_bits: float
) -> SecretKey:
    mu, nu1, nu2 = pulses.signal.intensity, pulses.weak.intensity, pulses.vacuum.intensity
    _, signal_high = _gain_bounds(pulses.signal)
    weak_low, weak_high = (gain * math.exp(nu1) for gain in _gain_bounds(pulses.weak))
    vacuum_low, vacuum_high = (gain * math.exp(nu2) for gain in _gain_bounds(pulses.vacuum))

    dark_yield = max(0.0, (nu1 * vacuum_low - nu2 * weak_high) / (nu1 - nu2))
    denominator = (nu1 - nu2) * (mu - nu1 - nu2) * signal_high
    if not (verified_bits and denominator > 0 and dark_yield < 1):
        return _NO_KEY
    many_photons = (nu1**2 - nu2**2) * (signal_high * math.exp(mu) - dark_yield)
    theta = math.exp(-mu) * (mu**2 * (weak_low - vacuum_high) - many_photons) / denominator
    if not 0 < theta < 1 or (share := theta - _margin(theta, verified_bits)) <= 0:
        return _NO_KEY

    sent = pulses.signal.sent * verified_bits / sifted_bits
    dark_error = math.exp(-mu) * dark_yield / 2
    dark_errors = sent * (dark_error - _margin(dark_error, sent))
    single_qber = (qber - dark_errors / verified_bits) / share
    if not 0 <= single_qber < 0.5:
        return _NO_KEY
    entropy = verified_bits * share * (1 - binary_entropy(single_qber))
    length = entropy - leaked_bits + 5 * math.log2(EPSILON)
    return SecretKey(share, single_qber, max(0, math.floor(length)))


def secret_key_report(pulses: PulseCounts, report: Report) -> Report:
    """Add R_sec, over the time to gather the block and to reconcile it."""
    sizes = report["sifted_bits"], report["reconciled_bits"]
    estimate = estimate_secret_key(pulses, *sizes, report["qber"] or 0, report["leaked_bits"])
    rate = estimate.secret_bits / (pulses.seconds + report["seconds"]) if pulses.seconds else None
    return estimate._asdict() | {"secret_bits_per_second": rate}


def _margin(chance: float, trials: float) -> float:
    return _Z * math.sqrt(chance * (1 - chance) / trials)


def _gain_bounds(pulses: Pulses) -> tuple[float, float]:
    gain = pulses.detected / pulses.sent
    margin = _margin(gain, pulses.sent)
    return gain - margin, gain + margin
