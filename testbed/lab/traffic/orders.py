"""Turns rates in the scenario's terms into an order for the generator."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from controller.headers import HeaderMatch
from orchestrator.model.chain import Chain, Split
from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import gaps_filled
from testbed.lab.network.limits import frame_bytes
from testbed.lab.network.naming import terminals
from testbed.lab.order import ChainOrder, Order, Stream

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
) -> str:
    if end > LONGEST_RUN:
        raise InputError(f"That would play for {end / 3600:.0f} hours, and the limit is 24. Give --duration.")
    size, chains = frame_bytes(scenario), {}
    for name, column in rates.items():
        source, sink = terminals(scenario.chains[name])
        wanted = [rate / scale / (8 * size) for rate in gaps_filled(np.fromiter(column, float)).tolist()]
        if capped := sum(each > MOST_PACKETS_PER_SECOND for each in wanted):
            log.warning(
                '"%s" is held to %d packets a second in %d rows.', name, MOST_PACKETS_PER_SECOND, capped
            )
        chains[name] = ChainOrder(
            source_namespace=source.namespace_file,
            sink_namespace=sink.namespace_file,
            source_mac=source.mac,
            sink_mac=sink.mac,
            streams=_streams(scenario.chains[name], HeaderMatch(src=source.ip, dst=sink.ip)),
            packets_per_second=[min(each, MOST_PACKETS_PER_SECOND) for each in wanted],
        )
    order = Order(
        times=list(times), end=end, frame_bytes=size, scale=scale, seed=seed, interval=interval, chains=chains
    )
    return order.model_dump_json()


def _streams(chain: Chain, base: HeaderMatch) -> list[Stream]:
    splits = [step.branches for step in chain.steps if isinstance(step, Split)]
    taken = [branch.match for branches in splits for branch in branches if branch.match]
    # Traffic for a branch with no match must match no other.
    if any(
        match.protocol == "udp" and not (match.src_port or match.dst_port or match.src or match.dst)
        for match in taken
    ):
        base = base.narrowed(HeaderMatch(protocol="tcp"))
    streams = []
    for branches in itertools.product(*splits):
        match = base
        for branch in branches:
            match = match.narrowed(branch.match)
        streams.append(Stream(match=match, share=math.prod(branch.share for branch in branches)))
    return streams
