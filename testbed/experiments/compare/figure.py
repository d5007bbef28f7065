"""A comparison's figure: each measure on the left, and its paired difference on the right."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monitoring.colours import chain_colour
from orchestrator.formats.figure_file import rendered
from testbed.experiments.compare.results import Results
from testbed.experiments.figure import QUIET, STYLE
from testbed.experiments.summary import Estimate


def comparison_png(results: Results) -> bytes:
    return rendered(lambda: _figure(results), "png", {**STYLE, "axes.grid.axis": "x"}, dpi=120)


def _figure(results: Results) -> Figure:
    names, measures = results.contestants, results.measures
    figure = Figure(figsize=(9.6, 0.6 + len(measures) * (0.9 + 0.28 * len(names))), layout="constrained")
    rows = figure.subplots(len(measures), 2, squeeze=False, sharey=True)
    for measure, (left, right) in zip(measures, rows, strict=True):
        _draw(left, [results.mean(name, measure) for name in names])
        _draw(right, [results.difference(name, measure) for name in names])
        left.set_title(f"{measure.label} ({measure.unit})" if measure.unit else measure.label)
        right.set_title(f"Difference from {_short(names[0])}" + (", in points" if measure.is_share else ""))
        right.axvline(0, color=QUIET, linewidth=0.8, zorder=1.8)
    rows[0][0].set_yticks(range(len(names)), map(_short, names))
    rows[0][0].set_ylim(len(names) - 0.5, -0.5)
    figure.supxlabel(textwrap.fill(results.method, 150), x=0.008, ha="left", size=8.5, color=QUIET)
    return figure


def _draw(axes: Axes, estimates: Sequence[Estimate]) -> None:
    for place, each in enumerate(estimates):
        reach = [[max(each.mean - each.low, 0)], [max(each.high - each.mean, 0)]]
        axes.errorbar([each.mean], [place], xerr=reach, color=chain_colour(place), marker="o", capsize=3)


def _short(name: str) -> str:
    return name if len(name) <= 36 else f"…{name[-35:]}"
