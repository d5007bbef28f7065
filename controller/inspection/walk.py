"""Follows one packet through the switches' real rules, and through the VNFs between them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from headroom.controller import addresses
from headroom.controller.compiler.drafts import FENCE
from headroom.controller.headers import HeaderMatch
from headroom.controller.inspection.messages import (
    Crossing,
    NamedPort,
    PortNames,
    ReportedRule,
    SwitchOutcome,
    Trace,
    TraceRequest,
    Visit,
    VnfOutcome,
)
from headroom.controller.inspection.packets import Fields, fields_of, headers_of, matches, opening_frame
from headroom.controller.messages import Attachment, Steering
from headroom.controller.rules import BUCKET_FIELD, TO_CONTROLLER, TO_IN_PORT, FlowHash, Rule

MOST_CROSSINGS = 1000


class Table(Protocol):
    """One switch, as it is now."""

    rules: Sequence[Rule]
    numbers: Mapping[str, int]  # of its ports, by name and by number

    def names(self, port: int) -> PortNames: ...

    def is_up(self, port: int) -> bool: ...

    def flow(self, rule: Rule) -> ReportedRule: ...


class Network(Protocol):
    def table(self, dpid: int) -> Table | None:
        """None if the switch does not answer."""

    def bucket(self, dpid: int, frame: bytes, flow_hash: FlowHash) -> int | None: ...

    def through(self, vnf: Attachment, backwards: bool, frame: bytes) -> tuple[VnfOutcome, bytes]:
        """With the frame as it came out, if it did."""


def trace(request: TraceRequest, steering: Steering, network: Network) -> Trace:
    """For a reply the packet itself goes first, so that stateful VNFs and a NAT know it."""
    packet = _Walk(request, steering, network, opening_frame(request.headers))
    found = packet.follow(request.ingress)
    if not request.reply:
        return found
    answer = opening_frame(packet.headers.mirrored(), answered=packet.frame)
    return _Walk(request, steering, network, answer).follow(request.egress)


class _Walk:
    def __init__(self, request: TraceRequest, steering: Steering, network: Network, frame: bytes) -> None:
        self.headers = headers_of(frame) or HeaderMatch()
        self.frame = frame
        self._fields: Fields = fields_of(self.headers)
        self._network = network
        self._through_vnfs = request.through_vnfs
        self._links = dict(request.links)
        self._vnfs = {
            (each.dpid, port): each for each in steering.attachments for port in (each.in_port, each.out_port)
        }
        self._proxies = {
            (segment.cross_connects[-1].dpid, segment.cross_connects[-1].out_port)
            for route in steering.active
            for segment in route.segments
            if segment.target in route.proxies
        }

    def follow(self, start: NamedPort) -> Trace:
        entered = self.headers
        steps: list[Crossing | Visit] = []
        place: NamedPort | None = start
        while place is not None:
            crossing = self._cross(*place)
            if len(steps) >= MOST_CROSSINGS:
                crossing = crossing.model_copy(update={"outcome": "loop"})
            exits = [(crossing.dpid, name) for name in crossing.out_port if crossing.outcome == "forwarded"]
            place = next((self._links[each] for each in exits if each in self._links), None)
            entrance = next((each for each in exits if each in self._vnfs), None)
            if exits and place is None and entrance is None:
                crossing = crossing.model_copy(update={"outcome": "left"})
            steps.append(crossing)
            if entrance:
                visit, place = self._visit(entrance)
                steps.append(visit)
        return Trace(headers=entered, steps=tuple(steps))

    def _cross(self, dpid: int, port: str) -> Crossing:
        table = self._network.table(dpid)
        if table is None:
            return Crossing(dpid=dpid, in_port=(port,), outcome="unreadable")
        in_port = table.numbers.get(port)
        if in_port is None or not table.is_up(in_port):
            return Crossing(dpid=dpid, in_port=(port,), outcome="port down")
        self._fields |= {"in_port": in_port, BUCKET_FIELD: 0}
        flows: list[ReportedRule] = []
        number = 0
        output = None
        while True:
            hits = (each for each in table.rules if each.table == number and matches(each, self._fields))
            rule = max(hits, key=lambda each: each.priority, default=None)
            if rule is None:
                outcome: SwitchOutcome = "no rule"
                break
            flows.append(table.flow(rule))
            if rule.alien or not self._apply(dpid, rule):
                outcome = "foreign" if rule.alien else "unreadable"
                break
            if rule.goto is None or rule.output is not None:
                # OpenFlow drops a packet that is sent back by its port's own number.
                output = {TO_IN_PORT: in_port, in_port: None}.get(rule.output or 0, rule.output)
                outcome = _outcome_of(output, table)
                break
            number = rule.goto
        if outcome in ("foreign", "to the controller") and flows[-1].priority < FENCE:
            outcome = "no rule"  # of Headroom's, so it has fallen through to someone else's
        return Crossing(
            dpid=dpid,
            in_port=table.names(in_port),
            flows=tuple(flows),
            out_port=table.names(output) if output else (),
            outcome=outcome,
            table=number,
        )

    def _apply(self, dpid: int, rule: Rule) -> bool:
        """False if the switch does not say how it hashes the packet."""
        if rule.set_destination:
            self._fields["eth_dst"] = rule.set_destination
        if rule.hash:
            bucket = self._network.bucket(dpid, self.frame, rule.hash)
            if bucket is None:
                return False
            self._fields[BUCKET_FIELD] = bucket
        return True

    def _visit(self, entrance: NamedPort) -> tuple[Visit, NamedPort | None]:
        """With the port that the packet comes back by, if it does."""
        vnf = self._vnfs[entrance]
        backwards = entrance[1] == vnf.out_port
        onward = vnf.dpid, vnf.in_port if backwards else vnf.out_port
        if entrance in self._proxies:
            self._fields["eth_dst"] = addresses.GATEWAY
            return Visit(container=vnf.name, outcome="proxied"), onward
        if not self._through_vnfs:
            return Visit(container=vnf.name, outcome="untested"), onward
        outcome, frame = self._network.through(vnf, backwards, self.frame)
        headers = headers_of(frame)
        if outcome != "passed" or headers is None:
            return Visit(container=vnf.name, outcome=outcome), None
        visit = Visit(
            container=vnf.name, outcome=outcome, headers=None if headers == self.headers else headers
        )
        self.headers = headers
        self.frame = frame
        self._fields = fields_of(headers) | {"eth_dst": self._fields["eth_dst"]}
        return visit, onward


def _outcome_of(output: int | None, table: Table) -> SwitchOutcome:
    if output is None:
        return "drop rule"
    if output == TO_CONTROLLER:
        return "to the controller"
    if output > TO_IN_PORT:  # a flood, or the switch's own way of forwarding
        return "foreign"
    return "forwarded" if table.is_up(output) else "port down"
