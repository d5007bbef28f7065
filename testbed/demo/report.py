"""The HTML report: one file, with no script and nothing to fetch."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template

from monitoring.colours import POLICIES
from orchestrator.model.units import format_duration
from testbed.demo import summary
from testbed.demo.chart import chart_svg
from testbed.demo.run import Change, Demo
from testbed.demo.score import Score

_TEMPLATE = Path(__file__).with_name("report.html")
_HEADINGS = {"gain": "Buys", "cost": "Costs", "same": "No difference"}


def report_html(demo: Demo, scores: Mapping[str, Score]) -> str:
    notices = ([summary.SIMULATED] if demo.simulated else []) + summary.warnings(scores)
    return Template(_TEMPLATE.read_text(encoding="utf-8")).substitute(
        POLICIES,
        scenario=escape(demo.scenario.name),
        kind="simulated" if demo.simulated else "measured in the lab",
        notices=_each('p class="notice"', notices),
        verdict=escape(summary.verdict(scores)),
        policies="".join(
            f'<p><b class="{name}">{name.capitalize()}</b> {text}.</p>'
            for name, text in summary.POLICY_SUMMARIES.items()
        ),
        tiles="".join(map(_tile, summary.rows(scores))),
        chart=chart_svg(demo, scores),
        chains=_chains(demo, scores),
        changes="".join(_changes(policy, score) for policy, score in scores.items()),
        method=_each("li", summary.method(demo, scores)),
    )


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag.split()[0]}>" for text in texts)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(f"<tr>{_each('td', row)}</tr>" for row in rows)
    return f"<table><tr>{_each('th', headings)}</tr>{body}</table>"


def _tile(row: summary.Row) -> str:
    longest = max(row.values.values()) or 1
    bars = "".join(
        f'<p class="bar {name}"><span>{name}</span><b>{escape(row.texts[name])}</b>'
        f'<i style="width:{100 * value / longest:.1f}%"></i></p>'
        for name, value in row.values.items()
    )
    return (
        f'<section class="card {row.effect}"><h2>{row.title}<small>{_HEADINGS[row.effect]}</small></h2>'
        f'<p class="figure">{row.difference}</p>{bars}</section>'
    )


def _chains(demo: Demo, scores: Mapping[str, Score]) -> str:
    kinds = ("simulated" if demo.simulated else "measured", "model")
    headings = ["Chain", "Deadline", *(f"{name.capitalize()}, {kind}" for name in scores for kind in kinds)]
    rows = []
    for name, chain in demo.scenario.chains.items():
        delays = [chain.deadline, *(delay for score in scores.values() for delay in score.delays(name))]
        rows.append([name, *("–" if delay is None else format_duration(delay) for delay in delays)])
    return _table(headings, rows)


def _changes(policy: str, score: Score) -> str:
    items = "".join(map(_change, score.run.changes))
    heading = f'<h2 class="{policy}">{policy.capitalize()}: what changed, and why</h2>'
    return f'<section class="card">{heading}<ol>{items or "<li>Nothing.</li>"}</ol></section>'


def _change(change: Change) -> str:
    steps = " · ".join(change.steps)
    text = change.message if steps else f"{change.message} The running plan holds it."
    details = f"<summary>{escape(text)}</summary><span>{escape(steps or 'Nothing was deployed.')}</span>"
    return f"<li><time>{change.second:.0f} s</time><details>{details}</details></li>"
