"""The limit on a scenario's size."""

from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario

_LARGEST_PRODUCT = 2_000_000


def refuse_if_too_large(scenario: Scenario) -> None:
    chains = scenario.chains.values()
    products = [
        ("VNFs in chains", sum(len(chain.stops) for chain in chains), "servers", len(scenario.servers)),
        ("ways through chains", sum(len(chain.ways) for chain in chains), "links", len(scenario.links)),
    ]
    for first, many, second, times in products:
        if many * times > _LARGEST_PRODUCT:
            raise InputError(
                f"This scenario is too large to plan: {many:,} {first} × {times:,} {second} is past the "
                f"limit of {_LARGEST_PRODUCT:,}. Plan it in parts."
            )
