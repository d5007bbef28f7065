"""Routes in, flow rules out. Pure.

The ingress writes a tag into the destination MAC. Every other rule matches a tag and the port that it
came in by, so a chain may cross a switch twice, and a tag from outside matches nothing.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller import addresses
from controller.compiler.drafts import FENCE, STEER, Draft, resolved
from controller.compiler.ingress import classifiers, impostors, probe_entries
from controller.compiler.ingress import entry_tag as entry_tag
from controller.compiler.segments import steering_rules
from controller.messages import Port, Route, RouteId, Steering
from controller.rules import TO_CONTROLLER, Rule, RuleKey, cookie

PortNumbers = Mapping[int, Mapping[Port, int]]  # by connected switch


@dataclass
class Tables:
    rules: defaultdict[int, dict[RuleKey, Rule]] = field(default_factory=lambda: defaultdict(dict))
    incomplete: dict[RouteId, str] = field(default_factory=dict)
    switches_of: defaultdict[RouteId, set[int]] = field(default_factory=lambda: defaultdict(set))


def compile_tables(steering: Steering, ports: PortNumbers) -> Tables:
    """A rule whose switch, port or container is not there is left out, and its route reported."""
    tables = Tables()
    unready = {
        (each.dpid, port)
        for each in steering.attachments
        if not each.ready
        for port in (each.in_port, each.out_port)
    }

    def add(draft: Draft, chain: int = 0) -> str | None:
        numbers = ports.get(draft.dpid)
        if numbers is None:
            return f"switch {draft.dpid:016x} is not connected"
        for port in (draft.in_port, draft.output):
            if isinstance(port, str) and port not in numbers:
                return f'switch {draft.dpid:016x} has no port "{port}"'
        if (draft.dpid, draft.output) in unready:
            return f'the container at port "{draft.output}" is not ready'
        rule = resolved(draft, numbers, cookie(steering.site, draft.role, chain))
        tables.rules[draft.dpid][rule.key] = rule
        return None

    for route, draft in _route_drafts(steering):
        tables.switches_of[route.id].add(draft.dpid)
        if fault := add(draft, route.chain):
            tables.incomplete.setdefault(route.id, fault)
    for attachment in steering.attachments:
        answer = {"eth_dst": addresses.CONTROL_ADDRESS}
        add(Draft(attachment.dpid, STEER, attachment.out_port, answer, output=TO_CONTROLLER))
    if not steering.exclusive:
        # What someone else's rule floods into a VNF or a tunnel would otherwise circle for ever.
        sides = [(each.dpid, port) for each in steering.attachments for port in (each.in_port, each.out_port)]
        for dpid, port in (*sides, *steering.tunnels):
            add(Draft(dpid, FENCE, port, {}))
    return tables


def _route_drafts(steering: Steering) -> Iterator[tuple[Route, Draft]]:
    """Of two with one key, the later holds."""
    for route in (*steering.standby, *steering.active):
        for draft in (*impostors(route), *probe_entries(route), *steering_rules(route)):
            yield route, draft
    yield from classifiers(steering.active)
