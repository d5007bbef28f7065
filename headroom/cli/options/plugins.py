"""`--algorithm` and `--policy`, which take a built-in name, an installed one, or FILE.py:NAME."""

from typing import Any

import click
from click.shell_completion import CompletionItem

from orchestrator.model.errors import InputError
from orchestrator.planners.options import PLANNERS
from orchestrator.plugins.registry import Registry
from orchestrator.policy.settings import POLICIES


class Registered(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "name"

    def __init__(self, registry: Registry) -> None:
        self._registry, self.choices = registry, tuple(registry.built_in)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"[{'|'.join(self.choices)}|FILE.py:NAME]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return self._registry.choose(value).label
        except InputError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        names = [CompletionItem(name) for name in self._registry.names if name.startswith(incomplete)]
        return names or [CompletionItem(incomplete, type="file")]


PLANNER, POLICY = Registered(PLANNERS), Registered(POLICIES)
