"""What the traffic generator is asked to send, and what it reports."""

from pydantic import BaseModel

from controller.headers import HeaderMatch


class Stream(BaseModel):
    """One way through a chain."""

    match: HeaderMatch
    share: float


class ChainOrder(BaseModel):
    source_namespace: str
    sink_namespace: str
    source_mac: str
    sink_mac: str
    streams: list[Stream]
    packets_per_second: list[float]  # from each of the order's times


class Order(BaseModel):
    times: list[float]  # real seconds from the start
    end: float
    frame_bytes: int
    scale: float
    seed: int | None
    interval: float
    chains: dict[str, ChainOrder]


class ChainTraffic(BaseModel):
    """A packet counts in the interval that it was sent in. Delays are in the scenario's terms."""

    sent_by_interval: list[int]
    received_by_interval: list[int]
    delay_by_interval: list[float | None]
    duplicates: int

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
    started: float  # Unix time
    interval: float
    chains: dict[str, ChainTraffic]

    @property
    def sent(self) -> int:
        return sum(chain.sent for chain in self.chains.values())

    @property
    def received(self) -> int:
        return sum(chain.received for chain in self.chains.values())

    @property
    def duplicates(self) -> int:
        return sum(chain.duplicates for chain in self.chains.values())
