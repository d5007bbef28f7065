"""The `Fleet` of a Kubernetes cluster."""

import contextlib
import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence

from headroom.orchestrator.drivers.container import (
    MOST_WORKERS,
    STATE_SECONDS,
    Container,
    Image,
    Inventory,
    Reading,
    Survey,
    readings_from,
    revision_of,
)
from headroom.orchestrator.drivers.kubernetes import commands, names, ownership, permissions
from headroom.orchestrator.drivers.kubernetes.agents import Agents
from headroom.orchestrator.drivers.kubernetes.client import Api
from headroom.orchestrator.drivers.kubernetes.lifecycle import PodAtWork
from headroom.orchestrator.drivers.kubernetes.mirror import Mirror
from headroom.orchestrator.drivers.kubernetes.node import NodeKeeper
from headroom.orchestrator.drivers.kubernetes.specs import Size, Specs, node_of
from headroom.orchestrator.drivers.offer import Offer
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.plan import Instance
from headroom.orchestrator.model.scenario import StateCommands, VnfType
from headroom.orchestrator.model.site import Host, Site

UPKEEP_SECONDS = 10.0  # between looks at the DaemonSet and the disruption budget
_REASON = "node"

log = logging.getLogger(__name__)


class KubernetesFleet:
    def __init__(self, api: Api, site: Site, image: Image, wake: Callable[[], None]) -> None:
        self._api = api
        self._site = site
        self._wake = wake
        self._specs = specs = Specs(site, image)
        self._may_resize = not permissions.lacking_verbs(api, specs.namespace, site.name, permissions.RESIZE)
        self._mirror = Mirror(api, self._notice_changes)
        self._agents = Agents(api, self._mirror, specs, "agent", next(iter(site.hosts.values())).ovsdb)
        self._nodes: dict[str, NodeKeeper] = {}
        self._unpinned: dict[str, str | None] = {}  # by the pinned pod of a user's VNF
        self._inventory = Inventory((), frozenset(), frozenset(site.hosts), reason=_REASON)
        self._counting = threading.Lock()
        self._upkeep_due = threading.Event()
        self._is_closed = False
        self.update(site)
        self._mirror.start()
        threading.Thread(target=self._keep_up, name="upkeep", daemon=True).start()

    def update(self, site: Site) -> None:
        hosts_on = {node_of(next(iter(hosts.values()))): hosts for hosts in site.hosts_by_runtime.values()}
        nodes = {}
        for name, node in self._nodes.items():
            if name in hosts_on or node.containers():
                nodes[name] = node
            else:
                node.close()
        new = hosts_on.keys() - nodes.keys()
        for name in new:
            nodes[name] = NodeKeeper(name, self._api, self._mirror, self._specs, self._agents, self._count)
        for name, node in nodes.items():
            node.hosts = hosts_on.get(name, {})
        self._agents.cover(set(nodes))
        self._site = site
        self._nodes = nodes
        self._upkeep_due.set()
        for name in new:
            nodes[name].start()
        self._count()

    def close(self) -> None:
        self._is_closed = True
        self._upkeep_due.set()
        self._mirror.close()
        for node in self._nodes.values():
            node.close()

    def _keep_up(self) -> None:
        last_failure = None
        while not self._is_closed:
            self._upkeep_due.clear()
            try:
                ownership.ensure(self._api, self._specs, names.DAEMON_SETS, self._agents.daemon_set)
                ownership.ensure(self._api, self._specs, names.BUDGETS, self._specs.budget())
                last_failure = None
            except UnfitError as error:
                if str(error) != last_failure and not self._mirror.problem:
                    log.warning("The agents and the disruption budget cannot be kept: %s.", error)
                last_failure = str(error)
            self._upkeep_due.wait(UPKEEP_SECONDS)

    def _notice_changes(self) -> None:
        for node in self._nodes.values():
            node.notice_changes()
        self._count()

    def inventory(self) -> Inventory:
        return self._inventory

    def _count(self) -> None:
        with self._counting:
            inventory = self._take_inventory()
            has_changed = inventory != self._inventory
            if has_changed:
                self._inventory = inventory
        if has_changed:
            self._wake()

    def _take_inventory(self) -> Inventory:
        containers: list[Container] = []
        pending: set[str] = set()
        problems: dict[str, str] = {}
        cordoned: set[str] = set()
        spare_cores: dict[str, int] = {}
        fixed_size: set[str] = set()
        for node in self._nodes.values():
            servers = node.hosts.keys() & self._site.servers.keys()  # a switch forwards on without its agent
            if problem := node.problem:
                problems |= dict.fromkeys(servers, f'The node "{node.name}": {problem.rstrip(".")}.')
            elif node.has_answered:
                containers += node.containers()
            else:
                pending |= node.hosts.keys()
            if self._keeps_sizes(node):
                fixed_size |= servers
            found = self._mirror.nodes.items.get(node.name)
            if found and self._mirror.is_listed:
                spare = self._mirror.spare_cores(found, self._specs.namespace, self._site.name)
                spare_cores |= dict.fromkeys(servers, spare)
                cordoned |= servers if found.is_cordoned else set()
        containers.sort(key=lambda container: container.name)
        outage = self._mirror.problem
        return Inventory(
            tuple(containers),
            frozenset(problems),
            frozenset(pending),
            problems,
            Offer(spare_cores, frozenset(cordoned)),
            frozenset(fixed_size),
            outage and f"The cluster cannot be changed: {outage}. Traffic flows, and the plan stays.",
            _REASON,
        )

    def _keeps_sizes(self, node: NodeKeeper) -> bool:
        return node.keeps_sizes or not self._may_resize

    def cpu_limit(self, server: str) -> int | None:
        return self._inventory.offer.cores.get(server)

    def survey(self, server: str) -> Survey:
        raise UnfitError("a node of a cluster is never switched off")

    def readings(self) -> dict[str, Reading]:
        readings: dict[str, Reading] = {}
        for node in list(self._nodes.values()):
            running = {each.name: each for each in node.containers() if each.state == "running"}
            if running and not (node.problem or self._mirror.problem):
                with contextlib.suppress(UnfitError):
                    usage = node.agent.ask("usage", pids={name: each.pid for name, each in running.items()})
                    readings |= readings_from(usage, running, self._unpinned)
        return readings

    def start(self, instance: Instance, vnf: VnfType, cores: int) -> Container:
        with self._reaching("start", instance) as node:
            fixed_cores = cores if self._keeps_sizes(node) else None
            name = names.pod_name(self._site.name, instance, revision_of(vnf), fixed_cores)
            # As many workers as it could ever have cores: a resize then moves no flow, and loses no state.
            found = self._mirror.nodes.items.get(node.name)
            most_cores = fixed_cores or max(cores, math.floor(found.cpus) if found else 0)
            work = self._work(node, name)
            with node.claims.hold(name):
                node.forget(name)
                work.start(self._host(instance), instance, vnf, Size(cores, min(MOST_WORKERS, most_cores)))
                return self._record(work)

    def wire(self, container: Container) -> Container:
        with self._at_work("wire", container) as work:
            host = self._host(container.instance)
            pod, _ = work.running()
            if not pod.has_gate:
                work.wire_bundled(host)
            elif not work.is_wired(host, pod):  # a user's VNF would not take up new interfaces
                self._api.delete(names.PODS.path(pod.namespace, pod.name), pod.uid)
                self._mirror.wait(lambda: (now := work.find()) is None or now.is_deleted, STATE_SECONDS)
                return work.node.record(work.node.describe(pod, None, wired=False))
            return self._record(work)

    def resize(self, container: Container, cores: int) -> Container:
        with self._at_work("resize", container) as work:
            work.resize(cores)
            return work.node.record(work.node.describe(*work.running(), wired=container.wired))

    def _record(self, work: PodAtWork) -> Container:
        """As wired. It pins the kernel's work for a user's VNF, which an earlier daemon may not have."""
        pod, process = work.running()
        container = work.node.describe(pod, process, wired=True)
        if pod.has_gate and container.cpus:
            try:
                vnf = pod.running[names.VNF_CONTAINER]
                work.node.agent.ask("pin_kernel_work", container=vnf, cpus=container.cpus)
                self._unpinned[pod.name] = None
            except UnfitError as error:  # the VNF works all the same
                self._unpinned[pod.name] = str(error).rstrip(".")
        return work.node.record(container)

    def remove(self, container: Container) -> None:
        with self._at_work("remove", container) as work:
            work.remove()
            work.node.forget(container.name)
            self._unpinned.pop(container.name, None)

    def save_state(self, container: Container, vnf: VnfType) -> bytes | None:
        own = vnf.container
        with self._reaching("save the state of", container.instance, container) as node:
            pod, process = self._work(node, container.name).running()
            if own and isinstance(own.state, StateCommands):
                return commands.run(self._api, pod, "save", own.state.save, STATE_SECONDS)
            if own:
                name = pod.running[names.VNF_CONTAINER]
                return str(node.agent.ask("save_connections", STATE_SECONDS, container=name)).encode()
            tables = node.agent.ask("save", STATE_SECONDS, pid=process.pid)
            return None if tables is None else str(tables).encode()

    def load_state(self, container: Container, vnf: VnfType, saved: bytes) -> int:
        own = vnf.container
        with self._reaching("load the state of", container.instance, container) as node:
            pod, process = self._work(node, container.name).running()
            if own and isinstance(own.state, StateCommands):
                commands.run(self._api, pod, "load", own.state.load, STATE_SECONDS, saved)
            elif own:
                order = {"container": pod.running[names.VNF_CONTAINER], "state": saved.decode()}
                return int(node.agent.ask("load_connections", STATE_SECONDS, **order))
            else:
                node.agent.ask("load", STATE_SECONDS, pid=process.pid, state=saved.decode())
            return 0

    def pause(self, container: Container, tags: Sequence[tuple[str, str]], seconds: float) -> None:
        ports = container.in_port, container.out_port
        with (
            self._reaching("pause", container.instance, container) as node,
            node.claims.hold(container.in_port),
        ):
            node.agent.ask("pause", ports=ports, destinations=tags, seconds=seconds)

    def resume(self, container: Container) -> int:
        ports = container.in_port, container.out_port
        with (
            self._reaching("resume", container.instance, container) as node,
            node.claims.hold(container.in_port),
        ):
            return int(node.agent.ask("resume", ports=ports))

    def _host(self, instance: Instance) -> Host:
        if instance.server not in self._site.hosts:
            raise UnfitError("the site has no such server")
        return self._site.hosts[instance.server]

    def _work(self, node: NodeKeeper, name: str) -> PodAtWork:
        return PodAtWork(self._api, self._mirror, self._specs, node, name)

    @contextlib.contextmanager
    def _at_work(self, verb: str, container: Container) -> Iterator[PodAtWork]:
        with self._reaching(verb, container.instance, container) as node, node.claims.hold(container.name):
            yield self._work(node, container.name)

    @contextlib.contextmanager
    def _reaching(
        self, verb: str, instance: Instance, existing: Container | None = None
    ) -> Iterator[NodeKeeper]:
        try:
            holding = (
                node
                for node in self._nodes.values()
                if existing and any(each.name == existing.name for each in node.containers())
            )
            node = next(holding, None) or self._nodes[node_of(self._host(instance))]
            if problem := self._mirror.problem or node.problem:
                raise UnfitError(problem)
            yield node
        except UnfitError as error:
            cause = str(error).rstrip(".")
            raise UnfitError(f'Cannot {verb} "{instance.vnf}" on "{instance.server}": {cause}.') from None
