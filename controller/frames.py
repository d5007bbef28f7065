"""Ethernet frames with chosen IPv4 headers, for probes and test traffic."""

import ipaddress
import struct

from controller.addresses import packed
from controller.headers import HeaderMatch

PROTOCOL_NUMBERS = {"icmp": 1, "tcp": 6, "udp": 17}
DISCARD_PORT = 9
_TCP_RESET = 0x04  # no host answers a reset, nor an echo reply


def header_length(match: HeaderMatch) -> int:
    return 14 + 20 + (20 if match.protocol == "tcp" else 8)


def ipv4_frame(source_mac: str, destination_mac: str, match: HeaderMatch, payload: bytes) -> bytes:
    """A frame that `match` matches. What it leaves open is UDP between documentation addresses."""
    protocol = PROTOCOL_NUMBERS[match.protocol or "udp"]
    addresses = _host_in(match.src or "192.0.2.1") + _host_in(match.dst or "192.0.2.2")
    ports = match.src_port or 40000, match.dst_port or DISCARD_PORT
    if match.protocol == "icmp":
        segment, checksum_at = bytes(8) + payload, 2
    elif match.protocol == "tcp":
        segment, checksum_at = struct.pack("!HH8xBB6x", *ports, 5 << 4, _TCP_RESET) + payload, 16
    else:
        segment, checksum_at = struct.pack("!HHH2x", *ports, 8 + len(payload)) + payload, 6
    pseudo_header = (
        b"" if match.protocol == "icmp" else addresses + struct.pack("!HH", protocol, len(segment))
    )
    header = struct.pack("!BxH4xBB2x", 0x45, 20 + len(segment), 64, protocol) + addresses
    return b"".join(
        (
            packed(destination_mac) + packed(source_mac) + b"\x08\x00",
            header[:10] + _checksum(header) + header[12:],
            segment[:checksum_at] + _checksum(pseudo_header + segment) + segment[checksum_at + 2 :],
        )
    )


def _host_in(prefix: str) -> bytes:
    network = ipaddress.IPv4Network(prefix)
    return network[min(1, network.num_addresses - 1)].packed


def _checksum(data: bytes) -> bytes:
    # A one's complement sum of 16-bit words is the whole number modulo 0xFFFF.
    total = int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF
    return (0xFFFF - total).to_bytes(2, "big")
