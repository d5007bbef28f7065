"""What one sandbox can hold, and what it does not emulate."""

from collections.abc import Iterator

from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario
from testbed.lab.network.naming import lab_mtu
from testbed.lab.network.streams import unreachable_share

MOST_NODES, MOST_CHAINS = 150, 50
ETHERNET_HEADER, SMALLEST_FRAME = 14, 80


def require_fit(scenario: Scenario) -> None:
    nodes = len(scenario.servers) + len(scenario.switches)
    if nodes > MOST_NODES or len(scenario.chains) > MOST_CHAINS:
        raise InputError(
            f"A lab holds up to {MOST_NODES} nodes and {MOST_CHAINS} chains, and this scenario has "
            f"{nodes} and {len(scenario.chains)}. `headroom plan` and `headroom replay` take it whole."
        )


def frame_bytes(scenario: Scenario) -> int:
    return min(lab_mtu(scenario) + ETHERNET_HEADER, max(SMALLEST_FRAME, round(scenario.packet_bits / 8)))


def departures_from_the_model(scenario: Scenario) -> Iterator[str]:
    for name, chain in scenario.chains.items():
        if share := unreachable_share(chain):
            yield (
                f'The matches of "{name}" leave no packet for some of its ways, so {share:.0%} of its test '
                "traffic takes other branches than the shares say."
            )
    if frame_bytes(scenario) != round(scenario.packet_bits / 8):
        yield f"Test traffic uses frames of {frame_bytes(scenario)} B, the nearest that the lab can carry."
