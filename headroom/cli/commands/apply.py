"""`headroom apply`."""

from pathlib import Path

import click

from headroom.cli.options import arguments
from headroom.cli.options.daemon import name_option
from headroom.cli.render.output import json_option, print_json


@click.command("apply")
@click.argument("scenario", shell_complete=arguments.scenarios)
@click.option("--dry-run", is_flag=True, help="Only show what would start, stop, grow, shrink and move.")
@click.option(
    "--plan", type=click.Path(path_type=Path), help="Deploy this plan file in place of a computed plan."
)
@name_option
@json_option
def command(scenario: str, dry_run: bool, plan: Path | None, name: str | None, as_json: bool) -> None:
    """Change the running scenario to SCENARIO, and wait until it is in force."""
    from headroom.cli.render.status import print_result
    from headroom.library import load
    from orchestrator.daemon.client import Client
    from orchestrator.formats.plan_file import read_plan

    wanted, given = load(scenario), read_plan(plan) if plan else None
    result = Client.of(name).apply(wanted, dry_run, given)
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print_result(result, dry_run)
