"""Reads the switches' tables, and sends a traced packet through one VNF at a time.

The packet has the address of a health check, so the rule behind the VNF hands it to the controller.
It therefore never travels on, and never leaves the site.
"""

import contextlib
import itertools
import queue
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent import futures

from fastapi import APIRouter

from headroom.controller import addresses
from headroom.controller.datapaths import Datapaths
from headroom.controller.flow_entries import FlowEntry
from headroom.controller.frames import ip_frame
from headroom.controller.headers import HeaderMatch
from headroom.controller.inspection import openflow, walk
from headroom.controller.inspection.kinds import Purposes
from headroom.controller.inspection.messages import (
    PortNames,
    ReportedRule,
    Tables,
    Trace,
    TraceRequest,
    VnfOutcome,
)
from headroom.controller.messages import Attachment, Steering
from headroom.controller.readings import ANSWER_TIMEOUT
from headroom.controller.rules import TO_IN_PORT, FlowHash, Rule, Value
from headroom.controller.switch import Switch, rule_of
from headroom.controller.synchroniser import UNKNOWN_COUNT, FlowSynchroniser
from headroom.vnfs.probe import DRAIN_MARK

VNF_PATIENCE = 4.0  # a paced queue holds this much work
AFTER_THE_MARKER = 0.25  # a VNF with several threads may pass the marker first
_TO_CONTROLLER = addresses.packed(addresses.CONTROL_ADDRESS)
_TRACED = bytes.fromhex("0a4856")
_MARKER = addresses.PROBE_PREFIX + b"\xff\xff"

Heard = tuple[int, bytes]  # a frame, with the port that it came in by


class SwitchTable:
    def __init__(self, dpid: int, switch: Switch, entries: list[FlowEntry], purposes: Purposes) -> None:
        self._dpid = dpid
        self._ports = switch.ports
        self._entries = {rule_of(each).key: each for each in entries}
        self._purposes = purposes
        self._names = {number: name for name, number in self._ports.numbers.items() if name != str(number)}
        self.numbers: Mapping[str, int] = self._ports.numbers
        self.rules: Sequence[Rule] = [rule_of(each) for each in entries]

    def names(self, port: int) -> PortNames:
        return openflow.port_text(port, self._names), str(port)

    def is_up(self, port: int) -> bool:
        return str(port) in self._ports.up

    def flow(self, rule: Rule) -> ReportedRule:
        entry = self._entries[rule.key]
        purpose = self._purposes.of(rule)
        in_port = dict(rule.match).get("in_port")
        output = in_port if rule.output == TO_IN_PORT else rule.output
        last = purpose.segment.cross_connects[-1] if purpose.segment else None
        return ReportedRule(
            dpid=self._dpid,
            table=rule.table,
            priority=rule.priority,
            cookie=rule.cookie,
            match={name: self._spelled(name, value) for name, value in rule.match},
            actions=openflow.actions_of(entry, self._names),
            packets=None if entry.packet_count == UNKNOWN_COUNT else entry.packet_count,
            bytes=None if entry.byte_count == UNKNOWN_COUNT else entry.byte_count,
            kind=purpose.kind,
            chain=purpose.chain,
            reply=purpose.reply,
            retiring=purpose.retiring,
            in_port=self.names(in_port) if isinstance(in_port, int) else (),
            out_port=self.names(output) if isinstance(output, int) else (),
            toward=(last.dpid, last.out_port) if last else None,
        )

    def _spelled(self, field: str, value: Value) -> str:
        if isinstance(value, tuple):
            return "/".join(map(str, value))
        if isinstance(value, int) and field == "in_port":
            return self.names(value)[0]
        return f"{value:#06x}" if field == "eth_type" else str(value)


