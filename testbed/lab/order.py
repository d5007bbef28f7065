"""What the traffic generator and the sniffer are asked to do, and what they report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from controller.headers import HeaderMatch


class Stream(BaseModel):
    """One way through a chain."""

    way: int  # its place in the chain's ways
    reply_way: int | None
    match: HeaderMatch
    flows: list[dict[str, int | str]] = [{}]  # each by the fields that it has in place of the match's
    share: float
    output_ratios: list[float]  # of the VNFs on the way
    names_its_way: bool  # in its source MAC, where no match could tell its branch from another

    def headers(self, flow: Mapping[str, Any]) -> HeaderMatch:
        return replace(self.match, **flow)


class Recording(BaseModel):
    """A capture that is ready to play. Its times begin at 0."""

    path: str
    packets: int
    span: float


class ChainOrder(BaseModel):
    source_namespace: str
    sink_namespace: str
    source_mac: str
    sink_mac: str
    streams: list[Stream]
    packets_per_second: list[float]  # from each of the order's times
    replies: float  # for each packet
    deadline: float  # real seconds
    recording: Recording | None = None  # played in place of the streams
    replica_ports: list[str] = []  # where kept packets are watched for, to tell which replicas each met


class Order(BaseModel):
    times: list[float]  # real seconds from the start
    end: float
    frame_bytes: int
    scale: float
    seed: int | None
    interval: float
    chains: dict[str, ChainOrder]
    propagation: float  # real seconds that a packet may take on top of its queueing
    keep_packets: bool = False


class WayPackets(BaseModel):
    """Every packet that was sent along one way."""

    sent_at: list[float] = []  # real seconds from the start
    delays: list[float | None] = []  # in the scenario's terms, and None if it was lost
    replicas: list[list[tuple[int, str]]] = []  # those that it met: the hop that led to each, and its port


class ChainTraffic(BaseModel):
    """A packet counts in the interval that it was sent in. Delays are in the scenario's terms."""

    sent_by_interval: list[int]
    received_by_interval: list[int]
    delay_by_interval: list[float | None]
    duplicates: int
    late_by_interval: list[int] = []  # of those received, how many took longer than the deadline
    replies: "ChainTraffic | None" = None  # they count in none of the above
    ways: dict[int, WayPackets] = {}  # by their place in the chain's ways; only if they were asked for

    @property
    def sent(self) -> int:
        return sum(self.sent_by_interval)

    @property
    def received(self) -> int:
        return sum(self.received_by_interval)

    @property
    def delay(self) -> float | None:
        pairs = zip(self.delay_by_interval, self.received_by_interval, strict=True)
        return sum((delay or 0) * count for delay, count in pairs) / self.received if self.received else None


class TrafficReport(BaseModel):
    """Its totals include replies."""

    started: float  # Unix time
    interval: float
    chains: dict[str, ChainTraffic]
    send_lag: float = 0.0  # the real seconds by which a packet left late, on average

    @property
    def _directions(self) -> list[ChainTraffic]:
        return [each for chain in self.chains.values() for each in (chain, chain.replies) if each]

    @property
    def sent(self) -> int:
        return sum(each.sent for each in self._directions)

    @property
    def received(self) -> int:
        return sum(each.received for each in self._directions)

    @property
    def duplicates(self) -> int:
        return sum(each.duplicates for each in self._directions)


class CaptureOrder(BaseModel):
    port: str | None = None  # all that passes here; or else, behind a VNF, what has one of these tags
    chain: int = 0
    hops: dict[int, str] = {}  # each with the MAC address that stands in for its tag
    sink_mac: str = ""
    count: int | None = None


class CaptureReport(BaseModel):
    packets: int
    missed: int  # that found the sniffer's buffer full
