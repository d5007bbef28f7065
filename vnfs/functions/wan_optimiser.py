"""Finds the payload that a WAN link could be spared: repeats, and what compresses.

Frames pass unchanged, since no peer stands at the far end to restore them.
"""

import zlib

from vnfs.functions.base import Function, Recent, Settings
from vnfs.packet import Packet

CHUNK = 256
SMALLEST = 32  # a reference to anything shorter would save nothing


class WanOptimiser(Function):
    counters = ("payload_bytes", "redundant_bytes", "compressible_bytes")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._seen: Recent[int, None] = Recent()

    def passes(self, packet: Packet) -> bool:
        payload, fresh = packet.payload, b""
        for start in range(0, len(payload), CHUNK):
            chunk = payload[start : start + CHUNK]
            if len(chunk) < SMALLEST or hash(chunk) not in self._seen:
                fresh += chunk
            self._seen.store(hash(chunk), None)
        self.findings["payload_bytes"] += len(payload)
        self.findings["redundant_bytes"] += len(payload) - len(fresh)
        if len(fresh) >= SMALLEST:
            packed = zlib.compress(fresh, level=1, wbits=-11)
            self.findings["compressible_bytes"] += max(0, len(fresh) - len(packed))
        return True
