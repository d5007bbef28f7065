"""Headroom from Python: `load` a scenario, `plan` it, and `evaluate` a plan.

The command line imports this package first, so everything here is imported only when it is called.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from os import PathLike

    from orchestrator.model.evaluator import Evaluation
    from orchestrator.model.plan import Plan
    from orchestrator.model.scenario import Scenario

__all__ = ["evaluate", "load", "load_plan", "plan", "save_plan"]


def load(path: str | PathLike[str], *, gamma: float | None = None) -> Scenario:
    """Read a scenario from a YAML or JSON file, or a bundled example by name."""
    return _scenario(path, gamma)


def load_plan(path: str | PathLike[str]) -> Plan:
    """Read a plan from its JSON file."""
    from pathlib import Path

    from orchestrator.formats.plan_file import read_plan

    return read_plan(Path(path))


def save_plan(plan: Plan, path: str | PathLike[str]) -> None:
    """Write a plan as JSON, replacing the file atomically."""
    from pathlib import Path

    from orchestrator.formats.plan_file import write_plan

    write_plan(Path(path), plan)


def plan(
    scenario: Scenario | str | PathLike[str],
    algorithm: str = "auto",
    *,
    gamma: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    solver: str | None = None,
    **options: Any,
) -> Plan:
    """Compute a plan. Where there is none, `found` is false and `reason` says why: nothing is raised.

    Ctrl-C returns the best plan so far. `options` are more fields of `orchestrator.planners.Options`.
    """
    from orchestrator.planners import Options, solve

    chosen = Options(
        algorithm, time_limit, seed=seed, solver=solver, **{"best_on_interrupt": True, **options}
    )
    return solve(_scenario(scenario, gamma), chosen)


def evaluate(
    scenario: Scenario | str | PathLike[str], plan: Plan | str | PathLike[str], *, gamma: float | None = None
) -> Evaluation:
    """A plan's power, delays and broken limits, at the envelope's worst loads."""
    from orchestrator.model import evaluator
    from orchestrator.model.plan import Plan

    return evaluator.evaluate(_scenario(scenario, gamma), plan if isinstance(plan, Plan) else load_plan(plan))


def _scenario(given: Scenario | str | PathLike[str], gamma: float | None) -> Scenario:
    from dataclasses import replace

    from headroom import library
    from orchestrator.model.errors import InputError
    from orchestrator.model.scenario import Scenario

    if gamma is not None and not 0 <= gamma < float("inf"):
        raise InputError(f"Gamma must be a number from 0 up, not {gamma:g}.")
    scenario = given if isinstance(given, Scenario) else library.load(given)
    return scenario if gamma is None else replace(scenario, gamma=gamma)
