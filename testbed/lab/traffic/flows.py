"""One direction of a chain's test traffic: when it is sent, what it looks like, and what became of it."""

import contextlib
import ctypes
import ipaddress
import itertools
import math
import os
import random
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

from controller.frames import header_length, ipv4_frame
from controller.headers import HeaderMatch
from testbed.lab.order import ChainOrder, ChainTraffic, Order, WayPackets
from vnfs import synthetic
from vnfs.packet import parse

_STAMP = struct.Struct("!4sHId")  # this flow's mark, the stream, the packet's number, and when it was sent
_CLONE_NEWNET, _SO_RCVBUFFORCE, _ALL_PROTOCOLS = 0x40000000, 33, 3


def enter(namespace: str) -> None:
    """A socket stays in the namespace that it was made in."""
    with Path(namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")


def poisson_times(times: list[float], rates: list[float], end: float, dice: random.Random) -> Iterator[float]:
    for start, stop, rate in zip(times, [*times[1:], end], rates, strict=True):
        at = start
        while rate > 0 and (at := at + dice.expovariate(rate)) < stop:
            yield at


def flows_of(name: str, order: Order) -> list["Flow"]:
    """The chain's packets, and then its replies if it has any."""
    chain = order.chains[name]
    replies = Flow(f"{name} replies", chain, order, reply=True) if chain.replies else None
    return [Flow(name, chain, order, answered_by=replies), *([replies] if replies else [])]


class Flow:
    def __init__(
        self,
        name: str,
        chain: ChainOrder,
        order: Order,
        reply: bool = False,
        answered_by: "Flow | None" = None,
    ) -> None:
        self._chain, self._order, self._reply, self._answered_by = chain, order, reply, answered_by
        self._dice = random.Random(None if order.seed is None else f"{order.seed} {name}")
        self._mark = os.urandom(4)
        # By stream. A reply has no headers until a packet has come that it could answer.
        self._headers = [None if reply else stream.match for stream in chain.streams]
        self._shares = list(itertools.accumulate(stream.share for stream in chain.streams))
        intervals = math.ceil(order.end / order.interval)
        self._sent, self._received, self._late = ([0] * intervals for _ in range(3))
        self._delays = [0.0] * intervals
        self.outstanding, self._duplicates = 0, 0
        self._arrived = bytearray()  # by packet number
        self._kept: list[tuple[int, float, float | None]] = []  # by packet number: stream, time and delay
        ends = [(chain.source_namespace, chain.source_mac), (chain.sink_namespace, chain.sink_mac)]
        (near, self._own_mac), (far, self._peer_mac) = reversed(ends) if reply else ends
        enter(near)
        self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._sender.bind(("eth0", 0))
        enter(far)
        self.receiver = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 * 2**20)
        self.receiver.bind(("eth0", _ALL_PROTOCOLS))
        self.receiver.setblocking(False)
        ports = {stream.match.src_port if reply else stream.match.dst_port for stream in chain.streams}
        self._bound = [_silencer(port) for port in ports if port]

    @property
    def count(self) -> int:
        return len(self._arrived)

    def departures(self) -> Iterator[tuple[float, "Flow"]]:
        order, multiple = self._order, self._chain.replies if self._reply else 1.0
        rates = [multiple * rate for rate in self._chain.packets_per_second]
        return zip(poisson_times(order.times, rates, order.end, self._dice), itertools.repeat(self))

    def send(self, now: float) -> None:
        (index,) = self._dice.choices(range(len(self._shares)), cum_weights=self._shares)
        if (headers := self._headers[index]) is None:
            return
        stream, stamp = self._chain.streams[index], _STAMP.pack(self._mark, index, self.count, now)
        trailer = synthetic.trailer(stamp, () if self._reply else stream.output_ratios)
        filler = self._dice.randbytes(max(0, self._order.frame_bytes - header_length(headers) - len(trailer)))
        source = f"0a:48:54:00:00:{self._way(index):02x}" if stream.names_its_way else self._own_mac
        self._arrived.append(0)
        self._sent[self._interval(now)] += 1
        self.outstanding += 1
        if self._order.keep_packets:
            self._kept.append((index, now, None))
        with contextlib.suppress(OSError):  # with its link down, the packet counts as lost
            self._sender.send(ipv4_frame(source, self._peer_mac, headers, filler + trailer))

    def receive(self, now: float) -> bool:
        """True if any packet was this flow's."""
        ours = False
        with contextlib.suppress(OSError):
            while frame := self.receiver.recv(65535):
                if (stamp := synthetic.stamp_of(frame)) and stamp.startswith(self._mark):
                    ours = True
                    _, index, number, sent = _STAMP.unpack(stamp)
                    self._note(index, number, sent, now - sent)
                    if self._answered_by:
                        self._answered_by.answer(index, frame)
        return ours

    def answer(self, index: int, frame: bytes) -> None:
        """Reply to the addresses that arrived, which a NAT on the way may have changed."""
        if packet := parse(frame):
            flow = packet.flow
            src, dst = (str(ipaddress.ip_address(each)) for each in (flow.src, flow.dst))
            seen = HeaderMatch(src=src, dst=dst, src_port=flow.src_port, dst_port=flow.dst_port)
            self._headers[index] = self._chain.streams[index].match.narrowed(seen).mirrored()

    def _note(self, index: int, number: int, sent: float, delay: float) -> None:
        if self._arrived[number]:
            self._duplicates += 1
            return
        self._arrived[number] = 1
        self.outstanding -= 1
        interval = self._interval(sent)
        self._received[interval] += 1
        self._delays[interval] += delay
        self._late[interval] += delay > self._chain.deadline
        if self._order.keep_packets:
            self._kept[number] = index, sent, delay / self._order.scale

    def _way(self, index: int) -> int:
        stream = self._chain.streams[index]
        return stream.reply_way if self._reply and stream.reply_way is not None else stream.way

    def _interval(self, at: float) -> int:
        return min(len(self._sent) - 1, int(at / self._order.interval))

    def report(self, until: float) -> ChainTraffic:
        count, scale = self._interval(until) + 1, self._order.scale
        delays = [
            total / got / scale if got else None
            for total, got in zip(self._delays, self._received, strict=True)
        ]
        ways: dict[int, WayPackets] = {}
        for index, sent, delay in self._kept:
            if (number := self._way(index)) not in ways:
                ways[number] = WayPackets()
            ways[number].sent_at.append(sent)
            ways[number].delays.append(delay)
        return ChainTraffic(
            sent_by_interval=self._sent[:count],
            received_by_interval=self._received[:count],
            delay_by_interval=delays[:count],
            duplicates=self._duplicates,
            late_by_interval=self._late[:count],
            ways=ways,
        )


def _silencer(port: int) -> socket.socket:
    """While something is bound to a port, the host does not answer each packet with an ICMP error."""
    bound = socket.socket(
        socket.AF_INET6 if Path("/proc/net/if_inet6").exists() else socket.AF_INET, socket.SOCK_DGRAM
    )
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    with contextlib.suppress(OSError):
        bound.bind(("", port))
    return bound
