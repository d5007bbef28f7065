"""The options that answer what a trace file leaves open, for every verb that reads one."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from orchestrator.formats.trace.options import TraceFormat

_OPTIONS = (
    click.option("--unit", metavar="UNIT", help="The unit of rates that state none, like Mbps."),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="How to read a date like 01/02/2024.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        help="The decimal mark, where a number like 1,500 leaves it open.",
    ),
    click.option("--timezone", metavar="ZONE", help="The trace's local time, like Europe/Prague."),
    click.option(
        "--encoding", metavar="NAME", help="The code page of a trace that is not Unicode, like cp1250."
    ),
)


def trace_options(verb: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the options, and passes them to the verb as one argument, `trace_format`."""

    @functools.wraps(verb)
    def gathered(*arguments: Any, **options: Any) -> Any:
        trace_format = TraceFormat(**{each.name: options.pop(each.name) for each in fields(TraceFormat)})
        return verb(*arguments, trace_format=trace_format, **options)

    for option in reversed(_OPTIONS):
        gathered = option(gathered)
    return gathered
