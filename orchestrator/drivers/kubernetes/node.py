"""Keeps up with one node: holds the API's pods against what the node's kernel and bridge really have."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass

from headroom.orchestrator.drivers.claims import Claims
from headroom.orchestrator.drivers.container import INTERFACES, Container, port_names
from headroom.orchestrator.drivers.cpus import parse_cpus
from headroom.orchestrator.drivers.kubernetes import names
from headroom.orchestrator.drivers.kubernetes.agents import Agents, NodeAgent
from headroom.orchestrator.drivers.kubernetes.client import Api
from headroom.orchestrator.drivers.kubernetes.mirror import Mirror
from headroom.orchestrator.drivers.kubernetes.objects import Pod
from headroom.orchestrator.drivers.kubernetes.specs import Specs
from headroom.orchestrator.drivers.tunnels import TunnelKeeper
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.plan import Instance
from headroom.orchestrator.model.site import Host, Tunnel

AUDIT_SECONDS = 2.0
AGENT_PATIENCE = 12.0
# Packets need neither a kubelet nor an agent, so a ready node's agent has time to come back.
LONGEST_SILENCE = 30.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Process:
    """A VNF's first one."""

    pid: int
    cpuset: tuple[int, ...]


def pinned_cpus(cpuset: Collection[int], cores: int, shared: Collection[int]) -> tuple[int, ...]:
    """Its own CPUs, or none. `shared` are the agent's, which always include those that the kubelet keeps."""
    is_apart = not set(shared) <= set(cpuset)
    return tuple(cpuset) if is_apart and len(cpuset) == cores else ()


