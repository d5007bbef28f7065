"""Rules that give a packet its destination MAC back as it leaves a transparent chain.

The tag has taken the address's place, so it is found again from the IP destination.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from controller import addresses
from controller.compiler.drafts import DELIVERY_TABLE, STEER, Draft
from controller.frames import ARP, IPV4, IPV6
from controller.messages import Port, Route
from controller.neighbours import Neighbour, defaults
from controller.rules import Value

NeighboursAt = Callable[[int, Port], Sequence[Neighbour]]

BROADCAST = "ff:ff:ff:ff:ff:ff"
# A rule cannot work out a group's own address. Every host listens to these, and then goes by the IP address.
_GROUPS: tuple[tuple[dict[str, Value], str], ...] = (
    ({"eth_type": ARP, "arp_op": 1}, BROADCAST),
    ({"eth_type": IPV4, "ipv4_dst": "255.255.255.255"}, BROADCAST),
    ({"eth_type": IPV4, "ipv4_dst": ("224.0.0.0", "240.0.0.0")}, "01:00:5e:00:00:01"),
    ({"eth_type": IPV6, "ipv6_dst": ("ff00::", "ff00::")}, "33:33:00:00:00:01"),
)
_UNKNOWN, _DEFAULT, _NEIGHBOUR, _GROUP, _HAIRPIN = range(5)


def to_delivery(route: Route, reply: bool, draft: Draft) -> Draft:
    return replace(draft, set_destination=_delivery_tag(route, reply), goto=DELIVERY_TABLE)


def _delivery_tag(route: Route, reply: bool) -> str:
    """The same in every version, so that a change leaves these rules as they are."""
    hop = addresses.REPLY_DELIVERY if reply else addresses.FORWARD_DELIVERY
    return addresses.steering_tag((route.chain, 0), hop)


def delivery_rules(route: Route, neighbours_at: NeighboursAt) -> Iterator[Draft]:
    for segment in (each for each in route.segments if each.target is None):
        last, tag = segment.cross_connects[-1], _delivery_tag(route, segment.reply)
        given = route.previous_hop if segment.reply else route.next_hop
        for rank, fields, address in _destinations(given, neighbours_at(last.dpid, last.out_port)):
            match = {"eth_dst": tag, **fields}
            draft = Draft(last.dpid, STEER + rank, None, match, DELIVERY_TABLE, address, last.out_port)
            yield draft
            if last.in_port == last.out_port:  # going back by the same port takes a rule that names it
                yield replace(draft, priority=draft.priority + _HAIRPIN, in_port=last.in_port)


def _destinations(
    given: str | None, neighbours: Sequence[Neighbour]
) -> Iterator[tuple[int, dict[str, Value], str]]:
    first = [] if given else sorted(defaults(neighbours), key=lambda each: (each.vlan_vid, each.is_ipv6))
    yield _UNKNOWN, {}, given or (first[0].mac if first else BROADCAST)
    for each in first[1:]:
        yield _DEFAULT, {"vlan_vid": each.vlan_vid, "eth_type": IPV6 if each.is_ipv6 else IPV4}, each.mac
    for each in neighbours:
        for kind, field in [(IPV6, "ipv6_dst")] if each.is_ipv6 else [(IPV4, "ipv4_dst"), (ARP, "arp_tpa")]:
            yield _NEIGHBOUR, {"vlan_vid": each.vlan_vid, "eth_type": kind, field: each.ip}, each.mac
    for fields, address in _GROUPS:
        yield _GROUP, fields, address
