"""`headroom completion`."""

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes Headroom's commands in SHELL.

    For bash, add to ~/.bashrc: eval "$(headroom completion bash)"
    """
    completion = get_completion_class(shell)
    assert completion
    click.echo(completion(context.find_root().command, {}, "headroom", "_HEADROOM_COMPLETE").source())
