"""Numbered packets, spread over a chain's ways, and the replies to them.

At a high rate only some are numbered and timed. The others are copies from a pool, which cost only a send.
"""

import contextlib
import itertools
import math
import os
import random
import socket
import struct
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from headroom.vnfs import synthetic
from headroom.vnfs.packet import parse
from headroom.vnfs.runtime.batch import MOST_FRAMES, BatchSender
from headroom.vnfs.traffic.arrivals import Source, at_rates, unit_times
from headroom.vnfs.traffic.flows import Clock, Json, TimedFlow
from headroom.vnfs.traffic.replica_taps import Visits

UNTIMED_AT = 10  # on a site, this byte of the source address is 1 in a packet that need not come back
_STAMP = struct.Struct("!2sHII")  # this flow's mark, the stream, the packet's number, and microseconds
_WRAP = 1 << 32
_ANSWERABLE = 16  # packets; a NAT or a firewall may have forgotten the flow of an older one
_POOL = 2048  # frames. Each timed packet replaces one, so that payloads seldom repeat.


class NumberedFlow(TimedFlow):
    def __init__(self, name: str, flow: Json, order: Json, clock: Clock, visits: Visits) -> None:
        super().__init__(flow, order, clock, synthetic.ONLY_TEST_PACKETS)
        self.answered_by: NumberedFlow | None = None
        self._visits = visits
        self._random = random.Random(None if order["seed"] is None else f"{order['seed']} {name}")
        self._mark = os.urandom(2)
        self._streams = flow["streams"]
        # By stream, those of each of its flows. A reply answers one of the last packets to have come.
        self._headers: list[Any] = [
            deque(maxlen=_ANSWERABLE) if flow["answers"] else list(map(bytes.fromhex, each["headers"]))
            for each in self._streams
        ]
        self._shares = list(itertools.accumulate(each["share"] for each in self._streams))
        self._kept: list[tuple[int, float, float | None]] = []  # by packet number: stream, time and delay
        self._pool: list[bytes] = []
        self._copies = self._pooled()
        self._batches = BatchSender(self._sender)
        self._until_timed = 0
        self._bound = [_silencer(port) for port in flow["silenced_ports"]]
        # Its own generator, so that the times do not depend on what comes back.
        unit = unit_times([Source(*each) for each in flow["sources"]], random.Random(self._random.random()))
        self._departures = at_rates(unit, order["times"], flow["packets_per_second"], order["end"])
        self.due = next(self._departures, math.inf)

    def send_due(self, now: float) -> int:
        departures = self._departures
        due = self.due
        count = 0
        while due <= now and count < MOST_FRAMES:
            count += 1
            due = next(departures, math.inf)
        self.due = due
        left = count
        while left > self._until_timed:
            self._send_untimed(self._until_timed)
            left -= self._until_timed + 1
            self._until_timed = self._send_timed()
        self._send_untimed(left)
        self._until_timed -= left
        return count

    def _send_untimed(self, count: int) -> None:
        if count:
            self.untimed += count
            self._batches.send(list(itertools.islice(self._copies, count)))

    def _pooled(self) -> Iterator[bytes]:
        """Round and round, as the pool then is. A timed packet always comes first, and fills it."""
        while True:
            yield from self._pool

    def _send_timed(self) -> int:
        """Returns how many untimed packets follow it."""
        (index,) = self._random.choices(range(len(self._shares)), cum_weights=self._shares)
        if not self._headers[index]:
            return 0
        size = self._flow["frame_bytes"]
        headers = self._random.choice(self._headers[index])
        body = headers + self._random.randbytes(max(0, size - len(headers)))
        every = self._flow["timed_every"]
        if every > 1:
            self._add_to_pool(synthetic.resized(body, size, b""))
        # As the stamp will say it, or a packet could count as sent in one interval and received in the next.
        now = round(self._clock.now() * 1e6) / 1e6
        stamp = self._stamp(index, self.count, now)
        trailer = synthetic.trailer(stamp, self._streams[index]["output_ratios"])
        self._transmit(synthetic.resized(body, size, trailer), now)
        if self._order["keep_packets"]:
            self._kept.append((index, now, None))
        return self._random.randrange(2 * every - 1)

    def _add_to_pool(self, frame: bytes) -> None:
        if self._flow["marks_untimed"]:
            frame = frame[:UNTIMED_AT] + b"\x01" + frame[UNTIMED_AT + 1 :]
        if len(self._pool) < _POOL:
            self._pool.append(frame)
        else:
            self._pool[self.count % _POOL] = frame

    def _stamp(self, index: int, number: int, sent: float) -> bytes:
        return _STAMP.pack(self._mark, index, number, round(sent * 1e6) % _WRAP)

    def _recognise(self, frame: bytes, now: float) -> bool:
        stamp = synthetic.stamp_of(frame)
        if not (stamp and stamp.startswith(self._mark)):
            return False
        _, index, number, microseconds = _STAMP.unpack(stamp)
        if number >= self.count or index >= len(self._streams):
            return False
        sent = (microseconds + _WRAP * round((now * 1e6 - microseconds) / _WRAP)) / 1e6
        delay = self._arrive(number, sent, now)
        if delay is not None and self._order["keep_packets"]:
            self._kept[number] = index, sent, delay / self._order["scale"]
        if self.answered_by:
            self.answered_by.answer(index, frame)
        return True

    def answer(self, index: int, frame: bytes) -> None:
        """Reply to the addresses that arrived, which a NAT on the way may have changed."""
        if packet := parse(frame):
            usual = bytes.fromhex(self._streams[index]["headers"][0])
            self._headers[index].append(synthetic.readdressed(usual, packet.flow.reversed()))

    def report(self, until: float) -> dict[str, Any]:
        ways: dict[int, dict[str, list[Any]]] = {}
        for number, (index, sent, delay) in enumerate(self._kept):
            way = ways.setdefault(self._streams[index]["way"], {"sent_at": [], "delays": [], "replicas": []})
            way["sent_at"].append(sent)
            way["delays"].append(delay)
            way["replicas"].append(self._visits.get(self._stamp(index, number, sent), []))
        return super().report(until) | {"ways": ways}

    def close(self) -> None:
        super().close()
        for each in self._bound:
            each.close()


def _silencer(port: int) -> socket.socket:
    """While something is bound to a port, the host does not answer each packet with an ICMP error."""
    bound = socket.socket(
        socket.AF_INET6 if Path("/proc/net/if_inet6").exists() else socket.AF_INET, socket.SOCK_DGRAM
    )
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # nobody reads it
    with contextlib.suppress(OSError):
        bound.bind(("", port))
    return bound
