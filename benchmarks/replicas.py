"""What replicas cost the planner, against the same scenario without them.

python -m benchmarks.replicas              # 9 and 90 chains: about 4 minutes
python -m benchmarks.replicas huge         # 900 chains
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from orchestrator.model.chain import Stop
from orchestrator.model.evaluator import evaluate
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.planners import Options, solve
from testbed import settings

SIZES = {"large": (settings.large, 10.0), "wide": (settings.wide, 30.0), "huge": (settings.huge, 60.0)}
VARIANTS: dict[str, Callable[[int, Stop], Stop]] = {
    "none": lambda position, stop: stop,
    "auto on every step": lambda position, stop: replace(stop, replicas="auto"),
    "2 on each first step": lambda position, stop: replace(stop, replicas=1 if position else 2),
}
CHANGE_SECONDS = 2.0


def varied(scenario: Scenario, change: Callable[[int, Stop], Stop]) -> Scenario:
    """Licences are lifted in every variant, since stated replicas would run out of them."""
    chains = {
        name: chain.with_stops([change(*each) for each in enumerate(chain.stops)])
        for name, chain in scenario.chains.items()
    }
    vnfs = {name: replace(vnf, licences=None) for name, vnf in scenario.vnfs.items()}
    return replace(scenario, chains=chains, vnfs=vnfs)


def risen(scenario: Scenario) -> Scenario:
    name, chain = next(iter(scenario.chains.items()))
    return replace(scenario, chains={**scenario.chains, name: replace(chain, rate=1.5 * chain.rate)})


def planned(scenario: Scenario, **options: Any) -> Plan:
    plan = solve(scenario, Options(explain=False, **options))
    if plan.found and not evaluate(scenario, plan).valid:
        raise AssertionError(f"an invalid plan for {scenario.name}")
    return plan


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, type=click.Choice(list(SIZES)))
@click.option("--seed", default=101)
def main(sizes: tuple[str, ...], seed: int) -> None:
    click.echo(
        "| Chains | Replicas | Power | Against none | Above bound | Added replicas | Time | After a rise |"
    )
    click.echo("| --- " * 8 + "|")
    for make, seconds in (SIZES[size] for size in sizes or ("large", "wide")):
        without = None
        for label, change in VARIANTS.items():
            scenario = varied(make(seed), change)
            plan = planned(scenario, time_limit=seconds)
            power = plan.objective or math.inf
            without = without or power
            added = sum(len(each) - 1 for shares in plan.shares.values() for each in shares)
            after = planned(risen(scenario), time_limit=CHANGE_SECONDS, running=plan, bound=False)
            click.echo(
                f"| {len(scenario.chains)} | {label} | {power:,.0f} W | {power / without - 1:+.1%} "
                f"| {power / (plan.lower_bound or math.nan) - 1:.1%} | {added} | {plan.seconds:.1f} s "
                f"| {after.status} in {after.seconds:.1f} s |"
            )


if __name__ == "__main__":
    main()
