"""Rules that carry tagged packets from stop to stop, and out of the chain."""

from collections.abc import Iterator
from dataclasses import replace

from controller import addresses
from controller.addresses import steering_tag
from controller.compiler.drafts import ANY_PROBE, ENTRY_TABLE, STEER, WAY_PROBE, Draft
from controller.compiler.fields import header_fields
from controller.compiler.ingress import entry_tag
from controller.messages import Route, Segment
from controller.rules import TO_CONTROLLER


def steering_rules(route: Route) -> Iterator[Draft]:
    for index, segment in enumerate(route.segments):
        tag = steering_tag(route.id, index)
        for position, cross_connect in enumerate(segment.cross_connects):
            if position == 0:
                drafts = [replace(each, set_destination=tag) for each in _departures(route, index)]
            else:
                drafts = [Draft(cross_connect.dpid, STEER, cross_connect.in_port, {"eth_dst": tag})]
            if segment.target is None and position == len(segment.cross_connects) - 1:
                yield from _exits(route, segment, drafts)
            else:
                yield from (replace(each, output=cross_connect.out_port) for each in drafts)


def _departures(route: Route, index: int) -> Iterator[Draft]:
    """Matches for the packets that take this segment, out of all that leave its source."""
    segment = route.segments[index]
    dpid, in_port = segment.cross_connects[0].dpid, segment.cross_connects[0].in_port
    same_direction = {n: each for n, each in enumerate(route.segments) if each.reply == segment.reply}
    siblings = [n for n, each in same_direction.items() if each.source == segment.source]
    if segment.source is None:
        table, tags = ENTRY_TABLE, [entry_tag(route, segment.reply)]
    else:
        table = 0
        tags = [
            steering_tag(route.id, n) for n, each in same_direction.items() if each.target == segment.source
        ]
    # Branches are tried in the order written, and those without a match last.
    precedence = len(siblings) - siblings.index(index) if segment.match else 0
    headers = header_fields(segment.match) if segment.match else {}
    for tag in tags:
        yield Draft(dpid, STEER + precedence, in_port, {"eth_dst": tag, **headers}, table)
        for number, way in enumerate(route.ways):
            if index in way and (len(siblings) > 1 or segment.source is None):
                match = {"eth_dst": tag, "eth_src": addresses.probe_source(route.chain, number)}
                port = None if segment.source is None else in_port
                yield Draft(dpid, WAY_PROBE, port, match, table, is_probe=True)


def _exits(route: Route, segment: Segment, drafts: list[Draft]) -> Iterator[Draft]:
    probe_port = route.probes_leave.port if route.probes_leave and not segment.reply else TO_CONTROLLER
    probes = [each for each in drafts if each.is_probe]
    for draft in drafts:
        if draft.is_probe:
            yield replace(draft, output=probe_port)
            continue
        next_hop = route.previous_hop if segment.reply else route.next_hop
        yield replace(draft, set_destination=next_hop, output=segment.cross_connects[-1].out_port)
        if not probes:
            match = {"eth_dst": draft.match["eth_dst"], "eth_src": addresses.ANY_PROBE}
            yield replace(draft, priority=ANY_PROBE, match=match, output=probe_port)
