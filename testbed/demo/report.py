"""The HTML report: one file, with no script and nothing to fetch."""

from collections.abc import Mapping
from html import escape

from headroom.monitoring.colours import policy_colours
from headroom.orchestrator.model.units import format_duration
from headroom.testbed.demo import summary
from headroom.testbed.demo.chart import chart_svg
from headroom.testbed.demo.run import Demo, PlanUpdate
from headroom.testbed.demo.score import Score
from headroom.testbed.pages import each_in, page, table

_HEADINGS = {"gain": "Buys", "cost": "Costs", "same": "No difference"}
_ON_DELAYS = (
    "The model is for a steady state at the observed rates. It leaves out a backlog that is still draining "
    "after an overload."
)


def report_html(demo: Demo, scores: Mapping[str, Score]) -> str:
    notices = ([summary.SIMULATED] if demo.simulated else []) + summary.warnings(scores)
    styles = {name: f'style="color:{colour}"' for name, colour in policy_colours(scores).items()}
    (rival, policy) = scores
    kind = "simulated" if demo.simulated else "measured in the lab"
    policies = "".join(
        f"<p><b {styles[name]}>{escape(summary.title(name))}</b> {escape(summary.described(name))}.</p>"
        for name in scores
    )
    changes = "".join(_changes(name, each, styles[name]) for name, each in scores.items())
    about = escape(f"Headroom · {policy} against {rival} · {demo.scenario.name} · {kind}")
    parts = [
        f'<header><p class="quiet">{about}</p><h1>{escape(summary.verdict(scores))}</h1>{policies}</header>',
        each_in('p class="notice"', notices),
        f'<div class="tiles">{"".join(_tile(row, styles) for row in summary.rows(scores))}</div>',
        f'<section class="card scroll">{chart_svg(demo, scores)}</section>',
        f'<div class="pair">{changes}</div>',
        f'<section class="card scroll"><h2>Mean delay while not overloaded</h2>{_chains(demo, scores)}',
        f'<p class="quiet">{_ON_DELAYS}</p></section>',
        '<section class="card"><h2>How this was run</h2>',
        f"<ul>{each_in('li', summary.method(demo, scores))}</ul></section>",
    ]
    return page(f"{summary.title(policy)} against {rival}: {demo.scenario.name}, {kind}", "\n".join(parts))


def _tile(row: summary.Row, styles: Mapping[str, str]) -> str:
    longest = max(row.values.values()) or 1
    bars = "".join(
        f'<p class="bar" {styles[name]}><span>{escape(name)}</span><b>{escape(row.texts[name])}</b>'
        f'<i style="width:{100 * value / longest:.1f}%"></i></p>'
        for name, value in row.values.items()
    )
    return (
        f'<section class="card {row.effect}"><h2>{row.title}<small>{_HEADINGS[row.effect]}</small></h2>'
        f'<p class="figure">{row.difference}</p>{bars}</section>'
    )


def _chains(demo: Demo, scores: Mapping[str, Score]) -> str:
    kinds = ("simulated" if demo.simulated else "measured", "model")
    headings = ["Chain", "Deadline", *(f"{summary.title(name)}, {kind}" for name in scores for kind in kinds)]
    rows = []
    for name, chain in demo.scenario.chains.items():
        delays = [chain.deadline, *(delay for score in scores.values() for delay in score.delays(name))]
        rows.append([name, *("–" if delay is None else format_duration(delay) for delay in delays)])
    return table(headings, rows)


def _changes(policy: str, score: Score, style: str) -> str:
    items = "".join(map(_change, score.run.changes))
    heading = f"<h2 {style}>{escape(summary.title(policy))}: what changed, and why</h2>"
    return f'<section class="card">{heading}<ol>{items or "<li>Nothing.</li>"}</ol></section>'


def _change(change: PlanUpdate) -> str:
    steps = " · ".join(change.steps)
    text = change.message if steps else f"{change.message} The running plan holds it."
    details = f"<summary>{escape(text)}</summary><span>{escape(steps or 'Nothing was deployed.')}</span>"
    return f"<li><time>{change.second:.0f} s</time><details>{details}</details></li>"
