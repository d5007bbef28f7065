"""Turns rates in the scenario's terms into an order for the generator."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from orchestrator.daemon.views import Status
from orchestrator.drivers.container import port_names
from orchestrator.model.errors import InputError
from orchestrator.model.plan import Instance
from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import gaps_filled
from testbed.lab.network.limits import frame_bytes
from testbed.lab.network.naming import terminals
from testbed.lab.network.streams import streams, with_many_flows
from testbed.lab.order import ChainOrder, Order, Recording

MOST_PACKETS_PER_SECOND = 5000.0  # on one chain
LONGEST_RUN = 86400.0

log = logging.getLogger(__name__)


def traffic_order(
    scenario: Scenario,
    scale: float,
    times: Sequence[float],
    rates: Mapping[str, Iterable[float]],
    end: float,
    seed: int | None = None,
    interval: float = 1.0,
    keep_packets: bool = False,
    recording: Recording | None = None,
    replica_ports: Mapping[str, list[str]] | None = None,
) -> str:
    if end > LONGEST_RUN:
        raise InputError(f"That would play for {end / 3600:.0f} hours, and the limit is 24. Give --duration.")
    size, chains = frame_bytes(scenario), {}
    for name, column in rates.items():
        chain = scenario.chains[name]
        source, sink = terminals(chain)
        most = MOST_PACKETS_PER_SECOND / (1 + (chain.replies or 0))
        wanted = [rate / scale / (8 * size) for rate in gaps_filled(np.fromiter(column, float)).tolist()]
        if capped := sum(each > most for each in wanted):
            log.warning('"%s" is held to %d packets a second in %d rows.', name, most, capped)
        chains[name] = ChainOrder(
            source_namespace=source.namespace_file,
            sink_namespace=sink.namespace_file,
            source_mac=source.mac,
            sink_mac=sink.mac,
            streams=[with_many_flows(chain, each, scenario.vnfs) for each in streams(chain)],
            packets_per_second=[min(each, most) for each in wanted],
            replies=chain.replies or 0.0,
            deadline=chain.deadline * scale,
            recording=recording,
            replica_ports=(replica_ports or {}).get(name, []),
        )
    all_links = sum(link.delay for link in scenario.links)
    propagation = max(min(each.deadline, len(each.hops) * all_links) for each in scenario.chains.values())
    order = Order(
        times=list(times),
        end=end,
        frame_bytes=size,
        scale=scale,
        seed=seed,
        interval=interval,
        chains=chains,
        propagation=propagation * scale,
        keep_packets=keep_packets,
    )
    return order.model_dump_json()


def replica_ports(status: Status) -> dict[str, dict[Instance, str]]:
    """By chain, the switch's port at each replica's `in0`."""
    ports = {Instance(each.vnf, each.server): port_names(each.container)[0] for each in status.instances}
    return {
        name: {(instance := Instance(each.vnf, each.server)): ports[instance] for each in chain.replicas}
        for name, chain in status.chains.items()
    }


def recording_order(
    scenario: Scenario, scale: float, chain: str, recording: Recording, duration: float | None
) -> str:
    """At its own pace in real seconds, unless it is given a duration."""
    end = duration or max(recording.span, 0.001)
    if recording.packets > MOST_PACKETS_PER_SECOND * max(1.0, end):
        raise InputError(
            f"That would be {recording.packets / max(1.0, end):,.0f} packets a second, and the limit is "
            f"{MOST_PACKETS_PER_SECOND:,.0f}. Give a --duration of "
            f"{math.ceil(recording.packets / MOST_PACKETS_PER_SECOND)} seconds or more."
        )
    return traffic_order(scenario, scale, [0.0], {chain: [0.0]}, end, recording=recording)
