"""Rules that carry tagged packets from stop to stop, and out of the chain."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from controller import addresses
from controller.addresses import steering_tag
from controller.compiler.delivery import to_delivery
from controller.compiler.drafts import ANY_PROBE, ENTRY_TABLE, STEER, WAY_PROBE, Draft
from controller.compiler.fields import FRAGMENT, NO_FRAGMENT, as_fragments_show, by_version, header_fields
from controller.compiler.ingress import entry_tag
from controller.messages import Route, Segment
from controller.rules import TO_CONTROLLER, Value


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
        if segment.source in route.routers:
            tags += [
                steering_tag(route.id, n)
                for n, each in enumerate(route.segments)
                if each.target == segment.source and n not in same_direction
            ]
        if segment.source in route.proxies:
            tags.append(addresses.GATEWAY)
    # Branches are tried in the order written, and those without a match last.
    precedence = len(siblings) - siblings.index(index) if segment.match else 0
    fields = list(_branch_fields(route, segment))
    unmatched = [n for n in siblings if route.segments[n].match is None]
    if index in unmatched[:-1]:  # only test traffic can say that it is for one of these
        fields = [{"eth_src": addresses.test_source(n)} for n, way in enumerate(route.ways) if index in way]
    elif index in unmatched[1:]:
        precedence = -1
    for tag, headers in itertools.product(tags, fields):
        yield Draft(dpid, STEER + precedence, in_port, {"eth_dst": tag, **headers}, table)
    # A probe keeps to its way whatever its headers, and these rules' counters tell how far it came.
    for number, way in enumerate(route.ways):
        if index in way:
            first = segment.source is None
            tag = tags[0] if first else steering_tag(route.id, way[way.index(index) - 1])
            match = {"eth_dst": tag, "eth_src": addresses.probe_source(route.chain, number)}
            yield Draft(dpid, WAY_PROBE, None if first else in_port, match, table, is_probe=True)


def _branch_fields(route: Route, segment: Segment) -> Iterator[Mapping[str, Value]]:
    """All fragments take the first branch that their datagram might belong to."""
    if segment.match is None:
        yield {}
        return
    for one in by_version(segment.match):
        if route.claim(segment.reply).ip_version in (None, one.ip_version):
            fragments = as_fragments_show(one) if route.transparent else None
            yield header_fields(one) | (NO_FRAGMENT if fragments else {})
            if fragments:
                yield header_fields(fragments) | FRAGMENT


def _exits(route: Route, segment: Segment, drafts: list[Draft]) -> Iterator[Draft]:
    probe_port = route.probes_leave.port if route.probes_leave and not segment.reply else TO_CONTROLLER
    probes = [each for each in drafts if each.is_probe]
    for draft in drafts:
        if draft.is_probe:
            yield replace(draft, output=probe_port)
            continue
        if route.transparent:
            yield to_delivery(route, segment.reply, draft)
        else:
            next_hop = route.previous_hop if segment.reply else route.next_hop
            yield replace(draft, set_destination=next_hop, output=segment.cross_connects[-1].out_port)
        if not probes:
            match = {"eth_dst": draft.match["eth_dst"], "eth_src": addresses.ANY_PROBE}
            yield replace(draft, priority=ANY_PROBE, match=match, output=probe_port)
