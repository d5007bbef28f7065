"""Packet captures. pcap and pcapng are read, also gzipped, and pcap is written."""

import gzip
import logging
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from headroom.orchestrator.model.errors import InputError

LONGEST_FRAME = 262_144  # as in libpcap
_LONGEST_BLOCK = 16 * 2**20
_ETHERNET = 1
# By a file's first bytes: its byte order, and the unit of its times' fractions.
_PCAP = {
    struct.pack(f"{order}I", magic): (order, unit)
    for magic, unit in ((0xA1B2C3D4, 1e-6), (0xA1B23C4D, 1e-9))
    for order in "<>"
}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_GZIP = b"\x1f\x8b"
_PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE = 1
_SIMPLE_PACKET = 3
_ENHANCED_PACKET = 6
_RESOLUTION = 9
_TIME_OFFSET = 14
# Other link types: the length of the header, and where it has an EtherType. The rest hold bare IP.
_OTHER_LINKS = {
    0: (4, None),  # BSD's loopback
    108: (4, None),
    **dict.fromkeys((12, 14, 101, 228, 229), (0, None)),  # tunnels
    113: (16, 14),  # `tcpdump -i any`
    276: (20, 0),
}
_BY_IP_VERSION = {"4": b"\x08\x00", "6": b"\x86\xdd"}

FILE_HEADER = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, LONGEST_FRAME, _ETHERNET)

log = logging.getLogger(__name__)


class CapturedFrame(NamedTuple):
    time: float
    frame: bytes  # as Ethernet, whatever it was captured on
    missing: int  # bytes that the capture cut off its end


def packed_record(time: float, frame: bytes) -> bytes:
    return struct.pack("<IIII", *divmod(round(time * 1e6), 10**6), len(frame), len(frame)) + frame


def is_capture(path: Path) -> bool:
    """By its name, or else by its first bytes. A pipe is not looked into, since that would empty it."""
    if {".pcap", ".pcapng", ".cap"} & {each.lower() for each in path.suffixes[-2:]}:
        return True
    try:
        if not os.path.isfile(path):  # noqa: PTH113 (never raises)
            return False
        with path.open("rb") as file:
            return file.read(4) in (*_PCAP, _PCAPNG)
    except OSError:
        return False


def read_capture(path: Path) -> Iterator[CapturedFrame]:
    """A file that ends within a packet, as an interrupted capture does, is read as far as it goes."""
    count = 0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
            magic = file.read(4)
            if magic not in (*_PCAP, _PCAPNG):
                found = "is not a pcap or pcapng file" if magic else "is empty"
                raise InputError(f"{path} {found}. Save one from Wireshark, or with `tcpdump -w`.")
            for record in _pcapng(file) if magic == _PCAPNG else _pcap(file, *_PCAP[magic]):
                count += 1
                yield record
    except EOFError:
        log.warning("%s is cut short after packet %d.", path, count)
    except _UnreadableError as error:
        raise InputError(f"{path}, packet {count + 1}: {error}") from None
    except (struct.error, IndexError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is damaged at packet {count + 1}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


class _UnreadableError(Exception):
    pass


class _Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


def _take(file: _Stream, size: int) -> bytes:
    if not 0 <= size <= _LONGEST_BLOCK:
        raise _UnreadableError(f"it claims to have {size:,} bytes, so the file is damaged.")
    if len(data := file.read(size)) < size:
        raise EOFError
    return data


def _pcap(file: _Stream, order: str, unit: float) -> Iterator[CapturedFrame]:
    (link,) = struct.unpack(f"{order}16xI", _take(file, 20))
    while start := file.read(1):
        seconds, fraction, captured, length = struct.unpack(f"{order}IIII", start + _take(file, 15))
        yield _record(seconds + fraction * unit, link & 0xFFFF, _take(file, captured), length)


def _pcapng(file: _Stream) -> Iterator[CapturedFrame]:
    order = "<"
    time = 0.0
    start = _PCAPNG
    interfaces: list[tuple[int, float, int]] = []  # link type, unit of time, and seconds to add
    while start:
        head = start + _take(file, 12 - len(start))
        if head.startswith(_PCAPNG):  # files that were joined have a section each
            order = _PCAPNG_ORDERS.get(head[8:], order)
            interfaces = []
        kind, size = struct.unpack_from(f"{order}II", head)
        body = (head[8:] + _take(file, size - 12))[:-4]
        if kind == _INTERFACE:
            interfaces.append(_interface(order, body))
        elif kind == _ENHANCED_PACKET:
            number, high, low, captured, length = struct.unpack_from(f"{order}5I", body)
            link, unit, offset = interfaces[number]
            time = offset + (high << 32 | low) * unit
            yield _record(time, link, body[20 : 20 + captured], length)
        elif kind == _SIMPLE_PACKET:  # it has no time of its own
            (length,) = struct.unpack_from(f"{order}I", body)
            yield _record(time, interfaces[0][0], body[4 : 4 + length], length)
        start = file.read(1)


def _interface(order: str, body: bytes) -> tuple[int, float, int]:
    (link,) = struct.unpack_from(f"{order}H", body)
    unit = 1e-6
    offset = 0
    at = 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}HH", body, at)
        if code == _RESOLUTION:
            unit = (2.0 if body[at + 4] & 0x80 else 10.0) ** -(body[at + 4] & 0x7F)
        elif code == _TIME_OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + size + -size % 4
    return link, unit, offset


def _record(time: float, link: int, data: bytes, length: int) -> CapturedFrame:
    missing = max(0, length - len(data))
    if link == _ETHERNET:
        return CapturedFrame(time, data, missing)
    if link not in _OTHER_LINKS:
        raise _UnreadableError(f'its link type is {link}. Capture on Ethernet, a tunnel, loopback or "any".')
    size, at = _OTHER_LINKS[link]
    packet = data[size:]
    kind = _BY_IP_VERSION.get(packet[:1].hex()[:1], bytes(2)) if at is None else data[at : at + 2]
    return CapturedFrame(time, bytes(12) + kind + packet, missing)
