"""Results go to standard output, and progress to standard error. Users' names are never read as markup."""

import json
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

out = Console(markup=False, emoji=False, highlight=False)
progress = Console(stderr=True, markup=False, emoji=False, highlight=False)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def say(message: str) -> None:
    click.echo(message, err=True)


def table(*headings: str) -> Table:
    """A table in the house style. A heading that starts with ">" is over figures, set to the right."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in headings:
        result.add_column(
            heading.removeprefix(">"), justify="right" if heading[:1] == ">" else "left", overflow="fold"
        )
    return result
