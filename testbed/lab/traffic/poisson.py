"""Numbered packets at random times, spread over a chain's ways, and the replies to them."""

import contextlib
import ipaddress
import itertools
import os
import random
import socket
import struct
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from controller.frames import header_length, ip_frame
from controller.headers import HeaderMatch
from testbed.lab.order import ChainOrder, ChainTraffic, Order, WayPackets
from testbed.lab.traffic.flows import Flow, enter
from testbed.lab.traffic.replica_taps import Visits
from vnfs import synthetic
from vnfs.packet import parse

_STAMP = struct.Struct("!4sHId")  # this flow's mark, the stream, the packet's number, and when it was sent
_ANSWERABLE = 16  # packets; a NAT or a firewall may have forgotten the flow of an older one


def poisson_times(times: list[float], rates: list[float], end: float, dice: random.Random) -> Iterator[float]:
    for start, stop, rate in zip(times, [*times[1:], end], rates, strict=True):
        at = start
        while rate > 0 and (at := at + dice.expovariate(rate)) < stop:
            yield at


def poisson_flows(name: str, order: Order, visits: Visits) -> list[Flow]:
    """The chain's packets, and then its replies if it has any."""
    chain = order.chains[name]
    replies = PoissonFlow(f"{name} replies", chain, order, visits, reply=True) if chain.replies else None
    return [PoissonFlow(name, chain, order, visits, answered_by=replies), *([replies] if replies else [])]


class PoissonFlow(Flow):
    def __init__(
        self,
        name: str,
        chain: ChainOrder,
        order: Order,
        visits: Visits,
        reply: bool = False,
        answered_by: "PoissonFlow | None" = None,
    ) -> None:
        super().__init__(chain, order, reply)
        self._reply, self._answered_by, self._visits = reply, answered_by, visits
        self._dice = random.Random(None if order.seed is None else f"{order.seed} {name}")
        self._mark = os.urandom(4)
        # By stream, those of each of its flows. A reply answers one of the last packets to have come.
        self._headers = [
            deque(maxlen=_ANSWERABLE) if reply else deque(map(stream.headers, stream.flows))
            for stream in chain.streams
        ]
        self._shares = list(itertools.accumulate(stream.share for stream in chain.streams))
        self._kept: list[tuple[int, float, float | None]] = []  # by packet number: stream, time and delay
        self._bound: list[socket.socket] = []

    def silence(self) -> None:
        enter(self._far)
        sent = (stream.headers(flow) for stream in self._chain.streams for flow in stream.flows)
        ports = {each.src_port if self._reply else each.dst_port for each in sent}
        self._bound = [_silencer(port) for port in ports if port]

    def departures(self) -> Iterator[tuple[float, Flow]]:
        order, multiple = self._order, self._chain.replies if self._reply else 1.0
        rates = [multiple * rate for rate in self._chain.packets_per_second]
        return zip(poisson_times(order.times, rates, order.end, self._dice), itertools.repeat(self))

    def send(self, now: float) -> None:
        (index,) = self._dice.choices(range(len(self._shares)), cum_weights=self._shares)
        if not self._headers[index]:
            return
        headers = self._dice.choice(self._headers[index])
        stream, stamp = self._chain.streams[index], _STAMP.pack(self._mark, index, self.count, now)
        trailer = synthetic.trailer(stamp, () if self._reply else stream.output_ratios)
        filler = self._dice.randbytes(max(0, self._order.frame_bytes - header_length(headers) - len(trailer)))
        source = f"0a:48:54:00:00:{self._way(index):02x}" if stream.names_its_way else self._own_mac
        if self._order.keep_packets:
            self._kept.append((index, now, None))
        self._transmit(ip_frame(source, self._peer_mac, headers, filler + trailer), now)

    def _recognise(self, frame: bytes, now: float) -> bool:
        stamp = synthetic.stamp_of(frame)
        if not (stamp and stamp.startswith(self._mark)):
            return False
        _, index, number, sent = _STAMP.unpack(stamp)
        if self._arrive(number, sent, now) and self._order.keep_packets:
            self._kept[number] = index, sent, (now - sent) / self._order.scale
        if self._answered_by:
            self._answered_by.answer(index, frame)
        return True

    def answer(self, index: int, frame: bytes) -> None:
        """Reply to the addresses that arrived, which a NAT on the way may have changed."""
        if packet := parse(frame):
            flow = packet.flow
            address = ipaddress.IPv6Address if flow.version == 6 else ipaddress.IPv4Address
            src, dst = (str(address(each)) for each in (flow.src, flow.dst))
            seen = HeaderMatch(src=src, dst=dst, src_port=flow.src_port, dst_port=flow.dst_port)
            self._headers[index].append(self._chain.streams[index].match.narrowed(seen).mirrored())

    def _way(self, index: int) -> int:
        stream = self._chain.streams[index]
        return stream.reply_way if self._reply and stream.reply_way is not None else stream.way

    def report(self, until: float) -> ChainTraffic:
        ways: dict[int, WayPackets] = {}
        for packet, (index, sent, delay) in enumerate(self._kept):
            if (number := self._way(index)) not in ways:
                ways[number] = WayPackets()
            ways[number].sent_at.append(sent)
            ways[number].delays.append(delay)
            ways[number].replicas.append(self._visits.get(_STAMP.pack(self._mark, index, packet, sent), []))
        return super().report(until).model_copy(update={"ways": ways})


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
