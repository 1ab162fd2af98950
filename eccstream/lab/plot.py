"""The picture of a simulation: block failure beside the survival of a file. Needs the extra `plot`."""

from __future__ import annotations

import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from eccstream.errors import Error, UsageError
from eccstream.lab.results import Curve, SimulationReport
from eccstream.lab.theory import CHANNELS, WORST_RATE, Guarantee
from eccstream.storage.opening import Path, name_of
from eccstream.storage.output import Output, open_output
from eccstream.text import printable, size_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each format, and the metadata to leave out so that the same run gives the same file.
_FORMATS = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^PXp"
_ACROSS = 136  # Characters that fit across the figure.
_LINES = {"exact": "-", "upper_bound": "--"}


@contextlib.contextmanager
def plot_file(path: Path, force: bool) -> Iterator[Callable[[SimulationReport, Sequence[Guarantee]], None]]:
    """A function that draws a report into `path`. All that can be refused is refused on entry."""
    name = name_of(path)
    kind = os.path.splitext(name)[1][1:].lower()
    if kind not in _FORMATS:
        raise UsageError(f"{printable(name)}: the name of a plot must end in .png, .svg or .pdf")
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise Error("a plot needs matplotlib; run: pip install 'eccstream[plot]'") from None
    with open_output(path, force) as output:
        yield functools.partial(_save, output, kind)


def _save(output: Output, kind: str, report: SimulationReport, guarantees: Sequence[Guarantee]) -> None:
    import matplotlib

    picture = io.BytesIO()
    with matplotlib.rc_context(
        {
            "font.size": 9,
            "legend.columnspacing": 1.2,
            "legend.handletextpad": 0.3,
            "legend.handlelength": 1.6,
            "svg.hashsalt": "eccstream",
            "text.usetex": False,
        }
    ):
        draw(report, guarantees).savefig(picture, format=kind, dpi=110, metadata=_FORMATS[kind])
    output.write_at(0, picture.getvalue())
    output.commit()


def draw(report: SimulationReport, guarantees: Sequence[Guarantee]) -> Figure:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import PercentFormatter

    figure = Figure(figsize=(10, 4.4 + 0.07 * len(report.curves)), layout="constrained")
    blocks, files = figure.subplots(1, 2)
    points = [point for curve in report.curves for point in curve.points if point.rate]
    limits = [curve.shannon_limit for curve in report.curves]
    floor = 0.3 / max(point.blocks for curve in report.curves for point in curve.points)
    # The left panel starts about where failures do; the right one, where the file is still safe.
    seen = [point.rate for point in points if point.failures or not point.closed_form] or [
        point.rate for point in points
    ]
    safe = [
        curve.safe_rate for curve in report.curves if curve.closed_form_kind == "exact" and curve.safe_rate
    ]
    everything = [point.rate for point in points] + limits
    _scale(blocks, report.channel, min(seen + limits), max(everything))
    _scale(files, report.channel, min(everything + safe), max(everything))

    handles = []
    for i, (curve, guarantee) in enumerate(zip(report.curves, guarantees, strict=True)):
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        _calculated(blocks, files, curve, guarantee, colour)
        _measured(blocks, files, curve, guarantee, colour, marker)
        name = curve.codec if len(curve.codec) <= 36 else f"{curve.codec[:33]}..."
        label = f"{name} (+{curve.redundancy:.3g}%)".replace("$", r"\$")
        handles.append(Line2D([], [], color=colour, marker=marker, markersize=5, label=label))
    widths = [6 + len(str(handle.get_label())) for handle in handles]
    across = len(widths) if sum(widths) <= _ACROSS else _ACROSS // max(widths)
    figure.legend(handles=handles, loc="outside upper center", ncols=across, frameon=False)

    kinds = {curve.closed_form_kind for curve in report.curves}
    key = [Line2D([], [], color="0.3", marker="o", markersize=4, ls="", label="measured, 95% interval")]
    if any(not point.failures and point.rate >= blocks.get_xlim()[0] for point in points):
        key.append(
            Line2D([], [], color="0.3", marker="v", mfc="none", ls="", label="no failure seen: at most")
        )
    for kind, label in (("exact", "closed form"), ("upper_bound", "bound")):
        if kind in kinds:
            key.append(Line2D([], [], color="0.3", ls=_LINES[kind], label=label))
    key.append(Line2D([], [], color="0.3", ls=":", label="Shannon limit"))
    figure.legend(handles=key, loc="outside lower center", ncols=len(key), frameon=False)

    unit = "stripe" if report.channel == "burst" else "block"
    blocks.set(yscale="log", ylim=(floor, 1.5), title=f"Chance that a {unit} fails")
    whole = "the stripe" if report.channel == "burst" else f"a file of {size_text(report.size)}"
    files.set(ylim=(-0.03, 1.03), title=f"Chance that {whole} survives")
    files.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _scale(axes: Axes, channel: str, low: float, high: float) -> None:
    """Logarithmic, unless the rates lie close together."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    if high > 4 * low:
        axes.set(xscale="log", xlim=(low / 1.6, min(high * 1.3, 1)))
        if high < 100 * low:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        margin = 0.1 * (high - low or high)
        axes.set_xlim(max(low - 2 * margin, 0), min(high + margin, 1))
    axes.set_xlabel(CHANNELS[channel])
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _calculated(blocks: Axes, files: Axes, curve: Curve, guarantee: Guarantee, colour: str) -> None:
    for axes in (blocks, files):
        axes.axvline(curve.shannon_limit, color=colour, linestyle=":", linewidth=1.2)
        if curve.closed_form_kind:
            spaced = np.geomspace if axes.get_xscale() == "log" else np.linspace
            low, high = axes.get_xlim()
            rates = spaced(low, min(high, max(WORST_RATE[guarantee.channel], curve.points[-1].rate)), 400)
            chances = [max(guarantee.failure(rate), 1e-300) for rate in rates]
            heights = chances if axes is blocks else [guarantee.survival(chance) for chance in chances]
            axes.plot(rates, heights, _LINES[curve.closed_form_kind], color=colour, linewidth=1.3)


def _measured(
    blocks: Axes, files: Axes, curve: Curve, guarantee: Guarantee, colour: str, marker: str
) -> None:
    rows = [(p.rate, p.failure.value, p.failure.low, p.failure.high) for p in curve.points]
    table = np.array(rows)
    rates, values, lows, highs = table[table[:, 1] > 0].T
    joined = "" if curve.closed_form_kind == "exact" else "-"
    style = {"fmt": marker + joined, "color": colour, "markersize": 4, "linewidth": 0.8, "capsize": 2}
    blocks.errorbar(rates, values, (values - lows, highs - values), **style)  # type: ignore[arg-type]
    clean = table[table[:, 1] == 0]
    blocks.plot(clean[:, 0], clean[:, 3], "v", color=colour, markerfacecolor="none", markersize=5)
    if curve.closed_form_kind != "exact":
        rates, values, lows, highs = table.T
        values, best, worst = (np.array([*map(guarantee.survival, row)]) for row in (values, lows, highs))
        # A few clean blocks say next to nothing about a whole file: leave such points out.
        told = best - worst < 0.9
        spread = (values - worst)[told], (best - values)[told]
        files.errorbar(rates[told], values[told], spread, **style)  # type: ignore[arg-type]
