"""The runs of the meter that make up a measurement."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from headroom.controller.frames import header_length, ip_frame
from headroom.controller.headers import HeaderMatch
from headroom.orchestrator.drivers.calls import ANSWER_SECONDS, Caller
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.units import Seconds
from headroom.testbed.calibration.measurement import BridgeMeasurement, LoadPoint, Measurement, typical

LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9)
FLOWS = 256
FLOODS = 5
RUNS = 3  # at each load
SATURATED = 0.95  # passing more than this share of a flood, a VNF has not shown its limit
# With less of its CPUs busy, the time that it takes is lost in the kernel's rounding and in other work.
LEAST_BUSY = 0.3
KEPT_UP = 0.9  # the share of a load that the meter must have offered
LIGHT_RATE = 4000.0  # packets a second
# A bridge is slower both when it has to be woken for each packet, and when it works in batches.
IDLE_RATE = 500.0
BUSY_BRIDGE = 0.3  # of its flood's rate
SOURCE = "198.18.0.1"
SOURCE_MAC = "02:48:52:00:00:00"
DESTINATION_MAC = "06:48:52:00:00:00"


@dataclass(frozen=True)
class Method:
    cores: int = 1
    seconds: float = 1.0  # at each load
    address: str = "198.19.0.1"  # where the UDP packets claim to go; set aside for benchmarks (RFC 2544)
    port: int = 9


@dataclass(frozen=True)
class Flood:
    """Medians. Rates are in packets a second."""

    offered: float
    passed: float
    cpu_share: float  # of the meter's own CPU
    busy: float  # CPUs, of those watched

    @property
    def saturates(self) -> bool:
        return self.passed <= SATURATED * self.offered


@dataclass(frozen=True)
class Crossing:
    """From the meter to itself."""

    delay: Seconds
    flood: Flood


class Meter:
    def __init__(self, agent: Caller, method: Method, watched_cpus: Sequence[int] = ()) -> None:
        self._agent = agent
        self._method = method
        self._watched_cpus = watched_cpus

    def measure(self, vnf: str, frame_bytes: int, unpinned: str | None, delays: bool) -> Measurement:
        self._prepare(frame_bytes)
        flood = self._flood()
        cores = self._method.cores
        # More cores would each be lightly loaded, and spend most of their time on waking up.
        by_cpu_time = not flood.saturates and cores == 1 and not unpinned and flood.busy >= LEAST_BUSY
        capacity = flood.passed / min(1.0, flood.busy) if by_cpu_time else flood.passed
        outran = not (flood.saturates or by_cpu_time)
        points = self._points(capacity) if delays and not outran else ()
        rate = capacity * frame_bytes * 8
        return Measurement(
            vnf, cores, rate, outran, points, flood.cpu_share, frame_bytes, by_cpu_time, unpinned
        )

    def crossing(self, frame_bytes: int) -> Crossing:
        self._prepare(frame_bytes, announce=True)
        flood = self._flood()
        delays = []
        for rate in (IDLE_RATE, LIGHT_RATE, BUSY_BRIDGE * flood.passed):
            means = [statistics.fmean(run["delays"]) for run in self._offer(rate) if run["delays"]]
            if not means:
                raise UnfitError("it passed none of the timed packets")
            delays.append(statistics.median(means))
        return Crossing(max(delays), flood)

    def _prepare(self, frame_bytes: int, announce: bool = False) -> None:
        method = self._method
        self._ask(
            "prepare", headers=_headers(method, frame_bytes), frame_bytes=frame_bytes, announce=announce
        )
        trial = self._ask("offer", rate=LIGHT_RATE, seconds=0.05)
        if trial["received"] < SATURATED * trial["sent"]:
            raise UnfitError(
                f"it passed {trial['received']} of {trial['sent']} UDP packets to "
                f"{method.address}:{method.port}. Name a destination that it passes with --to"
            )

    def _flood(self) -> Flood:
        seconds = 2 * self._method.seconds / FLOODS
        floods = [self._ask("flood", seconds=seconds, cpus=self._watched_cpus) for _ in range(FLOODS)]
        return Flood(**{key: statistics.median(each[key] for each in floods) for key in floods[0]})

    def _points(self, capacity: float) -> tuple[LoadPoint, ...]:
        """Up to the highest load that the meter can offer."""
        points = []
        for load in LOADS:
            runs = [
                LoadPoint.of(
                    run["offered"], capacity, run["delays"], max(0.0, 1 - run["received"] / run["sent"])
                )
                for run in self._offer(load * capacity)
                if run["delays"] and run["offered"] < capacity
            ]
            if not runs or typical(runs).load < KEPT_UP * load:
                break
            points.append(typical(runs))
        return tuple(points)

    def _offer(self, rate: float) -> list[Any]:
        return [self._ask("offer", rate=rate, seconds=self._method.seconds / RUNS) for _ in range(RUNS)]

    def _ask(self, verb: str, **arguments: Any) -> Any:
        return self._agent.call(verb, ANSWER_SECONDS + 3 * self._method.seconds, **arguments)


def bridge_cost(bare: Sequence[Crossing], bridged: Sequence[Crossing]) -> BridgeMeasurement:
    """What a bridge adds to a bare cable, for the size of frame at which it adds most."""

    def cpu_time(cable: Flood, bridge: Flood) -> Seconds:
        """The userspace datapath has a thread that a flood fills. The kernel's works on the sender's CPU."""
        return 1 / bridge.passed - (0.0 if bridge.saturates else 1 / cable.passed)

    pairs = list(zip(bare, bridged, strict=True))
    return BridgeMeasurement(
        max(0.0, *(bridge.delay - cable.delay for cable, bridge in pairs)),
        max(0.0, *(cpu_time(cable.flood, bridge.flood) for cable, bridge in pairs)),
    )


def _headers(method: Method, frame_bytes: int) -> list[str]:
    """With no UDP checksum, so that any payload may follow."""
    flows = (
        HeaderMatch(protocol="udp", src=SOURCE, dst=method.address, src_port=20000 + n, dst_port=method.port)
        for n in range(FLOWS)
    )
    length = header_length(HeaderMatch(protocol="udp"))
    frames = (ip_frame(SOURCE_MAC, DESTINATION_MAC, flow, bytes(frame_bytes - length)) for flow in flows)
    return [(frame[: length - 2] + bytes(2)).hex() for frame in frames]
