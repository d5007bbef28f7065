"""Rules that take packets and probes into a chain."""

import ipaddress
from collections.abc import Iterator

from controller import addresses
from controller.addresses import steering_tag
from controller.compiler.drafts import CLASSIFY, ENTRY_TABLE, STEER, Draft
from controller.compiler.fields import header_fields
from controller.headers import HeaderMatch
from controller.messages import CrossConnect, Route
from controller.rules import FROM_CONTROLLER, Role


def _specificity(match: HeaderMatch) -> int:
    """Where two chains' matches overlap at one port, the narrower wins."""
    prefixes = sum(ipaddress.IPv4Network(each).prefixlen for each in (match.src, match.dst) if each)
    return prefixes + 100 * sum(each is not None for each in (match.protocol, match.src_port, match.dst_port))


def entry_tag(route: Route, reply: bool) -> str:
    return steering_tag(route.id, addresses.REPLY_ENTRY if reply else addresses.FORWARD_ENTRY)


def entries(route: Route) -> dict[bool, CrossConnect]:
    """Where each direction's traffic comes in."""
    return {segment.reply: segment.cross_connects[0] for segment in route.segments if segment.source is None}


def classifiers(route: Route) -> Iterator[Draft]:
    for reply, cross_connect in entries(route).items():
        match = route.match.mirrored() if reply else route.match
        yield Draft(
            cross_connect.dpid,
            CLASSIFY + _specificity(match),
            cross_connect.in_port,
            header_fields(match),
            set_destination=entry_tag(route, reply),
            goto=ENTRY_TABLE,
            role=Role.CLASSIFY_REPLY if reply else Role.CLASSIFY,
        )


def probe_entries(route: Route) -> Iterator[Draft]:
    for reply in {route.segments[way[0]].reply for way in route.ways}:
        port = route.probes_enter.port if route.probes_enter and not reply else FROM_CONTROLLER
        match = {"eth_dst": entry_tag(route, reply)}
        yield Draft(entries(route)[reply].dpid, STEER, port, match, goto=ENTRY_TABLE)
