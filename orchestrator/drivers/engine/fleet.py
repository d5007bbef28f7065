"""The `Fleet` of a site of Docker hosts."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from headroom.orchestrator.drivers import cpus
from headroom.orchestrator.drivers.calls import ANSWER_SECONDS
from headroom.orchestrator.drivers.container import (
    MOST_WORKERS,
    Container,
    Image,
    Inventory,
    Reading,
    Survey,
    container_name,
    readings_from,
    revision_of,
)
from headroom.orchestrator.drivers.engine import lifecycle, specs, state
from headroom.orchestrator.drivers.engine.client import FAILURES, Json, explain
from headroom.orchestrator.drivers.engine.endpoint import Endpoint
from headroom.orchestrator.drivers.engine.own_images import provide
from headroom.orchestrator.drivers.engine.pacing import PacedBridge
from headroom.orchestrator.drivers.engine.pinning import pin_kernel_work
from headroom.orchestrator.drivers.engine.session import Result, Session
from headroom.orchestrator.drivers.engine.survey import survey
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.plan import Instance
from headroom.orchestrator.model.scenario import VnfType
from headroom.orchestrator.model.site import DockerEndpoint, Host, Site


class DockerFleet:
    def __init__(self, site: Site, image: Image, wake: Callable[[], None]) -> None:
        self._site = site
        self._image = image
        self._wake = wake
        self._endpoints: dict[DockerEndpoint, Endpoint] = {}
        self._promised: dict[str, tuple[Endpoint, Instance, tuple[int, ...]]] = {}  # CPUs, by container
        self._allotting = threading.Lock()
        self._shipping = threading.Lock()
        self._inventory: tuple[object, Inventory] | None = None
        self._unpinned: dict[str, str | None] = {}  # by container of a user's VNF in native mode
        self.update(site)

    def update(self, site: Site) -> None:
        sharing = {next(iter(hosts.values())).docker: hosts for hosts in site.hosts_by_runtime.values()}
        endpoints = {
            address: self._endpoints.get(address) or Endpoint(site.name, hosts, self._image, self._wake)
            for address, hosts in sharing.items()
        }
        for address, endpoint in self._endpoints.items():
            endpoint.hosts = sharing.get(address, {})
            if endpoint.hosts or endpoint.containers():
                endpoints[address] = endpoint
            else:
                endpoint.close()
        self._site = site
        self._endpoints = endpoints

    def close(self) -> None:
        for endpoint in self._endpoints.values():
            endpoint.close()
        for endpoint in self._endpoints.values():
            endpoint.join()

    def inventory(self) -> Inventory:
        """The same object for as long as nothing changes."""
        seen = self._site, [(each.containers(), each.problem) for each in self._endpoints.values()]
        known = self._inventory
        if known is None or known[0] != seen:
            self._inventory = known = seen, self._take_inventory()
        return known[1]

    def _take_inventory(self) -> Inventory:
        containers: list[Container] = []
        pending: set[str] = set()
        servers = self._site.servers.keys()  # a switch forwards on without its Docker
        problems: dict[str, str] = {}
        for address, endpoint in self._endpoints.items():
            found = endpoint.containers()
            problem = endpoint.problem
            if found is not None:
                containers += map(self._as_granted, found)
            elif problem:
                problems |= dict.fromkeys(
                    endpoint.hosts.keys() & servers, f"Docker at {address.url}: {problem}"
                )
            else:
                pending |= endpoint.hosts.keys()
        containers.sort(key=lambda container: container.name)
        return Inventory(tuple(containers), frozenset(problems), frozenset(pending), problems)

    def _as_granted(self, container: Container) -> Container:
        """On other CPUs than it should have, as after an edit to the site, it is due for a resize."""
        host = self._site.hosts.get(container.instance.server)
        pinned = set(container.cpus)
        strayed = host is not None and host.cpus is not None and not pinned.issubset(host.cpus)
        miscounted = self._site.scale is None and len(pinned) != container.cores
        return replace(container, cores=0) if strayed or miscounted else container

    def cpu_limit(self, server: str) -> int | None:
        host = self._site.hosts.get(server)
        if host is None or self._site.scale is not None:
            return None
        try:
            return len(self._endpoints[host.docker].session().offered(host))
        except UnfitError:
            return len(host.cpus) if host.cpus else None

    def survey(self, server: str) -> Survey:
        try:
            return survey(self._endpoints[self._site.hosts[server].docker].session())
        except FAILURES as error:
            raise UnfitError(f"its Docker cannot tell what else runs there ({explain(error)})") from None

    def start(self, instance: Instance, vnf: VnfType, cores: int) -> Container:
        name = container_name(self._site.name, instance, revision_of(vnf))
        with self._working_on("start", instance, name) as (endpoint, session):
            host = self._host(instance)
            resources = self._allot(endpoint, name, instance, cores)
            # As many workers as it could ever have CPUs: a resize then moves no flow, and loses no state.
            workers = 1 if self._site.scale else min(MOST_WORKERS, len(session.offered(host)))
            image = self._image.tag
            if own := vnf.container:
                with self._shipping:
                    image = session.guarded(
                        lambda: provide(session.client, own, self._image, self._endpoints)
                    )
            bridge = lifecycle.Bridge(host.bridge, host.mtu)
            paced = PacedBridge(bridge, tuple(cpu.number for cpu in session.offered(host)))
            endpoint.forget(name)
            details = session.guarded(
                lambda: lifecycle.start(
                    session,
                    name,
                    instance,
                    vnf,
                    image=image,
                    resources=resources,
                    workers=workers,
                    socket=paced if own and self._site.scale else bridge,
                )
            )
            self._pin(session, details)
            return endpoint.record(details, wired=True)

    def wire(self, container: Container) -> Container:
        with self._working_on("wire", container.instance, container.name, container) as (endpoint, session):
            host = self._host(container.instance)
            bridge = lifecycle.Bridge(host.bridge, host.mtu)
            details = session.guarded(lambda: lifecycle.wire(session, container.name, bridge))
            self._pin(session, details)
            return endpoint.record(details, wired=True)

    def resize(self, container: Container, cores: int) -> Container:
        name = container.name
        with self._working_on("resize", container.instance, name, container) as (endpoint, session):
            resources = self._allot(endpoint, name, container.instance, cores)

            def change() -> Json:
                client = session.client
                lifecycle.with_quota_if_allowed(
                    session, name, resources, lambda: client.limit(name, resources)
                )
                return dict(client.inspect_container(name))

            details = session.guarded(change)
            self._pin(session, details)
            return endpoint.record(details)

    def _pin(self, session: Session, details: Json) -> None:
        """Also when a container is adopted, since an earlier daemon may not have."""
        container = lifecycle.describe(details, None)
        is_own = specs.HOLDER in details["Config"]["Labels"]
        if self._site.scale is None and is_own and container.state == "running":
            failure = session.guarded(lambda: pin_kernel_work(session, container.name, container.cpus))
            self._unpinned[container.name] = failure

    def readings(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for endpoint in list(self._endpoints.values()):
            if running := {
                each.name: each for each in endpoint.containers() or () if each.state == "running"
            }:
                with contextlib.suppress(*FAILURES):
                    readings |= self._read(endpoint.session(), running)
        return readings

    def _read(self, session: Session, running: Mapping[str, Container]) -> dict[str, Reading]:
        usage = session.guarded(
            lambda: session.ask("usage", pids={name: each.pid for name, each in running.items()})
        )
        return readings_from(usage, running, self._unpinned)

    def remove(self, container: Container) -> None:
        with self._working_on("remove", container.instance, container.name, container) as (endpoint, session):
            session.guarded(lambda: lifecycle.remove(session, container.name))
            endpoint.forget(container.name)
            self._unpinned.pop(container.name, None)

    def save_state(self, container: Container, vnf: VnfType) -> bytes | None:
        return self._ask(
            "save the state of", container, "state", lambda at: state.save(at, container.name, vnf)
        )

    def load_state(self, container: Container, vnf: VnfType, saved: bytes) -> int:
        return self._ask(
            "load the state of", container, "state", lambda at: state.load(at, container.name, vnf, saved)
        )

    def pause(self, container: Container, tags: Sequence[tuple[str, str]], seconds: float) -> None:
        order = {"ports": (container.in_port, container.out_port), "destinations": tags, "seconds": seconds}
        self._ask("pause", container, "ports", lambda at: at.ask("pause", ANSWER_SECONDS, **order))

    def resume(self, container: Container) -> int:
        ports = container.in_port, container.out_port
        return int(self._ask("resume", container, "ports", lambda at: at.ask("resume", ports=ports)))

    def _ask(self, verb: str, container: Container, part: str, ask: Callable[[Session], Result]) -> Result:
        """It claims only a part of the container, so a call that hangs keeps nobody from replacing it."""
        with (
            self._reaching(verb, container.instance, container) as endpoint,
            endpoint.claims.hold(f"{container.name}/{part}"),
        ):
            session = endpoint.session()
            return session.guarded(lambda: ask(session))

    def _host(self, instance: Instance) -> Host:
        if instance.server not in self._site.hosts:
            raise UnfitError("the site has no such server")
        return self._site.hosts[instance.server]

    @contextlib.contextmanager
    def _working_on(
        self, verb: str, instance: Instance, name: str, existing: Container | None = None
    ) -> Iterator[tuple[Endpoint, Session]]:
        with self._reaching(verb, instance, existing) as endpoint, endpoint.claims.hold(name):
            try:
                yield endpoint, endpoint.session()
            finally:
                with self._allotting:
                    self._promised.pop(name, None)

    @contextlib.contextmanager
    def _reaching(self, verb: str, instance: Instance, existing: Container | None) -> Iterator[Endpoint]:
        try:
            holding = (
                each
                for each in self._endpoints.values()
                if existing and any(held.name == existing.name for held in each.containers() or ())
            )
            yield next(holding, None) or self._endpoints[self._host(instance).docker]
        except FAILURES as error:
            cause = explain(error).rstrip(".")
            raise UnfitError(f'Cannot {verb} "{instance.vnf}" on "{instance.server}": {cause}.') from None

    def _allot(self, endpoint: Endpoint, name: str, instance: Instance, cores: int) -> Json:
        """Choose CPUs, and keep them from others until the container's own record shows them."""
        offered = endpoint.session().offered(self._host(instance))
        if not offered:
            raise UnfitError("the host allows none of the CPUs that the site lists")
        scaled = self._site.scale is not None
        with self._allotting:
            held = [(each.instance, each.cpus) for each in endpoint.containers() or ()]
            held += [
                (owner, numbers) for where, owner, numbers in self._promised.values() if where is endpoint
            ]
            current = {cpu for owner, numbers in held if owner == instance for cpu in numbers}
            taken = [cpu for owner, numbers in held if owner != instance for cpu in numbers]
            chosen = (cpus.folded if scaled else cpus.exclusive)(cores, offered, current, taken)
            if chosen is None:
                free = sum(cpu.number not in taken for cpu in offered)
                raise UnfitError(
                    f"it needs {cores} CPUs to itself, and {free} of the {len(offered)} there are free"
                )
            self._promised[name] = (endpoint, instance, chosen)
        return specs.resources(cores, chosen, quota=scaled)
