"""Writes one chain's frames to standard output as a pcap.

It runs inside the sandbox. It reads an order from standard input, stops when that closes, and says on
standard error when it is listening and what it has captured.
"""

import contextlib
import ctypes
import math
import os
import re
import select
import socket
import struct
import sys
import time

from controller.addresses import GATEWAY, PROBE_PREFIX, packed
from orchestrator.formats import pcap
from testbed.lab.order import CaptureOrder, CaptureReport

_SOL_PACKET, _STATISTICS, _AUXDATA, _ALL_PROTOCOLS = 263, 6, 8, 3
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 26, 33, 35
_HAS_VLAN = 1 << 4
_VNF_PORT = re.compile(r"(hr[0-9a-f]{11})([io])")
_FROM_A_PROXY = packed(GATEWAY)


def _only_tags_of(chain: int) -> bytes:
    """Classic BPF, so that other chains' frames never leave the kernel."""
    load_word, load_byte, mask, if_equal, accept = 0x20, 0x30, 0x54, 0x15, 0x06
    program = (
        (load_byte, 0, 0, 0),
        (if_equal, 4, 0, _FROM_A_PROXY[0]),
        (if_equal, 0, 4, 0x06),
        (load_word, 0, 0, 2),
        (mask, 0, 0, 0xFFF000),
        (if_equal, 0, 1, chain << 12),
        (accept, 0, 0, pcap.LONGEST_FRAME),
        (accept, 0, 0, 0),
    )
    return b"".join(struct.pack("HBBI", *each) for each in program)


def _open(order: CaptureOrder) -> socket.socket:
    """Behind a VNF it listens on every interface, so that it follows a move without a gap."""
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0 if order.port else socket.htons(_ALL_PROTOCOLS))
    tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 * 2**20)
    tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    tap.setsockopt(_SOL_PACKET, _AUXDATA, 1)
    if order.port:
        tap.bind((order.port, _ALL_PROTOCOLS))
    else:
        program = ctypes.create_string_buffer(code := _only_tags_of(order.chain))
        tap.setsockopt(
            socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(code) // 8, ctypes.addressof(program))
        )
    return tap


class BehindVnf:
    """Picks one chain's frames at one VNF's out port, wherever that VNF runs."""

    def __init__(self, order: CaptureOrder) -> None:
        self._order = order
        # A proxy's own packets have no tag, but it serves only the chain whose tags have been seen there.
        self._instances: set[str] = set()

    def pick(self, interface: str, frame: bytes) -> bytes | None:
        """With a host's address in place of the tag."""
        order, port, tag = self._order, _VNF_PORT.fullmatch(interface), int.from_bytes(frame[3:6], "big")
        if port is None:
            return None
        if frame.startswith(_FROM_A_PROXY):
            destination = order.sink_mac if port[1] in self._instances else None
        elif (frame[0], tag >> 12) == (6, order.chain) and (destination := order.hops.get(tag & 0xFFF)):
            self._instances.add(port[1])
        else:
            return None
        wanted = port[2] == "o" and frame[6:9] != PROBE_PREFIX
        return packed(destination) + frame[6:] if destination and wanted else None


def _receive(tap: socket.socket, behind: BehindVnf | None) -> bytes:
    """The next frame as a record, or nothing if it is not wanted."""
    frame, ancillary, _, (interface, *_) = tap.recvmsg(1 << 16, 256)
    if behind and not (frame := behind.pick(interface, frame) or b""):
        return b""
    at = time.time()
    for level, _, data in ancillary:
        if level == _SOL_PACKET:
            status, control, kind = struct.unpack("I12xHH", data)
            if status & _HAS_VLAN:  # the kernel has taken the tag out of the frame
                frame = frame[:12] + struct.pack("!HH", kind, control) + frame[12:]
        else:
            seconds, nanoseconds = struct.unpack("ll", data)
            at = seconds + nanoseconds * 1e-9
    return pcap.packed_record(at, frame)


def capture(order: CaptureOrder) -> CaptureReport:
    tap, out, count = _open(order), sys.stdout.buffer, 0
    behind = None if order.port else BehindVnf(order)
    with contextlib.suppress(BrokenPipeError):  # the reader has seen enough
        out.write(pcap.FILE_HEADER)
        out.flush()
        print(file=sys.stderr, flush=True)
        stop_by = math.inf
        while count != order.count and time.monotonic() < stop_by:
            ready = select.select([tap, sys.stdin], [], [])[0]
            if tap not in ready:
                break
            if sys.stdin in ready:  # what has been queued is still written
                stop_by = min(stop_by, time.monotonic() + 1)
            if record := _receive(tap, behind):
                out.write(record)
                out.flush()
                count += 1
    return CaptureReport(
        packets=count, missed=struct.unpack("II", tap.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
    )


if __name__ == "__main__":
    try:
        report = capture(CaptureOrder.model_validate_json(sys.stdin.readline()))
    except OSError as error:
        print(error.strerror, file=sys.stderr, flush=True)
        os._exit(1)
    print(report.model_dump_json(), file=sys.stderr, flush=True)
    os._exit(0)  # Python would flush again into a pipe that may be closed
