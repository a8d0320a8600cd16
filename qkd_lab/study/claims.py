"""Reduces the sweeps to the figures that the paper's claims are about."""

from collections.abc import Sequence
from statistics import fmean

from qkd_lab.study.points import Row, wilson_interval

_BLIND = ("blind-fixed", "blind-growing")


def claims(rows: Sequence[Row]) -> list[Row]:
    def series(sweep: str, scheme: str, name: str) -> list[float]:
        return [row[name] for row in rows if (row["sweep"], row["scheme"]) == (sweep, scheme)]

    def ratio(sweep: str, name: str, scheme: str, other: str) -> Row:
        pairs = zip(series(sweep, scheme, name), series(sweep, other, name), strict=True)
        ratios = [ours / theirs for ours, theirs in pairs if ours and theirs]
        figure = f"{name}, {scheme} over {other}, {sweep} sweep"
        return {"figure": figure, "mean": fmean(ratios), "low": min(ratios), "high": max(ratios)}

    def error_rate(scheme: str) -> Row:
        dropped, frames = (
            int(sum(series("loss", scheme, n))) for n in ("dropped_frames", "frames")
        )
        low, high = wilson_interval(dropped, frames)
        figure = f"fer, {scheme}, loss sweep"
        return {"figure": figure, "mean": dropped / frames, "low": low, "high": high}

    return [
        ratio("qber", "f_ec", "paper", "symmetric"),
        ratio("qber", "iterations", "paper", "blind-fixed"),
        *(error_rate(scheme) for scheme in ("paper", *_BLIND)),
        *(ratio("loss", "mbit_s", "paper", other) for other in (*_BLIND, "symmetric")),
        *(ratio("loss", "secret_bits", "paper", other) for other in _BLIND),
        *(ratio(sweep, "secret_bits", "efficient", "paper") for sweep in ("loss", "qber")),
        ratio("loss", "secret_bits_s", "efficient", "paper"),
    ]
