"""`headroom compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from headroom.cli.options import arguments
from headroom.cli.options.campaign import folder_option, runner_for, runner_options
from headroom.cli.options.plugins import PLANNER, POLICY, target_late_option
from headroom.cli.options.quantities import SPAN
from headroom.cli.options.trace import trace_options
from headroom.cli.render.output import json_option, print_json, say
from orchestrator.formats.trace.options import TraceFormat
from orchestrator.model.errors import InputError, NoPlanError
from orchestrator.policy.settings import POLICIES, PolicySettings

if TYPE_CHECKING:
    from testbed.experiments.compare.entries import Case, Contestant

MOST_RUNS = 100_000
_PLANNER_SEEDS = 5


@click.command("compare")
@click.argument(
    "scenarios", metavar="SCENARIO...", nargs=-1, required=True, shell_complete=arguments.scenarios
)
@click.option(
    "--algorithm", "algorithms", type=PLANNER, multiple=True, help="May be repeated. Left out: auto."
)
@click.option("--policy", "policies", type=POLICY, multiple=True, help="May be repeated. Needs --trace.")
@click.option("--trace", "traces", metavar="FILE", multiple=True, help="To replay. May be repeated.")
@click.option(
    "--history",
    "histories",
    metavar="FILE",
    multiple=True,
    help="One for each trace in order, or one for all.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, MOST_RUNS),
    metavar="N",
    help=f"How many to try. Left out: {_PLANNER_SEEDS} for planners on one scenario, and else 1.",
)
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, metavar="N", help="The first seed.")
@click.option("--time-limit", metavar="SECONDS", type=SPAN, help="For each run of a planner.")
@click.option("--work-limit", type=click.IntRange(1), metavar="STEPS", help="Of search, for each plan.")
@click.option("--hold", type=SPAN, help="How long demand stays low before scaling down.")
@target_late_option
@folder_option("For compare.csv and compare.png.")
@runner_options
@json_option
@trace_options
def command(
    scenarios: tuple[str, ...],
    algorithms: tuple[str, ...],
    policies: tuple[str, ...],
    traces: tuple[str, ...],
    histories: tuple[str, ...],
    seeds: int | None,
    seed: int,
    time_limit: float | None,
    work_limit: int | None,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    trace_format: TraceFormat,
    **settings: float | None,
) -> None:
    """Compare planners over scenarios and seeds, or policies over traces.

    The first one that is named is the baseline. After an interruption, the same command goes on from where
    it was.
    """
    if bool(policies) != bool(traces):
        raise InputError("Policies are compared over traces. Give both --policy and --trace.")
    if not (policies or algorithms):
        raise InputError("Name what to compare: --algorithm twice or more, or --policy with --trace.")
    if len(histories) not in (0, len(traces)) and not (traces and len(histories) == 1):
        raise InputError(f"Give one --history for each --trace, or one for all: not {len(histories)}.")
    if policies and time_limit:
        raise InputError("A replay uses no clock, so that it repeats. Give --work-limit, not --time-limit.")
    if not policies and any(settings.values()):
        raise InputError("--hold and --target-late are for policies. Give --policy and --trace.")
    runner = runner_for(workers, scheduler)

    from headroom.cli.render.compare import print_results
    from headroom.cli.render.experiment import run_campaign
    from orchestrator.policy.policies import require_target_reader
    from testbed.experiments.compare.entries import Limits
    from testbed.experiments.compare.study import Contest

    limits = Limits(time_limit, work_limit, PolicySettings.given(**settings))
    require_target_reader(policies, limits.settings)
    contestants, cases = (
        _contestants(algorithms, policies),
        _cases(scenarios, traces, histories, trace_format),
    )
    count = seeds or (_PLANNER_SEEDS if len(cases) == 1 and not policies else 1)
    if (runs := len(contestants) * len(cases) * count) > MOST_RUNS:
        raise InputError(f"That is {runs:,} runs, and the limit is {MOST_RUNS:,}.")
    campaign = Contest(contestants, cases, range(seed, seed + count), limits).campaign(folder)
    (results,) = run_campaign(campaign, runner)
    if as_json:
        print_json(
            {"version": 1, "summary": _plain(results.summary_rows()), "runs": _plain(results.run_rows())}
        )
    else:
        print_results(results)
    say(f"\nWrote {folder / 'compare.csv'} and {folder / 'compare.png'}")
    if not any(map(results.planned, results.contestants)):
        raise NoPlanError("No run found a plan.")


def _contestants(algorithms: tuple[str, ...], policies: tuple[str, ...]) -> list["Contestant"]:
    from orchestrator.planners import Options
    from orchestrator.plugins.sources import Sources
    from testbed.experiments.compare.entries import Contestant

    planners = {name: Sources.of(Options(name).choice) for name in algorithms or ["auto"]}
    if not policies:
        return [Contestant(name, planner) for name, planner in planners.items()]
    return [
        Contestant(
            f"{policy} with {name}" if len(planners) > 1 else policy,
            planner,
            Sources.of(POLICIES.choose(policy)),
        )
        for policy in dict.fromkeys(policies)
        for name, planner in planners.items()
    ]


def _cases(
    scenarios: tuple[str, ...], traces: tuple[str, ...], histories: tuple[str, ...], trace_format: TraceFormat
) -> list["Case"]:
    from headroom.library import load
    from orchestrator.replay.comparison import Comparison
    from testbed.experiments.compare.entries import Case

    cases = []
    for name in scenarios:
        if name.lower().endswith((".csv", ".csv.gz")):
            raise InputError(f"{name} is not a scenario. Give a trace as --trace {name}.")
        scenario = load(name)
        cases += [] if traces else [Case(name, scenario)]
        for index, trace in enumerate(traces):
            past = (
                trace_format.read(histories[index % len(histories)], scenario.chains) if histories else None
            )
            aligned = Comparison(scenario, trace_format.read(trace, scenario.chains), past).aligned()
            cases.append(Case(name, aligned.scenario, trace, aligned.trace, aligned.history))
    # A case that is given twice would narrow the intervals without any new evidence.
    return list({case.digest: case for case in cases}.values())


def _plain(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [
        {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}
        for row in rows
    ]
