"""What the verbs that start a lab have in common."""

import signal

import click

scale_option = click.option(
    "--scale", type=float, help="Divide rates, and multiply delays, by this. Left out: fit the machine."
)


def end_as_on_ctrl_c() -> None:
    """A closed terminal or a `kill` then removes the lab too."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
