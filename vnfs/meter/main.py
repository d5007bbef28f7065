"""`headroom-meter`: sends frames into a VNF, counts those that come out, and times a sample of them."""

import array
import itertools
import math
import os
import random
import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vnfs.agent.calls import answer_calls
from vnfs.runtime.port import Port, wait_for

SENDING, RECEIVING = "out0", "in0"
POOL_BYTES, STRIDE = 1 << 23, 1_000_003  # payloads are cut at ever new offsets, so that none is a repeat
MOST_TIMED = 4000
TIMED_AT, TIMED = 11, 1  # the last byte of the source MAC marks a frame that carries its sending time
WARM_UP_SECONDS, LONGEST_DRAIN = 0.1, 5.0
SO_ATTACH_FILTER = 26
_STAMP = struct.Struct("d")


class Meter:
    def prepare(self, headers: list[str], frame_bytes: int) -> None:
        """`headers` are those of each flow, in hexadecimal."""
        for interface in (SENDING, RECEIVING):
            wait_for(interface)
        self._next = _frames([bytes.fromhex(each) for each in headers], frame_bytes)
        next(self._next)  # fills the pool, before anything is timed
        self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._sender.bind((SENDING, 0))
        self._timed = Port(RECEIVING, 2 * MOST_TIMED, shared=False)
        _accept_only_timed(self._timed.socket)

    def flood(self, seconds: float) -> dict[str, float]:
        """Frames a second, in and out, while sending as fast as it can, and how much of its CPU it had."""
        self._send_flat_out(WARM_UP_SECONDS)
        before, began, used = _received(), time.perf_counter(), time.thread_time()
        sent = self._send_flat_out(seconds)
        passed, took, used = _received() - before, time.perf_counter() - began, time.thread_time() - used
        _await_quiet(0.05)
        return {"offered": sent / took, "passed": passed / took, "cpu_share": used / took}

    def offer(self, rate: float, seconds: float) -> dict[str, Any]:
        """Poisson arrivals at this many frames a second."""
        count = max(1, round(rate * seconds))
        moments = list(itertools.accumulate(random.expovariate(rate) for _ in range(count)))
        every, send, clock = -(-count // MOST_TIMED), self._send, time.perf_counter
        before, began = _received(), clock()
        for index, (moment, frame) in enumerate(zip(moments, self._next, strict=False)):
            while clock() - began < moment:
                pass
            send(frame if index % every else _stamped(frame))
        took = clock() - began
        _await_quiet(0.5, before + count)
        delays = []
        while arrived := self._timed.peek():
            delays.append(arrived[1] - _STAMP.unpack(arrived[0][-_STAMP.size :])[0])
            self._timed.advance()
        return {"offered": count / took, "sent": count, "received": _received() - before, "delays": delays}

    def _send_flat_out(self, seconds: float) -> int:
        sent, until = 0, time.perf_counter() + seconds
        while time.perf_counter() < until:
            for frame in itertools.islice(self._next, 100):
                self._send(frame)
            sent += 100
        return sent

    def _send(self, frame: bytes) -> None:
        try:  # noqa: SIM105 (the meter must outrun the VNF)
            self._sender.send(frame)
        except OSError:  # a full queue loses the frame, as a wire would
            pass


def _frames(headers: list[bytes], frame_bytes: int) -> Iterator[bytes]:
    size, at = frame_bytes - len(headers[0]), 0
    pool = os.urandom(POOL_BYTES + size)
    for header in itertools.cycle(headers):
        at = (at + STRIDE) % POOL_BYTES
        yield header + pool[at : at + size]


def _stamped(frame: bytes) -> bytes:
    return frame[:TIMED_AT] + bytes((TIMED,)) + frame[TIMED_AT + 1 : -_STAMP.size] + _STAMP.pack(time.time())


def _accept_only_timed(receiver: socket.socket) -> None:
    """Classic BPF: load the mark, compare it, and keep the whole frame or nothing."""
    steps = ((0x30, 0, 0, TIMED_AT), (0x15, 0, 1, TIMED), (0x06, 0, 0, 1 << 16), (0x06, 0, 0, 0))
    program = array.array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
    where = struct.pack("HP", len(steps), program.buffer_info()[0])
    receiver.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, where)


def _received() -> int:
    return int(Path("/proc/self/net/dev").read_text().partition(f" {RECEIVING}:")[2].split()[1])


def _await_quiet(seconds: float, expected: float = math.inf) -> None:
    """Until that many frames have come in all, or none has for so long."""
    began = changed = time.monotonic()
    count = _received()
    while count < expected and time.monotonic() < min(changed + seconds, began + LONGEST_DRAIN):
        time.sleep(0.01)
        if count != (count := _received()):
            changed = time.monotonic()


def main() -> None:
    meter = Meter()
    answer_calls({"prepare": meter.prepare, "flood": meter.flood, "offer": meter.offer})
