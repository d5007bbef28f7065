"""What one sandbox can hold, and what it does not emulate."""

from collections.abc import Iterator

from orchestrator.model.chain import Split
from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario

MOST_NODES, MOST_CHAINS = 150, 50
LARGEST_FRAME, SMALLEST_FRAME = 1514, 80


def require_fit(scenario: Scenario) -> None:
    nodes = len(scenario.servers) + len(scenario.switches)
    if nodes > MOST_NODES or len(scenario.chains) > MOST_CHAINS:
        raise InputError(
            f"A lab holds up to {MOST_NODES} nodes and {MOST_CHAINS} chains, and this scenario has "
            f"{nodes} and {len(scenario.chains)}. `headroom plan` and `headroom replay` take it whole."
        )


def frame_bytes(scenario: Scenario) -> int:
    return min(LARGEST_FRAME, max(SMALLEST_FRAME, round(scenario.packet_bits / 8)))


def departures_from_the_model(scenario: Scenario) -> Iterator[str]:
    if any(stop.output_ratio != 1 for chain in scenario.chains.values() for stop in chain.stops):
        yield "The bundled VNFs pass traffic intact, so output_ratio changes the plan and not the real load."
    for chain in scenario.chains.values():
        splits = (step.branches for step in chain.steps if isinstance(step, Split))
        if any(sum(branch.match is None for branch in branches) > 1 for branches in splits):
            yield f'"{chain.name}" has several branches with no match, and only one of them gets packets.'
    if frame_bytes(scenario) != round(scenario.packet_bits / 8):
        yield f"Test traffic uses frames of {frame_bytes(scenario)} B, the nearest that the lab can carry."
