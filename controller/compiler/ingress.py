"""Rules that take packets and probes into a chain."""

from collections.abc import Iterable, Iterator

from controller import addresses
from controller.addresses import steering_tag
from controller.compiler.drafts import CLASSIFY, ENTRY_TABLE, IMPOSTOR, STEER, Draft
from controller.compiler.fields import header_fields
from controller.messages import CrossConnect, Route
from controller.rules import FROM_CONTROLLER, Role


def entry_tag(route: Route, reply: bool) -> str:
    return steering_tag(route.id, addresses.REPLY_ENTRY if reply else addresses.FORWARD_ENTRY)


def entries(route: Route) -> dict[bool, CrossConnect]:
    """Where each direction's traffic comes in."""
    return {segment.reply: segment.cross_connects[0] for segment in route.segments if segment.source is None}


def classifiers(routes: Iterable[Route]) -> Iterator[tuple[Route, Draft]]:
    """Matches that overlap never share a priority, which would leave the winner to the switch."""
    claims = [
        (route, reply, cross_connect, route.match.mirrored() if reply else route.match)
        for route in routes
        for reply, cross_connect in entries(route).items()
    ]
    priorities: dict[tuple[int, tuple[int, ...]], int] = {}
    highest: dict[int, int] = {}
    for route, reply, cross_connect, match in sorted(claims, key=lambda claim: claim[-1].precedence):
        dpid, port = cross_connect.dpid, cross_connect.in_port
        if (dpid, match.precedence) not in priorities:
            # A rule that keeps its priority keeps its counter, so other chains move it only if they must.
            own = CLASSIFY + 100 * match.transport_fields + match.prefix_bits
            highest[dpid] = priorities[dpid, match.precedence] = max(own, highest.get(dpid, 0) + 1)
        classifier = Draft(
            dpid,
            priorities[dpid, match.precedence],
            port,
            header_fields(match),
            set_destination=entry_tag(route, reply),
            goto=ENTRY_TABLE,
            role=Role.CLASSIFY_REPLY if reply else Role.CLASSIFY,
        )
        yield route, classifier


def impostors(route: Route) -> Iterator[Draft]:
    """A frame with a probe's source would pick its own branch, pass uninspected and reach the controller."""
    for cross_connect in entries(route).values():
        yield Draft(cross_connect.dpid, IMPOSTOR, cross_connect.in_port, {"eth_src": addresses.ANY_PROBE})


def probe_entries(route: Route) -> Iterator[Draft]:
    for reply in {route.segments[way[0]].reply for way in route.ways}:
        port = route.probes_enter.port if route.probes_enter and not reply else FROM_CONTROLLER
        match = {"eth_dst": entry_tag(route, reply)}
        yield Draft(entries(route)[reply].dpid, STEER, port, match, goto=ENTRY_TABLE)
