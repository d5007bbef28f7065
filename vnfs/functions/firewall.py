"""Rules on the five-tuple, of which the first that matches decides, and optional connection tracking."""

import socket
import time

from vnfs.functions.base import Function, Recent, Settings
from vnfs.packet import PROTOCOLS, Flow, Packet

CONNECTION_IDLE_SECONDS = 600


def _prefix(text: str) -> tuple[int, int]:
    address, _, length = text.partition("/")
    mask = 0xFFFFFFFF << (32 - int(length or 32)) & 0xFFFFFFFF
    return int.from_bytes(socket.inet_aton(address), "big") & mask, mask


class Rule:
    def __init__(self, rule: Settings) -> None:
        self.accepts: bool = rule["action"] == "accept"
        self._protocol = PROTOCOLS.get(rule.get("protocol", ""))
        self._src, self._src_mask = _prefix(rule.get("src", "0.0.0.0/0"))
        self._dst, self._dst_mask = _prefix(rule.get("dst", "0.0.0.0/0"))
        self._src_port, self._dst_port = rule.get("src_port"), rule.get("dst_port")

    def matches(self, flow: Flow) -> bool:
        return (
            self._protocol in (None, flow.protocol)
            and self._dst_port in (None, flow.dst_port)
            and self._src_port in (None, flow.src_port)
            and flow.src & self._src_mask == self._src
            and flow.dst & self._dst_mask == self._dst
        )


class Firewall(Function):
    counters = ("accepted", "dropped")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._rules = [Rule(rule) for rule in settings.get("rules", ())]
        self._default: bool = settings.get("default", "accept") == "accept"
        self._stateful = settings.get("stateful", False)
        self._replies: Recent[Flow, float] = Recent()  # when each stops being expected
        self._fragmented: Recent[tuple[int, ...], bool] = Recent()
        self.passes_unreadable = self._default

    def passes(self, packet: Packet) -> bool:
        flow = packet.flow
        if packet.offset:  # it has no ports, so it shares the fate of its first fragment
            accepted = self._fragmented.get((*flow[:3], packet.datagram))
            if accepted is None:
                accepted = self._by_rules(flow)
        else:
            accepted = self._tracked(packet) if self._stateful else self._by_rules(flow)
            if packet.more_fragments:
                self._fragmented.store((*flow[:3], packet.datagram), accepted)
        self.findings["accepted" if accepted else "dropped"] += 1
        if not accepted:
            self.log.write("dropped", flow)
        return accepted

    def _by_rules(self, flow: Flow) -> bool:
        for rule in self._rules:
            if rule.matches(flow):
                return rule.accepts
        return self._default

    def _tracked(self, packet: Packet) -> bool:
        flow, now = packet.flow, time.monotonic()
        if not packet.opens and self._replies.get(flow, 0.0) > now:
            self._replies.store(flow, now + CONNECTION_IDLE_SECONDS)
            return True
        if accepted := self._by_rules(flow):
            self._replies.store(flow.reversed(), now + CONNECTION_IDLE_SECONDS)
        return accepted
