"""Starting, wiring, resizing and removing one pod."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from headroom.orchestrator.drivers import routers
from headroom.orchestrator.drivers.container import INTERFACES, port_names
from headroom.orchestrator.drivers.kubernetes import commands, names, ownership
from headroom.orchestrator.drivers.kubernetes.client import Api
from headroom.orchestrator.drivers.kubernetes.mirror import Mirror
from headroom.orchestrator.drivers.kubernetes.node import NodeKeeper, Process
from headroom.orchestrator.drivers.kubernetes.objects import Pod
from headroom.orchestrator.drivers.kubernetes.specs import Size, Specs, cpu_resources
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.plan import Instance
from headroom.orchestrator.model.scenario import OwnImage, VnfType
from headroom.orchestrator.model.site import Host

START_SECONDS = 300.0  # an image may have to be pulled
STUCK_SECONDS = 30.0  # after which a warning about a pod that has not started is taken as final
UNSCHEDULABLE_SECONDS = 3.0  # the scheduler hears of freed cores a moment after Headroom does
TAINTED_SECONDS = 60.0  # a kubelet, and then the scheduler, may each take half of it to reconnect
RESIZE_SECONDS = 60.0
DEFERRED_SECONDS = 5.0
REMOVE_SECONDS = 60.0
_LOOK_EVERY = 0.5
_WITHOUT_IPV6 = {"net.ipv6.conf.default.disable_ipv6": "1"}


@dataclass(frozen=True)
class PodAtWork:
    """One that its caller has claimed."""

    api: Api
    mirror: Mirror
    specs: Specs
    node: NodeKeeper
    name: str

    def find(self) -> Pod | None:
        pod = self.mirror.pod(self.specs.namespace, self.name)
        return pod if pod and pod.is_of(self.specs.namespace, self.specs.site, "vnf") else None

    def running(self, container: str = names.VNF_CONTAINER) -> tuple[Pod, Process]:
        pod = self.find()
        if pod is None:
            raise UnfitError("its pod has gone")
        process = self.node.locate([pod], container).get(self.name)
        if process is None:
            self._wait(lambda pod: pod is None or pod.failure, 5.0)  # for the kubelet to say why
            pod = self.find()
            raise UnfitError((pod and pod.failure) or "its container has ended")
        return pod, process

    def start(self, host: Host, instance: Instance, vnf: VnfType, size: Size) -> None:
        self.remove()
        own = vnf.container
        addresses = {} if vnf.mode == "bridged" else routers.addresses(instance.vnf, self.node.has_ipv6)
        owner = ownership.ensure(self.api, self.specs, names.CONFIG_MAPS, self.specs.owner())
        spec = self.specs.vnf_pod(self.name, self.node.name, instance, vnf, size, addresses, owner)
        try:
            uid = self.api.create(names.PODS.path(self.specs.namespace), spec)["metadata"]["uid"]
            self._wait(lambda pod: pod and pod.uid == uid, STUCK_SECONDS)
            if own:
                self._start_users(host, own, list(addresses.values()))
            else:
                self._await_container(names.VNF_CONTAINER)
                self.wire_bundled(host, size.workers)
        except UnfitError:
            with contextlib.suppress(UnfitError):  # what is left then shows as a stopped container
                self.remove()
            raise

    def _start_users(self, host: Host, own: OwnImage, addresses: list[str]) -> None:
        agent = self.node.agent
        self._await_container(names.GATE_CONTAINER)
        pod, process = self.running(names.GATE_CONTAINER)
        gate = pod.running[names.GATE_CONTAINER]
        usual = self._without_ipv6() if own.mode == "bridged" else routers.sysctls(self.node.has_ipv6)
        stated = {key: value for key, value in own.sysctls.items() if key.startswith("net.")}
        agent.ask("isolate", container=gate, sysctls=usual | stated)
        self._plug(host, pod, process)
        if own.mode != "bridged":
            agent.ask("route", container=gate, mode=own.mode, addresses=addresses)
        agent.ask("release", container=gate)
        self._await_container(names.VNF_CONTAINER)
        if own.ready:
            self._await_ready(own.ready, own.ready_timeout)

    def _without_ipv6(self) -> dict[str, str]:
        return _WITHOUT_IPV6 if self.node.has_ipv6 else {}

    def wire_bundled(self, host: Host, workers: int = 1) -> None:
        pod, process = self.running()
        self.node.agent.ask(
            "isolate", container=pod.running[names.VNF_CONTAINER], sysctls=self._without_ipv6()
        )
        self._plug(host, pod, process)
        self.node.agent.ask("await_listening", pid=process.pid, sockets=len(INTERFACES) * workers)

    def is_wired(self, host: Host, pod: Pod) -> bool:
        ports = port_names(self.name)
        return bool(self.node.agent.ask("is_sound", names=ports, bridge=host.bridge, stamp=_stamp(host, pod)))

    def _plug(self, host: Host, pod: Pod, process: Process) -> None:
        self.node.agent.ask(
            "wire",
            owner=self.name,
            stamp=_stamp(host, pod),
            bridge=host.bridge,
            ports=dict(zip(port_names(self.name), INTERFACES, strict=True)),
            pid=process.pid,
            mtu=host.mtu,
        )

    def _await_container(self, container: str) -> None:
        began = time.monotonic()
        next_warnings = began + STUCK_SECONDS
        while not self._wait(lambda pod: pod and container in pod.running, _LOOK_EVERY):
            pod = self.find()
            now = time.monotonic()
            if pod is None or pod.is_deleted:
                raise UnfitError("its pod was deleted")
            if pod.failure:
                raise UnfitError(pod.failure)
            if pod.unschedulable and now - began > self._patience_with(pod.unschedulable):
                raise UnfitError(pod.unschedulable)
            if now > next_warnings:
                next_warnings = now + STUCK_SECONDS
                if warning := latest_warning(self.api, self.specs.namespace, pod.uid):
                    raise UnfitError(warning)
            if now - began > START_SECONDS:
                raise UnfitError(f"its pod did not start within {START_SECONDS:g} s")

    def _patience_with(self, refusal: str) -> float:
        """Seconds. The cluster itself taints a working node for a while, as after its API server was away."""
        node = self.mirror.nodes.items.get(self.node.name)
        if node is None or node.is_cordoned or "taint" not in refusal:
            return UNSCHEDULABLE_SECONDS
        lasting_taints = node.untolerated_taints(self.specs.cluster.tolerations)
        return UNSCHEDULABLE_SECONDS if lasting_taints else TAINTED_SECONDS

    def _await_ready(self, check: tuple[str, ...], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        pause = 0.05
        while (left := deadline - time.monotonic()) > 0:
            pod, _ = self.running()
            with contextlib.suppress(commands.CommandError):
                commands.run(self.api, pod, "ready", check, left)
                return
            time.sleep(pause)
            pause = min(1.0, pause * 1.5)
        raise UnfitError(f"its `ready` command did not succeed within {seconds:g} s")

    def resize(self, cores: int) -> None:
        """What the kubelet will not do at once is withdrawn, or it might do it at any later time."""
        pod, _ = self.running()
        self._ask_for(cores)
        try:
            self._await_cores(cores)
        except UnfitError:
            with contextlib.suppress(UnfitError):
                before = pod.applied_cores or pod.cores
                self._ask_for(before)
                self._await_cores(before)
            raise

    def _ask_for(self, cores: int) -> None:
        container = {"name": names.VNF_CONTAINER, "resources": cpu_resources(cores)}
        path = names.PODS.path(self.specs.namespace, self.name)
        self.api.patch(f"{path}/resize", {"spec": {"containers": [container]}})

    def _await_cores(self, cores: int) -> None:
        began = time.monotonic()
        while not self._wait(lambda pod: pod and pod.cores == pod.applied_cores == cores, _LOOK_EVERY):
            pod = self.find()
            waited = time.monotonic() - began
            if pod is None or pod.is_deleted or pod.failure:
                raise UnfitError("its pod has ended")
            if pod.resize_failure and waited > DEFERRED_SECONDS:
                raise UnfitError(pod.resize_failure)
            if waited > RESIZE_SECONDS:
                raise UnfitError(f"the kubelet did not resize its pod within {RESIZE_SECONDS:g} s")

    def remove(self) -> None:
        """Never by force: the kubelet would still hold the cores of a pod that the API had forgotten."""
        if found := self.find():
            self.api.delete(names.PODS.path(self.specs.namespace, self.name), found.uid)
            deadline = time.monotonic() + REMOVE_SECONDS
            while not self._wait(lambda pod: pod is None or pod.uid != found.uid, _LOOK_EVERY):
                if time.monotonic() > deadline:
                    raise UnfitError(f"its pod did not end within {REMOVE_SECONDS:g} s")
        self.node.agent.ask("unwire", owner=self.name, ports=port_names(self.name))

    def _wait(self, is_done: Callable[[Pod | None], object], seconds: float) -> bool:
        if problem := self.node.problem:
            raise UnfitError(problem)
        return self.mirror.wait(lambda: is_done(self.find()), seconds)


def _stamp(host: Host, pod: Pod) -> str:
    """What the wiring was made for. It is made anew when that changes."""
    return f"{pod.uid} mtu {host.mtu}"


def latest_warning(api: Api, namespace: str, uid: str) -> str | None:
    """Only an event tells of a volume that cannot be mounted, or of a pod that a controller may not make."""
    events, _ = api.list(names.EVENTS.path(namespace), fieldSelector=f"involvedObject.uid={uid},type=Warning")
    final = [event for event in events if event.get("reason") != "FailedScheduling"]
    latest = max(final, key=lambda event: event.get("lastTimestamp") or "", default=None)
    return f"{latest['reason']}: {latest['message']}" if latest else None
