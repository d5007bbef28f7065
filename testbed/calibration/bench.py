"""One VNF at a time on a Docker host, cabled straight to a meter that has a CPU of its own."""

import contextlib
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from controller.frames import header_length, ip_frame
from controller.headers import HeaderMatch
from orchestrator.drivers import cpus
from orchestrator.drivers.container import Image, container_name, port_names, revision_of
from orchestrator.drivers.engine import lifecycle, specs
from orchestrator.drivers.engine.agent import ANSWER_SECONDS, Agent
from orchestrator.drivers.engine.client import FAILURES, Json, explain
from orchestrator.drivers.engine.own_images import provide
from orchestrator.drivers.engine.session import Session
from orchestrator.model.errors import UnfitError
from orchestrator.model.plan import Instance
from orchestrator.model.scenario import VnfType
from orchestrator.model.site import DockerEndpoint, Host
from testbed.calibration.measurement import Measurement, Point

LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9)
FLOWS, FLOODS = 256, 5
SATURATED = 0.95  # passing more than this share of a flood, a VNF has not shown its limit
SOURCE, SOURCE_MAC, DESTINATION_MAC = "198.18.0.1", "02:48:52:00:00:00", "06:48:52:00:00:00"


@dataclass(frozen=True)
class Method:
    frame_bytes: int
    cores: int = 1
    seconds: float = 1.0  # at each load
    address: str = "198.19.0.1"  # where the UDP packets claim to go; set aside for benchmarks (RFC 2544)
    port: int = 9


@dataclass(frozen=True)
class _Cables:
    meter_pid: int
    mtu: int

    def prepare(self, session: Session, owner: str) -> None:
        """The meter is there already."""

    def plug(self, session: Session, owner: str, namespace: Json) -> None:
        crossed = zip(port_names(owner), specs.INTERFACES, reversed(specs.INTERFACES), strict=True)
        for name, vnf_side, meter_side in crossed:
            ends = [(namespace["State"]["Pid"], vnf_side), (self.meter_pid, meter_side)]
            session.ask("cable", name=name, mtu=self.mtu, ends=ends)

    def unplug(self, session: Session, owner: str) -> None:
        """They go with the container."""


