"""Packets and bytes for each flow."""

import heapq
from collections.abc import Mapping
from typing import Any

from vnfs.functions.base import Function, Recent, Settings, Tables
from vnfs.packet import Flow, Packet

FLOWS_LOGGED = 20


class Monitor(Function):
    counters = ("flows", "bytes")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.flows: Recent[Flow, tuple[int, int]] = Recent()
        self._active: Recent[Flow, int] = Recent()  # bytes since the last summary

    def tables(self) -> Mapping[str, Recent[Any, Any]]:
        return {"flows": self.flows}

    def load(self, saved: Tables) -> None:
        self.findings["flows"] += sum(flow not in self.flows for flow, _ in saved["flows"])
        super().load(saved)

    def passes(self, packet: Packet) -> bool:
        packets, size = self.flows.get(packet.flow, (0, 0))
        self.flows.store(packet.flow, (packets + 1, size + packet.size))
        self._active.store(packet.flow, self._active.get(packet.flow, 0) + packet.size)
        self.findings["flows"] += not packets
        self.findings["bytes"] += packet.size
        return True

    def summarise(self) -> None:
        super().summarise()
        for flow in heapq.nlargest(FLOWS_LOGGED, self._active, key=self._active.__getitem__):
            packets, size = self.flows.get(flow, (0, 0))
            self.log.write("flow", flow, f"packets={packets} bytes={size}")
        self._active.clear()
