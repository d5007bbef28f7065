"""Routes in, flow rules out. Pure.

The ingress writes a tag into the destination MAC. Every other rule matches a tag and the port that it
came in by, so a chain may cross a switch twice, and a tag from outside matches nothing.
"""

import ipaddress
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from controller import addresses
from controller.addresses import steering_tag
from controller.frames import PROTOCOL_NUMBERS
from controller.headers import HeaderMatch
from controller.messages import CrossConnect, Port, Route, RouteId, Segment, Steering
from controller.rules import FROM_CONTROLLER, TO_CONTROLLER, TO_IN_PORT, Role, Rule, RuleKey, Value, cookie

# Classified packets pick their first segment here, so that a flip is one rule however a chain branches.
ENTRY_TABLE = 72
_FENCE, _CLASSIFY, _STEER, _ANY_PROBE, _WAY_PROBE = 39999, 40000, 50000, 50100, 50200

PortNumbers = Mapping[int, Mapping[Port, int]]  # by connected switch


@dataclass
class Tables:
    rules: defaultdict[int, dict[RuleKey, Rule]] = field(default_factory=lambda: defaultdict(dict))
    incomplete: dict[RouteId, str] = field(default_factory=dict)
    switches_of: defaultdict[RouteId, set[int]] = field(default_factory=lambda: defaultdict(set))


@dataclass(frozen=True)
class _Draft:
    """A rule whose ports are still names. A number stands for itself."""

    dpid: int
    priority: int
    in_port: Port | int | None
    match: Mapping[str, Value]
    table: int = 0
    set_destination: str | None = None
    output: Port | int | None = None
    goto: int | None = None
    role: Role = Role.STEER
    is_probe: bool = False


def compile_tables(steering: Steering, ports: PortNumbers) -> Tables:
    """A rule whose switch, port or container is not there is left out, and its route reported."""
    tables = Tables()
    unready = {
        (each.dpid, port)
        for each in steering.attachments
        if not each.ready
        for port in (each.in_port, each.out_port)
    }

    def add(draft: _Draft, chain: int = 0) -> str | None:
        numbers = ports.get(draft.dpid)
        if numbers is None:
            return f"switch {draft.dpid:016x} is not connected"
        for port in (draft.in_port, draft.output):
            if isinstance(port, str) and port not in numbers:
                return f'switch {draft.dpid:016x} has no port "{port}"'
        if (draft.dpid, draft.output) in unready:
            return f'the container at port "{draft.output}" is not ready'
        rule = _resolved(draft, numbers, cookie(steering.site, draft.role, chain))
        tables.rules[draft.dpid][rule.key] = rule
        return None

    for route in (*steering.standby, *steering.active):
        classifiers = _classifiers(route) if route in steering.active else ()
        for draft in (*_probe_entries(route), *_steering_rules(route), *classifiers):
            tables.switches_of[route.id].add(draft.dpid)
            if fault := add(draft, route.chain):
                tables.incomplete.setdefault(route.id, fault)
    for attachment in steering.attachments:
        answer = {"eth_dst": addresses.CONTROL_ADDRESS}
        add(_Draft(attachment.dpid, _STEER, attachment.out_port, answer, output=TO_CONTROLLER))
    if not steering.exclusive:
        # What someone else's rule floods into a VNF or a tunnel would otherwise circle for ever.
        sides = [(each.dpid, port) for each in steering.attachments for port in (each.in_port, each.out_port)]
        for dpid, port in (*sides, *steering.tunnels):
            add(_Draft(dpid, _FENCE, port, {}))
    return tables


def _resolved(draft: _Draft, numbers: Mapping[Port, int], mark: int) -> Rule:
    in_port, output = (
        numbers[port] if isinstance(port, str) else port for port in (draft.in_port, draft.output)
    )
    match = dict(draft.match) | ({} if in_port is None else {"in_port": in_port})
    if output is not None and output == in_port:
        output = TO_IN_PORT  # OpenFlow drops a packet sent back by the port's own number
    return Rule(
        draft.table,
        draft.priority,
        tuple(sorted(match.items())),
        mark,
        draft.set_destination,
        output,
        draft.goto,
    )


