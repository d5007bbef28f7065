"""Looks for signatures in payloads, also where one straddles two segments of a TCP stream."""

from collections.abc import Mapping
from typing import Any

from vnfs.functions.base import Function, Recent, Settings, Tables
from vnfs.packet import TCP, Flow, Packet

DEFAULT_SIGNATURES = ("HEADROOM-TEST-SIGNATURE", "/etc/passwd", "<script>", "' OR '1'='1", "${jndi:")


class Ids(Function):
    counters = ("alerts", "dropped")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._signatures = {text.encode(): text for text in settings.get("signatures", DEFAULT_SIGNATURES)}
        self._drops = settings.get("action") == "drop"
        self._overlap = max(map(len, self._signatures), default=1) - 1
        # Each with a count of segments, by which the later of two instances' tails is known.
        self._tails: Recent[Flow, tuple[int, bytes]] = Recent()

    def tables(self) -> Mapping[str, Recent[Any, Any]]:
        return {"tails": self._tails}

    def load(self, saved: Tables) -> None:
        """An instance that an older version started saves no counts."""
        tails = [(flow, (0, each) if isinstance(each, bytes) else each) for flow, each in saved["tails"]]
        super().load({"tails": tails})

    def passes(self, packet: Packet) -> bool:
        segments, tail = self._tails.get(packet.flow, (0, b""))
        text, found = tail + packet.payload, False
        for signature, name in self._signatures.items():
            # A match that lies wholly in the tail has been reported already.
            if signature in text and text.find(signature, max(0, len(tail) - len(signature) + 1)) >= 0:
                found = True
                self.findings["alerts"] += 1
                self.log.write("alert: signature", repr(name), "in", packet.flow)
        if found and self._drops:  # the tail stays, so the segment is dropped again when it is resent
            self.findings["dropped"] += 1
            return False
        if packet.flow.protocol == TCP and self._overlap:
            self._tails.store(packet.flow, (segments + 1, text[-self._overlap :]))
        return True
