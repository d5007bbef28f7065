"""Arguments that a shell can complete."""

from collections.abc import Iterable

import click
from click.shell_completion import CompletionItem


def _starting_with(typed: str, names: Iterable[str]) -> list[CompletionItem]:
    return [CompletionItem(name) for name in names if name.startswith(typed)]


def scenarios(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    """A shell offers either files or given words, so an example is offered only where no file would be."""
    from pathlib import Path

    from headroom.library import examples

    has_file = "/" in typed or any(each.name.startswith(typed) for each in Path().iterdir())
    return [CompletionItem(typed, type="file")] if has_file else _starting_with(typed, examples())


def bundled(context: click.Context, parameter: click.Parameter, typed: str) -> list[CompletionItem]:
    from headroom.library import bundled_files

    return _starting_with(typed, bundled_files())
