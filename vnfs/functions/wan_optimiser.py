"""Finds the payload that a WAN link could be spared: repeats, and what compresses.

Frames pass unchanged, since no peer stands at the far end to restore them.
"""

import zlib
from collections.abc import Mapping
from typing import Any

from vnfs.functions.base import Function, Recent, Settings
from vnfs.packet import Packet

CHUNK = 256
SMALLEST = 32  # a reference to anything shorter would save nothing


class WanOptimiser(Function):
    counters = ("payload_bytes", "redundant_bytes", "compressible_bytes")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._seen: Recent[int, None] = Recent()

    def tables(self) -> Mapping[str, Recent[Any, Any]]:
        return {"seen": self._seen}

    def passes(self, packet: Packet) -> bool:
        payload, fresh = packet.payload, b""
        for start in range(0, len(payload), CHUNK):
            chunk = payload[start : start + CHUNK]
            digest = zlib.crc32(chunk) << 32 | zlib.adler32(chunk)  # hash() differs between processes
            if len(chunk) < SMALLEST or digest not in self._seen:
                fresh += chunk
            self._seen.store(digest, None)
        self.findings["payload_bytes"] += len(payload)
        self.findings["redundant_bytes"] += len(payload) - len(fresh)
        if len(fresh) >= SMALLEST:
            packed = zlib.compress(fresh, level=1, wbits=-11)
            self.findings["compressible_bytes"] += max(0, len(fresh) - len(packed))
        return True
