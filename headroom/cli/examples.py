"""`headroom examples`."""

import click

from headroom.cli.output import out, table


@click.command("examples")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the bundled scenarios, or print the one called NAME.

    Any command takes an example's name in place of a file.
    """
    from headroom.library import examples, locate
    from orchestrator.formats.document import MAX_BYTES
    from orchestrator.formats.text import read_text

    if name:
        click.echo(read_text(locate(name), MAX_BYTES), nl=False)
        return
    rows = table("Example", "What it shows")
    for each, path in examples().items():
        rows.add_row(each, read_text(path, MAX_BYTES).partition("\n")[0].lstrip("# "))
    out.print(rows)