class NodeKeeper:
    def __init__(
        self, name: str, api: Api, mirror: Mirror, specs: Specs, agents: Agents, changed: Callable[[], None]
    ) -> None:
        self.name = name
        self.hosts: dict[str, Host] = {}  # the server and the switches that are on it
        self.agent = NodeAgent(agents, name)
        self.problem: str | None = None
        self.has_answered = False
        self.has_ipv6 = False
        self.keeps_sizes = True  # its kubelet cannot resize a pod in place, or that is not known
        self._api = api
        self._mirror = mirror
        self._specs = specs
        self._agents = agents
        self._changed = changed
        self._shared_cpus: tuple[int, ...] = ()
        self._containers: dict[str, Container] = {}
        self._releases: Counter[str] = Counter()  # how often each pod has been worked on
        self._audited_pods: list[Pod] = []
        self._tunnels = TunnelKeeper()
        self._silent_since: float | None = None
        self._state = threading.Condition()
        self.claims = Claims(self._state, self._note_release)  # they keep the audit off a pod too
        self._nudge = threading.Event()
        self._closed = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._keep, name="node", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._nudge.set()
        self.agent.close()

    def containers(self) -> tuple[Container, ...]:
        with self._state:
            return tuple(self._containers.values())

    def pods(self) -> list[Pod]:
        ours = self._mirror.pods_of(self._specs.namespace, self._specs.site, "vnf")
        return [pod for pod in ours if pod.marks.get(names.NODE) == self.name]

    def notice_changes(self) -> None:
        if not self.has_answered or self.pods() != self._audited_pods:
            self._nudge.set()

    def locate(self, pods: Collection[Pod], container: str = names.VNF_CONTAINER) -> dict[str, Process]:
        """By pod, where that container really runs. The API hears of a death only later."""
        by_id = {pod.running[container]: pod.name for pod in pods if container in pod.running}
        found = self.agent.ask("locate", AGENT_PATIENCE, containers=list(by_id))
        return {by_id[key]: Process(each["pid"], parse_cpus(each["cpus"])) for key, each in found.items()}

    def describe(self, pod: Pod, process: Process | None, wired: bool) -> Container:
        runs = process is not None and not pod.is_deleted
        is_resizing = pod.applied_cores not in (None, pod.cores) and not self.keeps_sizes
        in_port, out_port = port_names(pod.name)
        return Container(
            name=pod.name,
            instance=Instance(pod.marks[names.VNF], pod.marks[names.SERVER]),
            revision=pod.marks[names.REVISION],
            state="running" if runs else "stopped",
            cores=0 if is_resizing else pod.cores,
            cpus=pinned_cpus(process.cpuset, pod.cores, self._shared_cpus) if process else (),
            in_port=in_port,
            out_port=out_port,
            started=pod.uid,
            wired=runs and wired,
            pid=process.pid if process else 0,
        )

    def record(self, container: Container) -> Container:
        with self._state:
            self._containers[container.name] = container
        self._changed()
        return container

    def forget(self, name: str) -> None:
        with self._state:
            self._containers.pop(name, None)
        self._changed()

    def _note_release(self, name: str) -> None:
        self._releases[name] += 1
        self._nudge.set()

    def _keep(self) -> None:
        while not self._closed.is_set():
            self._nudge.clear()
            if self._mirror.is_listed and not self._mirror.problem:
                self._look()
            else:
                self._silent_since = None
            self._changed()
            self._nudge.wait(AUDIT_SECONDS)
        self.agent.close()

    def _look(self) -> None:
        node = self._mirror.nodes.items.get(self.name)
        if node is None:
            self.problem = "the cluster has no such node"
            return
        if not node.is_ready and (self.problem or not self.has_answered):
            self.problem = "it is not ready"
            return
        began = time.monotonic()
        try:
            self._audit()
        except Exception as error:  # whatever it was, the node must be tried again
            if not isinstance(error, UnfitError):
                log.exception("Unexpected failure at %s", self.name)
            self._note_silence(began, str(error), node.is_ready)
        else:
            self._silent_since = None
            self.problem = None
            self.has_answered = True

    def _note_silence(self, since: float, cause: str, is_ready: bool) -> None:
        """Without the API server no agent can be reached, which says nothing of its node."""
        if not self._api.answers():
            self._silent_since = None
            return
        self._silent_since = self._silent_since or since
        if not is_ready:
            self.problem = "it is not ready"
        elif self.problem or time.monotonic() - self._silent_since > LONGEST_SILENCE:
            self.problem = cause

    def _audit(self) -> None:
        with self._state:
            untouched = self._untouched()
        pods = self._audited_pods = self.pods()
        self._learn_of_the_node()
        processes = self.locate(pods)
        working_ports: dict[str, int] = self.agent.ask("owners", AGENT_PATIENCE)
        with self._state:
            for pod in pods:
                known = self._containers.get(pod.name)
                was_wired = known is not None and known.wired and known.started == pod.uid
                is_wired = was_wired and working_ports.get(pod.name, 0) == len(INTERFACES)
                if untouched(pod.name):
                    self._containers[pod.name] = self.describe(pod, processes.get(pod.name), is_wired)
            for name in self._containers.keys() - {pod.name for pod in pods}:
                if untouched(name):
                    del self._containers[name]
        tunnels = self._tunnels.keep(self.hosts.values(), self._lay)
        abandoned = working_ports.keys() - {pod.name for pod in pods} - tunnels
        for owner in filter(untouched, abandoned):
            with self.claims.hold(owner):
                if self._mirror.pod(self._specs.namespace, owner) is None:
                    self.agent.ask("unwire", owner=owner)

    def _untouched(self) -> Callable[[str], bool]:
        """Tells of a pod whether nobody has worked on it from now on, so that what is read of it holds."""
        releases = self._releases.copy()
        return lambda name: name not in self.claims and self._releases[name] == releases[name]

    def _learn_of_the_node(self) -> None:
        host = self.agent.ask("describe", AGENT_PATIENCE)
        self._shared_cpus = tuple(cpu["number"] for cpu in host["cpus"])
        self.has_ipv6 = host["ipv6"]
        # The daemon tells pods apart by it, so it must not change under them.
        if not (self._containers or self.claims):
            self.keeps_sizes = not resizes_in_place(self.agent, self._agents.pod_on(self.name))

    def _lay(self, host: Host, tunnel: Tunnel) -> None:
        self.agent.ask("tunnel", bridge=host.bridge, mtu=host.mtu, **asdict(tunnel))


def resizes_in_place(agent: NodeAgent, agents_pod: Pod | None) -> bool:
    """Never under the static CPU manager: it refuses, or behind a feature gate may leave the old cpuset."""
    return bool(agents_pod and agents_pod.reports_resources) and agent.ask("cpu_manager") == "none"