def _header_fields(match: HeaderMatch) -> dict[str, Value]:
    fields: dict[str, Value] = {"eth_type": 0x0800}
    if match.protocol:
        fields["ip_proto"] = PROTOCOL_NUMBERS[match.protocol]
    for name, prefix in (("ipv4_src", match.src), ("ipv4_dst", match.dst)):
        network = ipaddress.IPv4Network(prefix or "0.0.0.0/0")
        # Spelt as a switch reports it: no field for /0, and no mask for /32.
        if network.prefixlen:
            address = str(network.network_address)
            fields[name] = address if network.prefixlen == 32 else (address, str(network.netmask))
    for end, port in (("src", match.src_port), ("dst", match.dst_port)):
        if port:
            fields[f"{match.protocol}_{end}"] = port
    return fields


def _specificity(match: HeaderMatch) -> int:
    """Where two chains' matches overlap at one port, the narrower wins."""
    prefixes = sum(ipaddress.IPv4Network(each).prefixlen for each in (match.src, match.dst) if each)
    return prefixes + 100 * sum(each is not None for each in (match.protocol, match.src_port, match.dst_port))


def entry_tag(route: Route, reply: bool) -> str:
    return steering_tag(route.id, addresses.REPLY_ENTRY if reply else addresses.FORWARD_ENTRY)


def _entries(route: Route) -> dict[bool, CrossConnect]:
    """Where each direction's traffic comes in."""
    return {segment.reply: segment.cross_connects[0] for segment in route.segments if segment.source is None}


def _classifiers(route: Route) -> Iterator[_Draft]:
    for reply, cross_connect in _entries(route).items():
        match = route.match.mirrored() if reply else route.match
        yield _Draft(
            cross_connect.dpid,
            _CLASSIFY + _specificity(match),
            cross_connect.in_port,
            _header_fields(match),
            set_destination=entry_tag(route, reply),
            goto=ENTRY_TABLE,
            role=Role.CLASSIFY_REPLY if reply else Role.CLASSIFY,
        )


def _probe_entries(route: Route) -> Iterator[_Draft]:
    for reply in {route.segments[way[0]].reply for way in route.ways}:
        port = route.probes_enter.port if route.probes_enter and not reply else FROM_CONTROLLER
        match = {"eth_dst": entry_tag(route, reply)}
        yield _Draft(_entries(route)[reply].dpid, _STEER, port, match, goto=ENTRY_TABLE)


def _steering_rules(route: Route) -> Iterator[_Draft]:
    for index, segment in enumerate(route.segments):
        tag = steering_tag(route.id, index)
        for position, cross_connect in enumerate(segment.cross_connects):
            if position == 0:
                drafts = [replace(each, set_destination=tag) for each in _departures(route, index)]
            else:
                drafts = [_Draft(cross_connect.dpid, _STEER, cross_connect.in_port, {"eth_dst": tag})]
            if segment.target is None and position == len(segment.cross_connects) - 1:
                yield from _exits(route, segment, drafts)
            else:
                yield from (replace(each, output=cross_connect.out_port) for each in drafts)


def _departures(route: Route, index: int) -> Iterator[_Draft]:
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
    headers = _header_fields(segment.match) if segment.match else {}
    for tag in tags:
        yield _Draft(dpid, _STEER + precedence, in_port, {"eth_dst": tag, **headers}, table)
        for number, way in enumerate(route.ways):
            if index in way and (len(siblings) > 1 or segment.source is None):
                match = {"eth_dst": tag, "eth_src": addresses.probe_source(route.chain, number)}
                port = None if segment.source is None else in_port
                yield _Draft(dpid, _WAY_PROBE, port, match, table, is_probe=True)


def _exits(route: Route, segment: Segment, drafts: list[_Draft]) -> Iterator[_Draft]:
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
            yield replace(draft, priority=_ANY_PROBE, match=match, output=probe_port)
