"""The fields of an IPv4 frame that the functions look at."""

import socket
import struct
from typing import NamedTuple

ICMP, TCP, UDP = 1, 6, 17
PROTOCOLS = {"icmp": ICMP, "tcp": TCP, "udp": UDP}

_NAMES = {number: name for name, number in PROTOCOLS.items()}
_ETHERNET = 14
_ECHO_REQUEST, _SYN, _ACK = 8, 0x02, 0x10
_IPV4 = struct.Struct("!BxHHHxBxxII")
_PORTS = struct.Struct("!HH")


class Flow(NamedTuple):
    protocol: int
    src: int
    dst: int
    src_port: int = 0
    dst_port: int = 0

    def reversed(self) -> "Flow":
        return Flow(self.protocol, self.dst, self.src, self.dst_port, self.src_port)

    def __str__(self) -> str:
        name = _NAMES.get(self.protocol, f"protocol {self.protocol}")
        return f"{name} {_end(self.src, self.src_port)} > {_end(self.dst, self.dst_port)}"


class Packet(NamedTuple):
    flow: Flow
    payload: bytes  # what follows the transport header
    size: int  # of the whole frame
    datagram: int = 0  # the IP identification, which a datagram's fragments share
    offset: int = 0  # a fragment with an offset has no transport header, so no ports
    more_fragments: bool = False
    opens: bool = False  # an echo request or a first SYN, which is never a reply


def _end(address: int, port: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4, "big")) + (f":{port}" if port else "")


def parse(frame: bytes) -> Packet | None:
    """None if the frame is not IPv4, or its headers are cut short."""
    if frame[12:14] != b"\x08\x00" or len(frame) < _ETHERNET + _IPV4.size:
        return None
    first, length, datagram, fragment, protocol, src, dst = _IPV4.unpack_from(frame, _ETHERNET)
    start, end = _ETHERNET + (first & 15) * 4, min(len(frame), _ETHERNET + length)
    if not 0x45 <= first <= 0x4F or start > end:
        return None
    offset, src_port, dst_port, opens = fragment & 0x1FFF, 0, 0, False
    if not offset and protocol in _NAMES:
        if end - start < (20 if protocol == TCP else 8):
            return None
        if protocol == ICMP:
            opens = frame[start] == _ECHO_REQUEST
        else:
            src_port, dst_port = _PORTS.unpack_from(frame, start)
            opens = protocol == TCP and frame[start + 13] & (_SYN | _ACK) == _SYN
        start += max(20, (frame[start + 12] >> 4) * 4) if protocol == TCP else 8
    flow = Flow(protocol, src, dst, src_port, dst_port)
    return Packet(flow, frame[start:end], len(frame), datagram, offset, bool(fragment & 0x2000), opens)
