"""`headroom fit`."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from headroom.cli.options import arguments
from headroom.cli.options.quantities import SPAN, Parsed, parse_coverage, parse_part
from headroom.cli.options.trace import trace_options
from headroom.cli.render.output import json_option, print_json, say
from orchestrator.formats.trace.options import TraceFormat
from orchestrator.model.errors import InputError

if TYPE_CHECKING:
    from orchestrator.model.trace import Trace


@click.command("fit")
@click.argument("scenario", shell_complete=arguments.scenarios)
@click.argument("trace", type=click.Path(path_type=Path), nargs=-1)
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The scenario to write.")
@click.option("--coverage", type=Parsed("share", parse_coverage), default="95%", help="Of the trace's time.")
@click.option("--schedule", "scheduled", is_flag=True, help="Also learn envelopes by time of day and week.")
@click.option(
    "--hold-out", type=Parsed("share", parse_part), default="25%", help="The last part, to test a fit on."
)
@json_option
@trace_options
@click.option("--prometheus", metavar="URL", help="Read the history from this server, in place of TRACE.")
@click.option("--query", metavar="PROMQL", help="A series per chain. Left out: Headroom's own counters.")
@click.option("--label", default="chain", metavar="NAME", help="The label of a series that names its chain.")
@click.option("--since", type=SPAN, default="14d", help="How far back the query reaches.")
@click.option("--until", metavar="DATE", help="Its end, like 2024-01-31T08:00. Left out: now.")
@click.option("--step", type=SPAN, default="5min", help="Between its points.")
def command(
    scenario: str,
    trace: tuple[Path, ...],
    out: Path,
    coverage: float,
    scheduled: bool,
    hold_out: float,
    as_json: bool,
    trace_format: TraceFormat,
    **range_options: Any,
) -> None:
    """Write SCENARIO with each chain's rate and deviation, and Γ, learned from a TRACE.

    It may be several files. The scenario's comments and layout are kept.
    """
    from headroom.cli.render.fit import fit_document, print_fit, warn_of_plans
    from headroom.library import load, locate
    from orchestrator.fitting.fit import fit_trace
    from orchestrator.formats.scenario.editor import with_fit
    from orchestrator.formats.scenario.writer import scenario_json
    from orchestrator.formats.text import read_text, require_writable, write_atomically
    from orchestrator.formats.yaml.document import MAX_BYTES

    if (not trace) == (range_options["prometheus"] is None):
        raise InputError("Give either a TRACE or --prometheus URL.")
    require_writable(out, *trace)
    stated, source = load(scenario), locate(scenario)
    if not trace:
        history = _from_prometheus(list(stated.chains), trace_format, **range_options)
    elif range_options["query"]:
        raise InputError("--query needs --prometheus URL, in place of a TRACE.")
    else:
        history = trace_format.read(trace, stated.chains)
    fit = fit_trace(history, coverage, hold_out, scheduled)
    if fit.schedule and stated.schedule:
        fit = replace(fit, schedule=replace(fit.schedule, lead=stated.schedule.lead))
    fitted = replace(stated.with_envelope(fit.envelope), schedule=fit.schedule or stated.schedule)
    if out.suffix.lower() == ".json" != source.suffix.lower():
        text = scenario_json(fitted, indent=2)
    else:
        text = with_fit(read_text(source, MAX_BYTES), source, out, fit.envelope, fit.schedule)
    write_atomically(out, text)
    if as_json:
        print_json(fit_document(fit))
    else:
        print_fit(fit, stated, coverage)
    if stated.schedule and not scheduled:
        say(
            "The scenario's schedule is kept, and its slots outrank these rates. --schedule learns a new one."
        )
    warn_of_plans(fitted, fit)
    say(f"Wrote {out}.")


def _from_prometheus(
    chains: list[str],
    trace_format: TraceFormat,
    prometheus: str,
    query: str | None,
    label: str,
    since: float,
    until: str | None,
    step: float,
) -> "Trace":
    from orchestrator.drivers.prometheus_history import RangeQuery, read_history
    from orchestrator.model.schedule import parse_timezone

    end, zone = time.time(), parse_timezone(trace_format.timezone) if trace_format.timezone else UTC
    if until:
        try:
            moment = datetime.fromisoformat(until)
            end = min(end, moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
        except (ValueError, OverflowError):
            raise InputError(f'--until: "{until[:40]}" is not a date like 2024-01-31T08:00.') from None
    if trace_format.kind != "rate":
        raise InputError("--prometheus reads rates. In place of --kind, put rate(…) in the --query.")
    columns = trace_format.columns_of(chains)
    asked = RangeQuery(prometheus, end, since, max(1, round(step)), query, label, trace_format.unit, columns)
    return read_history(asked, chains, trace_format.timezone)
