"""Draws a replay over time, and a sweep's power against lateness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from monitoring.colours import CHAINS, POLICIES, chain_colour
from orchestrator.formats.figure_file import rendered
from orchestrator.model.schedule import DAY, HOUR
from orchestrator.model.trace import Floats, Trace
from orchestrator.model.units import format_rate, parse_rate
from orchestrator.replay.comparison import SWEPT_POLICIES, Point, Swept
from orchestrator.replay.run import Run

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}
_STATIC, _LOAD, _LATE = "#475569", "#cbd5e1", "#dc2626"


def draw_replay(trace: Trace, runs: Mapping[str, Run], kind: str) -> bytes:
    """`kind` is a file format: png, svg or pdf."""
    return rendered(lambda: _over_time(trace, runs), kind, _STYLE)


def draw_sweep(swept: Swept, points: Sequence[Point], reactive: Run | None, kind: str) -> bytes:
    return rendered(lambda: _power_by_lateness(swept, points, reactive), kind, _STYLE)


def _over_time(trace: Trace, runs: Mapping[str, Run]) -> Figure:
    figure = Figure(figsize=(12, 2.2 * (len(runs) + 1)), layout="constrained")
    top, *panels = figure.subplots(len(runs) + 1, sharex=True)
    edges = _time_axis(panels[-1], trace)
    _draw_demand(top, trace, edges)
    highest = 1.25 * max(np.quantile(run.capacity, 0.99) for run in runs.values())
    for axes, (name, run) in zip(panels, runs.items(), strict=True):
        _draw_run(axes, name, run, trace, edges, max(highest, 1.0))
    return figure


def _power_by_lateness(swept: Swept, points: Sequence[Point], reactive: Run | None) -> Figure:
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for policy in SWEPT_POLICIES:
        own = sorted((each for each in points if each.policy == policy), key=lambda each: each.value)
        places = [(100 * each.run.late_fraction, each.run.mean_power_w) for each in own]
        colour = POLICIES.get(policy, _STATIC)
        axes.plot(*zip(*places, strict=True), "o-", color=colour, label=policy)
        labels: dict[tuple[float, float], list[str]] = {}
        for point, place in zip(own, places, strict=True):
            labels.setdefault(place, []).append(_spelled(swept, point.value))
        for place, texts in labels.items():
            offset, side = ((-5, -11), "right") if policy == "proactive" else ((5, 5), "left")
            axes.annotate(", ".join(texts), place, offset, textcoords="offset points", color=colour, ha=side)
    if reactive:
        place = 100 * reactive.late_fraction, reactive.mean_power_w
        axes.plot(*place, "s", color=POLICIES["reactive"], label="reactive")
    axes.set(xlabel="Late (% of the time)", ylabel="Mean power (W, the model's estimate)")
    axes.set_title(f"Power against lateness, by {'Γ' if swept == 'gamma' else swept}. Lower left is better.")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _spelled(swept: Swept, value: float) -> str:
    return f"Γ = {value:g}" if swept == "gamma" else f"{100 * value:g}%"


def _time_axis(axes: Any, trace: Trace) -> Floats:
    """The places of the rows' beginnings, and of the end."""
    edges: Floats = np.append(trace.times, trace.end)
    if trace.utc_offsets is not None:
        edges = (edges + trace.utc_offsets[-1]) / DAY
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        unit, size = ("h", HOUR) if trace.span > 3 * HOUR else ("s", 1)
        edges = edges / size
        axes.set_xlabel(f"Time ({unit})")
    axes.set_xlim(edges[0], edges[-1])
    return edges


def _rate_axis(axes: Any, highest: float) -> float:
    """The size of the axis's unit."""
    unit = format_rate(highest).split()[1]
    size = parse_rate(f"1 {unit}")
    axes.set(ylabel=unit, ylim=(0, highest / size))
    return size


def _held(values: Floats) -> Floats:
    return np.append(values, values[-1])


def _draw_demand(axes: Any, trace: Trace, edges: Floats) -> None:
    rates = trace.matrix(list(trace.rates))
    highest = max(1.0, 1.3 * float(np.nanquantile(rates, 0.995)))
    size, lines = _rate_axis(axes, highest), []
    for index, column in enumerate(rates.T):
        lines += axes.step(edges, _held(column) / size, where="post", lw=0.7, color=chain_colour(index))
    axes.set_title("Demand" + (" (the highest spikes are cut off)" if np.nanmax(rates) > highest else ""))
    if len(lines) <= len(CHAINS):
        _legend(axes, lines, [name[:20] for name in trace.rates])


def _draw_run(axes: Any, name: str, run: Run, trace: Trace, edges: Floats, highest: float) -> None:
    size, colour = _rate_axis(axes, highest), POLICIES.get(name, _STATIC)
    load = axes.fill_between(edges, _held(run.load) / size, step="post", color=_LOAD, lw=0)
    capacity = axes.step(edges, _held(run.capacity) / size, where="post", color=colour, lw=1)
    along = axes.get_xaxis_transform()
    late = edges[:-1][run.late]
    changes = edges[np.searchsorted(trace.times, [change.time - 1e-6 for change in run.changes])]
    marks = [
        *axes.plot(late, np.full(len(late), 0.96), "|", color=_LATE, ms=7, mew=0.7, transform=along),
        *axes.plot(changes, np.full(len(changes), 0.04), "|", color="black", ms=6, mew=0.5, transform=along),
    ]
    axes.set_title(
        f"{name}: late {run.late_fraction:.1%}, {len(run.changes):,} reprovisionings, "
        f"{run.mean_power_w:,.0f} W (estimated)"
    )
    _legend(axes, [load, *capacity, *marks], ["load on all VNFs", "their capacity", "late", "change"])


def _legend(axes: Any, handles: list[Any], labels: list[str]) -> None:
    axes.legend(handles, labels, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=len(labels))