class Bench:
    def __init__(
        self, session: Session, server: str, free: Sequence[cpus.Cpu], others: Sequence[DockerEndpoint]
    ) -> None:
        self._session, self._server, self._free, self._others = session, server, free, others

    def measure(self, name: str, vnf: VnfType, method: Method, delays: bool = True) -> Measurement:
        try:
            return self._session.guarded(lambda: self._measure(name, vnf, method, delays))
        except FAILURES as error:
            raise UnfitError(f'Cannot measure "{name}": {explain(error).rstrip(".")}.') from None

    def _measure(self, name: str, vnf: VnfType, method: Method, delays: bool) -> Measurement:
        with self._cabled(name, vnf, method) as meter:

            def ask(verb: str, **arguments: Any) -> Any:
                return meter.call(verb, ANSWER_SECONDS + 3 * method.seconds, **arguments)

            ask("prepare", headers=_headers(method), frame_bytes=method.frame_bytes)
            trial = ask("offer", rate=4000, seconds=0.05)
            if trial["received"] < SATURATED * trial["sent"]:
                raise UnfitError(
                    f"it passed {trial['received']} of {trial['sent']} UDP packets to "
                    f"{method.address}:{method.port}. Name a destination that it passes with --to"
                )
            floods = [ask("flood", seconds=2 * method.seconds / FLOODS) for _ in range(FLOODS)]
            capacity = statistics.median(flood["passed"] for flood in floods)
            outran = capacity > SATURATED * statistics.median(flood["offered"] for flood in floods)
            loads = LOADS if delays and not outran else ()
            runs = [ask("offer", rate=load * capacity, seconds=method.seconds) for load in loads]
        points = tuple(
            Point.of(run["offered"], capacity, run["delays"], max(0.0, 1 - run["received"] / run["sent"]))
            for run in runs
            if run["delays"] and run["offered"] < capacity
        )
        cpu_share = statistics.fmean(flood["cpu_share"] for flood in floods)
        return Measurement(name, method.cores, capacity * method.frame_bytes * 8, outran, points, cpu_share)

    @contextlib.contextmanager
    def _cabled(self, name: str, vnf: VnfType, method: Method) -> Iterator[Agent]:
        session, client, image = self._session, self._session.client, self._session.image
        own, meter_cpu = self._divide_cpus(method.cores)
        instance = Instance(name, self._server)
        container = container_name(session.site, instance, revision_of(vnf))
        limits = specs.resources(1, (meter_cpu,), quota=False)
        quiet = specs.without_ipv6() if session.has_ipv6 else {}
        meter = Agent(client, specs.meter(image.tag, session.site, limits | quiet))
        try:
            lifecycle.start(
                session,
                container,
                instance,
                vnf,
                image=provide(client, vnf.container, image, self._others) if vnf.container else image.tag,
                resources=specs.resources(method.cores, own, quota=False),
                workers=method.cores,
                socket=_Cables(
                    client.inspect_container(meter.name)["State"]["Pid"], max(1500, method.frame_bytes)
                ),
            )
            yield meter
        finally:
            meter.close()
            lifecycle.discard(session, container)

    def _divide_cpus(self, cores: int) -> tuple[tuple[int, ...], int]:
        """The VNF's, and the meter's: if possible on another physical core."""
        own = cpus.exclusive(cores, self._free, (), ()) or ()
        shared = {cpu.core for cpu in self._free if cpu.number in own}
        rest = sorted((cpu.core in shared, cpu.number) for cpu in self._free if cpu.number not in own)
        if not own or not rest:
            raise UnfitError(
                f"it needs {cores + 1} free CPUs, one for the meter, and there are {len(self._free)}"
            )
        return own, rest[0][1]


@contextlib.contextmanager
def bench_on(
    host: Host, site: str, server: str, image: Image, others: Sequence[DockerEndpoint] = ()
) -> Iterator[Bench]:
    """It keeps off the CPUs of the site's running instances, and its containers have a label of their own."""
    with contextlib.ExitStack() as stack:
        try:
            session = Session(host, site + specs.CALIBRATION_SUFFIX, image)
            stack.callback(session.close)
            if session.guarded(lambda: session.client.ship(image)):
                stack.callback(session.close, withdraw_image=True)
            stack.callback(_sweep, session)
            _sweep(session)
            session.guarded(session.prepare)
            running = session.client.labelled({specs.SITE: site, specs.ROLE: "vnf"})
            found = filter(None, map(session.client.find, running))
            taken = {cpu for details in found for cpu in lifecycle.describe(details, None).cpus}
        except FAILURES as error:
            raise UnfitError(f"Docker at {host.docker.url}: {explain(error).rstrip('.')}.") from None
        yield Bench(
            session, server, [cpu for cpu in session.offered(host) if cpu.number not in taken], others
        )


def _sweep(session: Session) -> None:
    """What an interrupted measurement left."""
    with contextlib.suppress(*FAILURES):
        for name in session.guarded(lambda: session.client.labelled({specs.SITE: session.site})):
            session.client.discard(name)


def _headers(method: Method) -> list[str]:
    """With no UDP checksum, so that any payload may follow."""
    flows = (
        HeaderMatch(protocol="udp", src=SOURCE, dst=method.address, src_port=20000 + n, dst_port=method.port)
        for n in range(FLOWS)
    )
    length = header_length(HeaderMatch(protocol="udp"))
    frames = (
        ip_frame(SOURCE_MAC, DESTINATION_MAC, flow, bytes(method.frame_bytes - length)) for flow in flows
    )
    return [(frame[: length - 2] + bytes(2)).hex() for frame in frames]
