"""`headroom run`."""

from pathlib import Path
from typing import Any

import click

from headroom.cli.daemon_options import daemon_options
from headroom.cli.output import say


@click.command("run")
@click.argument("scenario")
@click.option(
    "--site", required=True, type=click.Path(path_type=Path), help="The site file: hosts and switches."
)
@daemon_options("A server that scrapes this daemon. Left out: the daemon reads its own metrics.")
def command(
    scenario: str, site: Path, prometheus: str | None, listen: str, port: int | None, **options: Any
) -> None:
    """Run SCENARIO on existing Docker hosts and OpenFlow switches.

    It stays in the foreground. When it ends, traffic keeps flowing, and the next run adopts what is there.
    """
    from headroom.library import load
    from orchestrator.daemon.options import DaemonOptions
    from orchestrator.daemon.standalone import run_site
    from vnfs.image import bundled_image

    run_site(
        load(scenario),
        site,
        bundled_image(),
        DaemonOptions(prometheus=None if prometheus in ("auto", "off") else prometheus, **options),
        (listen, port),
        lambda home: say(f'Driving "{home.name}". Live page: {home.url}  Logs: {home.logs}'),
    )
