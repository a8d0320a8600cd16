"""Draws the study. Needs the `plot` extra."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from qkd_lab.study.burst import FrameQbers
from qkd_lab.study.peers import RECORDED
from qkd_lab.study.points import SCHEMES, Row

_STYLES = {
    "blind-fixed": ("#999999", "v"),
    "blind-growing": ("#CC79A7", "^"),
    "symmetric": ("#E69F00", "s"),
    "paper": ("#D55E00", "o"),
    "efficient": ("#0072B2", "D"),
    "fast": ("#009E73", "P"),
    "distant": ("#56B4E9", "X"),
}
_PEER_STYLES = {
    "cascade-cpp": ("#333333", "x"),
    "xdsopl/LDPC": ("#999999", "v"),
    "aff3ct": ("#E69F00", "s"),
}
_LABELS = {
    "qber": "QBER (%)",
    "loss_db": "Channel loss (dB)",
    "f_ec": "Leak over the Shannon limit, $f_{ec}$",
    "iterations": "Iterations a frame",
    "fer": "Frame error rate (95% interval)",
    "mbit_s": "Mbit a CPU second, both sides",
    "secret_bits": r"Secret bits a block, $\ell_{sec}$",
    "secret_bits_s": "Secret bits a second, $R_{sec}$",
}
_LOGARITHMIC = ("iterations", "mbit_s")
_HIGHEST_F = 2.0
_DODGE_DB = 0.22


def draw_all(rows: Sequence[Row], burst: Sequence[FrameQbers], folder: Path) -> None:
    figures = {
        "burst": _burst(burst),
        "qber-sweep": _sweep(rows, "qber", "qber", ["f_ec", "iterations", "secret_bits"]),
        "loss-sweep": _sweep(rows, "loss", "loss_db", list(_LABELS)[2:]),
        "leak-and-speed": _leak_and_speed(),
    }
    for name, figure in figures.items():
        for axes in figure.axes:
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(folder / f"{name}.png", dpi=100)


def _burst(frames: Sequence[FrameQbers]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    axes = figure.subplots()
    real, decoy, estimated = (
        [100 * qber for qber in series] for series in zip(*frames, strict=True)
    )
    axes.plot(decoy, ".", color="#999999", markersize=3, label="weak decoy")
    axes.plot(real, color="#0072B2", label="real")
    axes.plot(estimated, color="#D55E00", linewidth=1, label="estimated beforehand")
    axes.set(
        xlabel="Frame",
        ylabel=_LABELS["qber"],
        ylim=0,
        title="The paper's estimate through two simulated bursts",
    )
    axes.legend(frameon=False)
    return figure


def _sweep(rows: Sequence[Row], sweep: str, along: str, panels: Sequence[str]) -> Figure:
    lines = len(panels) // 3
    figure = Figure((13, 0.6 + 3.5 * lines), layout="constrained")
    for axes, name in zip(figure.subplots(lines, 3, squeeze=False).flat, panels, strict=True):
        for scheme in SCHEMES:
            _series(
                axes, [r for r in rows if (r["sweep"], r["scheme"]) == (sweep, scheme)], along, name
            )
        axes.set(xlabel=_LABELS[along], ylabel=_LABELS[name])
        if name in _LOGARITHMIC:
            axes.set_yscale("log")
            _plain_log_ticks(axes.yaxis)
        if name.startswith("secret"):
            axes.yaxis.set_major_formatter("{x:,.0f}")
        if name == "fer":
            axes.set_yscale("symlog", linthresh=1e-3)
            axes.set_ylim(-1e-4)
        if name == "f_ec":
            axes.set_ylim(1, min(_HIGHEST_F, axes.get_ylim()[1]))
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=len(SCHEMES), frameon=False)
    return figure


def _series(axes: Axes, rows: Sequence[Row], along: str, name: str) -> None:
    colour, marker = _STYLES[rows[0]["scheme"]]
    x = [row[along] * (100 if along == "qber" else 1) for row in rows]
    y = [row[name] for row in rows]
    if name == "fer":  # most are 0, so the schemes are set side by side
        place = list(SCHEMES).index(rows[0]["scheme"]) - (len(SCHEMES) - 1) / 2
        x = [value + _DODGE_DB * place for value in x]
        low, high = ([row[bound] for row in rows] for bound in ("fer_low", "fer_high"))
        axes.vlines(x, low, high, color=colour, alpha=0.4, linewidth=1)
        axes.plot(x, y, marker, markersize=4, color=colour)
        return
    axes.plot(
        x, y, marker=marker, markersize=4, linewidth=1.2, color=colour, label=rows[0]["scheme"]
    )


def _leak_and_speed() -> Figure:
    figure = Figure((9, 4.2), layout="constrained")
    for axes, (qber, points) in zip(
        figure.subplots(1, 2, sharey=True), RECORDED.items(), strict=True
    ):
        for name, its_points in groupby(points, key=attrgetter("name")):
            _, f_ecs, speeds = zip(*its_points, strict=True)
            colour, marker = (_STYLES | _PEER_STYLES)[name]
            axes.plot(speeds, f_ecs, marker=marker, color=colour, linewidth=1, label=name)
        axes.set(xscale="log", xlim=(5, 280), ylim=(1, 1.55), title=f"{qber:.0%} QBER")
        _plain_log_ticks(axes.xaxis)
    first = figure.axes[0]
    first.set_ylabel(_LABELS["f_ec"])
    figure.supxlabel("Mbit a CPU second: lower right is better", fontsize="medium")
    figure.legend(
        *first.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return figure


def _plain_log_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
