"""One direction of a chain's test traffic, and what became of it."""

import contextlib
import ctypes
import math
import socket
from collections.abc import Iterator
from pathlib import Path

from testbed.lab.order import ChainOrder, ChainTraffic, Order

_CLONE_NEWNET, _SO_RCVBUFFORCE, _ALL_PROTOCOLS = 0x40000000, 33, 3


def enter(namespace: str) -> None:
    """A socket stays in the namespace that it was made in."""
    with Path(namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")


def listening(interface: str) -> socket.socket:
    receiver = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 * 2**20)
    receiver.bind((interface, _ALL_PROTOCOLS))
    receiver.setblocking(False)
    return receiver


class Flow:
    """The two sockets, and the count of what passes between them."""

    def __init__(self, chain: ChainOrder, order: Order, reply: bool = False) -> None:
        self._chain, self._order = chain, order
        intervals = math.ceil(order.end / order.interval)
        self._sent, self._received, self._late = ([0] * intervals for _ in range(3))
        self._delays = [0.0] * intervals
        self.outstanding, self._duplicates = 0, 0
        self._arrived = bytearray()  # by packet number
        ends = [(chain.source_namespace, chain.source_mac), (chain.sink_namespace, chain.sink_mac)]
        (near, self._own_mac), (self._far, self._peer_mac) = reversed(ends) if reply else ends
        enter(near)
        self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._sender.bind(("eth0", 0))
        enter(self._far)
        self.receiver = listening("eth0")

    @property
    def count(self) -> int:
        return len(self._arrived)

    def silence(self) -> None:
        """Keep the far host from answering with ICMP errors."""

    def departures(self) -> Iterator[tuple[float, "Flow"]]:
        raise NotImplementedError

    def send(self, now: float) -> None:
        raise NotImplementedError

    def _recognise(self, frame: bytes, now: float) -> bool:
        raise NotImplementedError

    def _transmit(self, frame: bytes, now: float) -> None:
        self._arrived.append(0)
        self._sent[self._interval(now)] += 1
        self.outstanding += 1
        with contextlib.suppress(OSError):  # with its link down, the packet counts as lost
            self._sender.send(frame)

    def receive(self, now: float) -> bool:
        """True if any packet was this flow's."""
        ours = False
        with contextlib.suppress(OSError):
            while True:
                frame, (_, _, kind, *_) = self.receiver.recvfrom(65535)
                ours |= kind != socket.PACKET_OUTGOING and self._recognise(frame, now)
        return ours

    def _arrive(self, number: int, sent: float, now: float) -> bool:
        """False for a duplicate."""
        if self._arrived[number]:
            self._duplicates += 1
            return False
        self._arrived[number] = 1
        self.outstanding -= 1
        interval = self._interval(sent)
        self._received[interval] += 1
        self._delays[interval] += now - sent
        self._late[interval] += now - sent > self._chain.deadline
        return True

    def _interval(self, at: float) -> int:
        return min(len(self._sent) - 1, int(at / self._order.interval))

    def report(self, until: float) -> ChainTraffic:
        count, scale = self._interval(until) + 1, self._order.scale
        delays = [
            total / got / scale if got else None
            for total, got in zip(self._delays, self._received, strict=True)
        ]
        return ChainTraffic(
            sent_by_interval=self._sent[:count],
            received_by_interval=self._received[:count],
            delay_by_interval=delays[:count],
            duplicates=self._duplicates,
            late_by_interval=self._late[:count],
        )
