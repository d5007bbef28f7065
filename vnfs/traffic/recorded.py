"""Plays a capture that has been made fit for a chain."""

import math
import struct
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import IO

from headroom.vnfs.packet import parse
from headroom.vnfs.traffic.flows import Clock, Json, TimedFlow

FILE_HEADER_BYTES = 24
RECORD = struct.Struct("<IIII")  # of a pcap: seconds, microseconds, and the length twice


class RecordedFlow(TimedFlow):
    """Every packet goes from the source, whichever way it went, so the VNFs see all in their order."""

    def __init__(self, flow: Json, order: Json, clock: Clock, capture: IO[bytes]) -> None:
        super().__init__(flow, order, clock)
        self._addresses = bytes.fromhex(flow["streams"][0]["headers"][0])[:12]
        self._on_the_way: defaultdict[int, deque[tuple[int, float]]] = defaultdict(deque)
        self._came: set[int] = set()
        self._departures = self._read(capture)
        self.due, self._next = next(self._departures)

    def _read(self, capture: IO[bytes]) -> Iterator[tuple[float, bytes]]:
        recording = self._flow["recording"]
        with capture:
            capture.seek(FILE_HEADER_BYTES)
            for number in range(recording["packets"]):
                seconds, microseconds, length, _ = RECORD.unpack(capture.read(RECORD.size))
                at = seconds + microseconds / 1e6
                progress = at / recording["span"] if recording["span"] else number / recording["packets"]
                yield self._order["end"] * progress, capture.read(length)

    def send_due(self, now: float) -> int:
        frame = self._addresses + self._next[12:]
        self._on_the_way[_mark(frame)].append((self.count, now))
        self._transmit(frame, now)
        self.due, self._next = next(self._departures, (math.inf, b""))
        return 1

    def _recognise(self, frame: bytes, now: float) -> bool:
        mark = _mark(frame)
        if waiting := self._on_the_way.get(mark):
            number, sent = waiting.popleft()
            self._came.add(mark)
            if not waiting:
                del self._on_the_way[mark]
            self._arrive(number, sent, now)
        elif mark in self._came:
            self._duplicates += 1
        return mark in self._came


def _mark(frame: bytes) -> int:
    """What a packet is known by at the sink. It leaves out what a NAT changes, and the VLAN tag."""
    packet = parse(frame)
    if packet is None:
        return hash(frame[-20:])
    return hash((packet.flow.protocol, packet.datagram, packet.offset, packet.payload))
