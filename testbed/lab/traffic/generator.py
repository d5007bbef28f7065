"""Sends numbered Poisson packets from each chain's source, and counts them at its sink.

It runs inside the sandbox. It reads an order from standard input, stops early if that closes, and prints a
line of totals each second and then its report.
"""

import contextlib
import ctypes
import heapq
import itertools
import json
import math
import os
import random
import select
import selectors
import signal
import socket
import struct
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from controller.frames import DISCARD_PORT, header_length, ipv4_frame
from testbed.lab.order import ChainOrder, ChainTraffic, Order, TrafficReport

QUIET_SECONDS, LONGEST_WAIT = 2.0, 30.0  # for the last packets
_STAMP = struct.Struct("!8sQd")
_CLONE_NEWNET, _SO_RCVBUFFORCE = 0x40000000, 33


def _enter(namespace: str) -> None:
    """A socket stays in the namespace that it was made in."""
    with Path(namespace).open() as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter {namespace}")


def poisson_times(times: list[float], rates: list[float], end: float, dice: random.Random) -> Iterator[float]:
    for start, stop, rate in zip(times, [*times[1:], end], rates, strict=True):
        at = start
        while rate > 0 and (at := at + dice.expovariate(rate)) < stop:
            yield at


class _Flow:
    def __init__(self, name: str, chain: ChainOrder, order: Order) -> None:
        self.dice = random.Random(None if order.seed is None else f"{order.seed} {name}")
        self.times = poisson_times(order.times, chain.packets_per_second, order.end, self.dice)
        self._chain, self._order, self._mark = chain, order, os.urandom(8)
        intervals = math.ceil(order.end / order.interval)
        self.sent, self.received, self._delays = [0] * intervals, [0] * intervals, [0.0] * intervals
        self.outstanding, self._duplicates = 0, 0
        self._arrived = bytearray()  # by packet number
        _enter(chain.source_namespace)
        self._source = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._source.bind(("eth0", 0))
        _enter(chain.sink_namespace)
        self.sink = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.sink.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 * 2**20)
        self.sink.bind(("eth0", 0x0800))
        self.sink.setblocking(False)
        # While something is bound to a port, the sink does not answer each packet with an ICMP error.
        self._bound = [socket.socket(type=socket.SOCK_DGRAM) for _ in chain.streams]
        for bound, stream in zip(self._bound, chain.streams, strict=True):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            with contextlib.suppress(OSError):
                bound.bind(("", stream.match.dst_port or DISCARD_PORT))

    def send(self, now: float) -> None:
        chain = self._chain
        (stream,) = self.dice.choices(chain.streams, [each.share for each in chain.streams])
        filler = self.dice.randbytes(self._order.frame_bytes - header_length(stream.match) - _STAMP.size)
        payload = filler + _STAMP.pack(self._mark, len(self._arrived), now)
        self._arrived.append(0)
        self.sent[self._interval(now)] += 1
        self.outstanding += 1
        with contextlib.suppress(OSError):  # with its link down, the packet counts as lost
            self._source.send(ipv4_frame(chain.source_mac, chain.sink_mac, stream.match, payload))

    def receive(self, now: float) -> bool:
        """True if any packet was this run's."""
        ours = False
        with contextlib.suppress(OSError):
            while frame := self.sink.recv(2048):
                mark, number, sent = _STAMP.unpack(frame[-_STAMP.size :])
                if mark != self._mark:
                    continue
                ours = True
                if self._arrived[number]:
                    self._duplicates += 1
                    continue
                self._arrived[number] = 1
                self.outstanding -= 1
                self.received[self._interval(sent)] += 1
                self._delays[self._interval(sent)] += now - sent
        return ours

    def _interval(self, at: float) -> int:
        return min(len(self.sent) - 1, int(at / self._order.interval))

    def report(self, until: float) -> ChainTraffic:
        count, scale = self._interval(until) + 1, self._order.scale
        delays = [
            total / got / scale if got else None
            for total, got in zip(self._delays, self.received, strict=True)
        ]
        return ChainTraffic(
            sent_by_interval=self.sent[:count],
            received_by_interval=self.received[:count],
            delay_by_interval=delays[:count],
            duplicates=self._duplicates,
        )


def play(order: Order) -> TrafficReport:
    flows = {name: _Flow(name, chain, order) for name, chain in order.chains.items()}
    selector = selectors.SelectSelector()  # epoll would round each wait up to a millisecond
    selector.register(sys.stdin, selectors.EVENT_READ)
    for flow in flows.values():
        selector.register(flow.sink, selectors.EVENT_READ, flow)
    departures = heapq.merge(*(zip(flow.times, itertools.repeat(name)) for name, flow in flows.items()))
    started, origin = time.time(), time.monotonic()
    due, end, heard, next_line = next(departures, None), order.end, 0.0, 0.0
    while True:
        now = time.monotonic() - origin
        if due and due[0] <= now:
            flows[due[1]].send(now)
            due = next(departures, None)
        elif not due and now >= end:
            complete = not any(flow.outstanding for flow in flows.values())
            if now > end + LONGEST_WAIT or now - max(end, heard) > (0.2 if complete else QUIET_SECONDS):
                break
        # A reader that is busy elsewhere must not stall the packets.
        if now >= next_line and select.select([], [sys.stdout], [], 0)[1]:
            next_line = now + 1
            sent, got = (
                sum(sum(getattr(flow, side)) for flow in flows.values()) for side in ("sent", "received")
            )
            print(json.dumps({"elapsed": now, "sent": sent, "received": got}), flush=True)
        for key, _ in selector.select(min(0.1, max(0.0, due[0] - now)) if due else 0.1):
            if key.data is None:
                selector.unregister(sys.stdin)
                due, end = None, min(end, now)
            elif key.data.receive(time.monotonic() - origin):
                heard = now
    chains = {name: flow.report(end) for name, flow in flows.items()}
    return TrafficReport(started=started, interval=order.interval, chains=chains)


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    print(play(Order.model_validate_json(sys.stdin.readline())).model_dump_json())