class Inspector:
    def __init__(self, datapaths: Datapaths, synchroniser: FlowSynchroniser) -> None:
        self._datapaths = datapaths
        self._synchroniser = synchroniser
        self._tracing = threading.Lock()
        self._heard: queue.Queue[Heard] | None = None
        self._numbers = itertools.count()
        self._tables: dict[int, SwitchTable | None] = {}  # of the trace under way

    @property
    def _steering(self) -> Steering:
        return self._synchroniser.steering or Steering(generation="", site="", dpids=frozenset())

    def routes(self) -> APIRouter:
        router = APIRouter()
        router.post("/flows")(self.flows)
        router.post("/trace")(self.trace)
        router.put("/audits-pause")(self._synchroniser.pause_audits)
        return router

    def flows(self, dpids: list[int]) -> Tables:
        tables = self._read(dpids)
        flows = (table.flow(rule) for table in tables.values() for rule in table.rules)
        return Tables(flows=tuple(flows), unreadable=tuple(each for each in dpids if each not in tables))

    def trace(self, request: TraceRequest) -> Trace:
        with self._tracing:
            self._tables = {}
            return walk.trace(request, self._steering, self)

    def _read(self, dpids: Collection[int]) -> dict[int, SwitchTable]:
        switches = {dpid: each for dpid, each in self._datapaths.connected().items() if dpid in dpids}
        asked = {dpid: each.flows() for dpid, each in switches.items()}
        futures.wait(asked.values(), ANSWER_TIMEOUT)
        purposes = Purposes(self._steering)
        return {
            dpid: SwitchTable(dpid, switches[dpid], answer.result(), purposes)
            for dpid, answer in asked.items()
            if not answer.cancel() and not answer.exception()  # cancelling fails for those that are done
        }

    def table(self, dpid: int) -> SwitchTable | None:
        if dpid not in self._tables:
            self._tables[dpid] = self._read([dpid]).get(dpid)
        return self._tables[dpid]

    def receive(self, port: tuple[int, int], frame: bytes) -> None:
        heard = self._heard
        if heard is not None and frame.startswith(_TO_CONTROLLER):
            heard.put((port[1], frame))

    def bucket(self, dpid: int, frame: bytes, flow_hash: FlowHash) -> int | None:
        if (switch := self._datapaths.get(dpid)) is None:
            return None
        source = self._new_source()
        with self._listening() as heard:
            openflow.send_to_hash(switch, _TO_CONTROLLER + source + frame[12:], flow_hash)
            deadline = time.monotonic() + ANSWER_TIMEOUT
            while answer := _next_by(heard, deadline):
                if answer[1][6:10] == source[:4]:
                    return int.from_bytes(answer[1][10:12], "big")
        return None

    def through(self, vnf: Attachment, backwards: bool, frame: bytes) -> tuple[VnfOutcome, bytes]:
        """A marker follows the packet, and so tells a drop from a long queue."""
        switch = self._datapaths.get(vnf.dpid)
        entrance = switch and switch.port_numbers().get(vnf.out_port if backwards else vnf.in_port)
        if not (switch and entrance):
            return "silent", b""
        source = self._new_source()
        marker_source = _MARKER + source[3:4]
        marker = ip_frame(marker_source.hex(":"), addresses.CONTROL_ADDRESS, HeaderMatch(), DRAIN_MARK)
        outcome: VnfOutcome = "silent"
        with self._listening() as heard:
            switch.inject(_TO_CONTROLLER + source + frame[12:], entrance)
            switch.inject(marker, entrance)
            deadline = time.monotonic() + VNF_PATIENCE
            while answer := _next_by(heard, deadline):
                port, came = answer
                if came[6:12] == source:
                    return "answered" if port == entrance else "passed", came
                if came[6:12] == marker_source:
                    outcome = "dropped"
                    deadline = time.monotonic() + AFTER_THE_MARKER
        return outcome, b""

    def _new_source(self) -> bytes:
        return _TRACED + bytes((next(self._numbers) % 256, 0, 0))

    @contextlib.contextmanager
    def _listening(self) -> Iterator[queue.Queue[Heard]]:
        self._heard = queue.Queue()
        try:
            yield self._heard
        finally:
            self._heard = None


def _next_by(heard: queue.Queue[Heard], deadline: float) -> Heard | None:
    try:
        return heard.get(timeout=deadline - time.monotonic()) if time.monotonic() < deadline else None
    except (queue.Empty, ValueError):
        return None
