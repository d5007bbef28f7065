"""Timestamped probes along each way of each chain. They measure delay, and tell when a route has drained."""

import contextlib
import itertools
import logging
import socket
import struct
import threading
import time
from collections import deque

from controller import addresses
from controller.compiler import entry_tag
from controller.datapaths import Datapaths
from controller.frames import ipv4_frame
from controller.messages import ProbeResult, Route, RouteId
from controller.rules import TO_TABLE
from controller.synchroniser import FlowSynchroniser

PROBES_PER_WAY, PROBES_IN_ALL = 15.0, 45.0  # a second; each costs the switches as much as a packet
_PAYLOAD = struct.Struct("!8sHHHd")
_MAGIC = b"headroom"
_DRAIN_MARK = b"drain"  # a pacer takes such a probe round a VNF that drops probes
_PROBE_PREFIX = addresses.packed(addresses.ANY_PROBE[0])[:3]
_ALL_PROTOCOLS = 3

log = logging.getLogger(__name__)


class Prober:
    def __init__(self, datapaths: Datapaths, synchroniser: FlowSynchroniser) -> None:
        self._datapaths, self._synchroniser = datapaths, synchroniser
        self._started = time.monotonic()
        self._results: deque[tuple[int, ProbeResult]] = deque(maxlen=1000)
        self._cursor = 0
        self._arrived = threading.Condition()
        self._draining: dict[RouteId, tuple[float, set[int]]] = {}  # since when, and the ways not yet through
        self._taps: dict[str, socket.socket] = {}
        self._opening = threading.Lock()

    def probe(self) -> None:
        """For ever: one probe at a time, taking the ways in turn."""
        for turn in itertools.count():
            steering = self._synchroniser.steering
            ways = (
                [(route, way) for route in steering.active for way in range(len(route.ways))]
                if steering
                else []
            )
            if ways:
                self._send(*ways[turn % len(ways)])
            time.sleep(1 / min(PROBES_IN_ALL, PROBES_PER_WAY * max(1, len(ways))))

    def results_after(self, cursor: int) -> tuple[int, tuple[ProbeResult, ...]]:
        with self._arrived:
            return self._cursor, tuple(result for number, result in self._results if number > cursor)

    def drained(self, wanted: tuple[RouteId, ...], wait: float) -> list[RouteId]:
        """Those of these standby routes that a marker has come through, behind all their packets."""
        steering = self._synchroniser.steering
        routes = [route for route in steering.standby if route.id in wanted] if steering else []
        with self._arrived:
            self._draining = {
                route.id: self._draining.get(route.id) or (time.monotonic(), set(range(len(route.ways))))
                for route in routes
            }
            markers = [(route, way) for route in routes for way in self._draining[route.id][1]]
        for route, way in markers:
            self._send(route, way, _DRAIN_MARK)
        with self._arrived:
            self._arrived.wait_for(lambda: not any(ways for _, ways in self._draining.values()), wait)
            return [route for route, (_, ways) in self._draining.items() if not ways]

    def receive(self, frame: bytes) -> None:
        now, start = time.monotonic(), frame.find(_MAGIC)
        if frame[6:9] != _PROBE_PREFIX or start < 0 or len(frame) < start + _PAYLOAD.size:
            return
        _, chain, version, way, sent = _PAYLOAD.unpack_from(frame, start)
        if not self._started <= sent <= now:
            return
        with self._arrived:
            self._cursor += 1
            self._results.append((self._cursor, ProbeResult(chain=chain, way=way, delay=now - sent)))
            since, ways = self._draining.get((chain, version), (now, set()))
            if sent >= since:
                ways.discard(way)
                self._arrived.notify_all()

    def _send(self, route: Route, way: int, mark: bytes = b"") -> None:
        segments = [route.segments[index] for index in route.ways[way]]
        reply = segments[0].reply
        # With the headers of the chain's own traffic, a user's VNF lets the probe pass.
        match = route.claim(reply)
        for segment in segments:
            match = match.narrowed(segment.match)
        payload = _PAYLOAD.pack(_MAGIC, route.chain, route.version, way, time.monotonic()) + mark
        frame = ipv4_frame(addresses.probe_source(route.chain, way), entry_tag(route, reply), match, payload)
        with contextlib.suppress(OSError):  # a tap that is down loses its probes, and the delay is unknown
            if route.probes_leave:
                self._tap(route.probes_leave.interface)
            if route.probes_enter and not reply:
                self._tap(route.probes_enter.interface).send(frame)
            elif switch := self._datapaths.get(segments[0].cross_connects[0].dpid):
                switch.inject(frame, TO_TABLE)

    def _tap(self, interface: str) -> socket.socket:
        with self._opening:
            if interface not in self._taps:
                tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
                tap.bind((interface, _ALL_PROTOCOLS))
                promiscuous = struct.pack("iHH8x", socket.if_nametoindex(interface), 1, 0)
                tap.setsockopt(263, 1, promiscuous)  # SOL_PACKET, PACKET_ADD_MEMBERSHIP
                self._taps[interface] = tap
                threading.Thread(target=self._listen, args=(interface, tap), daemon=True).start()
            return self._taps[interface]

    def _listen(self, interface: str, tap: socket.socket) -> None:
        with tap:
            try:
                while True:
                    self.receive(tap.recv(2048))
            except OSError as error:
                log.warning("probe interface %s: %s", interface, error)
                del self._taps[interface]
