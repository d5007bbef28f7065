"""What Headroom needs to know of the API's nodes and pods. Pure."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from headroom.orchestrator.drivers.kubernetes import names

Json = Mapping[str, Any]

_DECIMAL = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18}
_BINARY = {"Ki": 10, "Mi": 20, "Gi": 30, "Ti": 40, "Pi": 50, "Ei": 60}
_QUANTITY = re.compile(r"([+-]?[0-9.]+(?:[eE][+-]?[0-9]+)?)([A-Za-z]*)")
_ON_ITS_WAY = (None, "ContainerCreating", "PodInitializing")
_OWN_TAINTS = "node.kubernetes.io/"  # the cluster sets these for a node's conditions, and for a cordon


def quantity(text: str) -> Fraction:
    """Such as "250m" or "2Gi"."""
    found = _QUANTITY.fullmatch(str(text))
    if found is None:
        raise ValueError(f'"{text}" is not a quantity')
    number, suffix = found.groups()
    factor = Fraction(2) ** _BINARY[suffix] if suffix in _BINARY else Fraction(10) ** _DECIMAL[suffix]
    return Fraction(number) * factor


@dataclass(frozen=True)
class Node:
    name: str
    is_ready: bool
    is_cordoned: bool
    cpus: Fraction  # allocatable, like the memory
    memory_bytes: int
    address: str | None  # internal, and of IPv4
    taints: tuple[str, ...]  # the keys of those that someone has set to keep pods away
    version: str
    platform: str

    @classmethod
    def read(cls, node: Json) -> "Node":
        status = node.get("status", {})
        spec = node.get("spec", {})
        allocatable = status.get("allocatable", {})
        about = status.get("nodeInfo", {})
        internal = (each["address"] for each in status.get("addresses", ()) if each["type"] == "InternalIP")
        repelling = (each["key"] for each in spec.get("taints", ()) if each["effect"] != "PreferNoSchedule")
        return cls(
            name=node["metadata"]["name"],
            is_ready=_condition(status, "Ready").get("status") == "True",
            is_cordoned=spec.get("unschedulable", False),
            cpus=quantity(allocatable.get("cpu", "0")),
            memory_bytes=int(quantity(allocatable.get("memory", "0"))),
            address=next((each for each in internal if ":" not in each), None),
            taints=tuple(key for key in repelling if not key.startswith(_OWN_TAINTS)),
            version=about.get("kubeletVersion", ""),
            platform=f"{about.get('operatingSystem')}/{about.get('architecture')}",
        )

    def untolerated_taints(self, tolerations: Collection[str]) -> list[str]:
        return [key for key in self.taints if key not in tolerations]

    def spare_cores(self, others: Iterable["Pod"]) -> int:
        """The whole ones that these pods have not requested."""
        held = sum(pod.held_cpus for pod in others if pod.node == self.name)
        return max(0, math.floor(self.cpus - held))


@dataclass(frozen=True)
class Pod:
    namespace: str
    name: str
    uid: str
    marks: Mapping[str, str]  # Headroom's labels and annotations
    node: str | None  # None until it is scheduled
    has_succeeded: bool  # each of its containers has ended well
    is_deleted: bool
    held_cpus: Fraction
    running: Mapping[str, str]  # by a container's name, its runtime's id
    has_gate: bool  # it is a user's VNF
    cores: int  # that its VNF asks for
    applied_cores: int | None  # that its VNF has. None if the kubelet does not say.
    reports_resources: bool  # which a kubelet does only if it can resize in place
    unschedulable: str | None
    failure: str | None  # why it does not run, and will not
    resize_failure: str | None

    @classmethod
    def read(cls, pod: Json) -> "Pod":
        about = pod["metadata"]
        spec = pod["spec"]
        status = pod.get("status", {})
        states = [*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ())]
        marks = about.get("annotations", {}) | about.get("labels", {})
        scheduled = _condition(status, "PodScheduled")
        has_ended = status.get("phase") in ("Succeeded", "Failed")
        applied = _cpus(_named(states, names.VNF_CONTAINER))
        return cls(
            namespace=about["namespace"],
            name=about["name"],
            uid=about["uid"],
            marks={key: value for key, value in marks.items() if key.startswith("headroom.")},
            node=spec.get("nodeName"),
            has_succeeded=bool(states) and all(_exit_code(each) == 0 for each in states),
            is_deleted="deletionTimestamp" in about,
            held_cpus=Fraction(0) if has_ended else _requested_cpus(spec, states),
            running={
                each["name"]: each["containerID"].rpartition("/")[2]
                for each in states
                if "running" in each.get("state", {}) and "containerID" in each
            },
            has_gate=bool(_named(spec.get("initContainers", ()), names.GATE_CONTAINER)),
            cores=int(_cpus(_named(spec["containers"], names.VNF_CONTAINER))),
            applied_cores=int(applied) if applied else None,
            reports_resources=any("resources" in each for each in states),
            unschedulable=scheduled.get("message") if scheduled.get("status") == "False" else None,
            failure=_failure(status, states),
            resize_failure=_resize_failure(status),
        )

    def is_of(self, namespace: str, site: str, role: str) -> bool:
        return self.namespace == namespace and names.labels(site, role).items() <= self.marks.items()


def _condition(status: Json, kind: str) -> Json:
    return next((each for each in status.get("conditions", ()) if each["type"] == kind), {})


def _named(containers: Iterable[Json], name: str) -> Json:
    return next((each for each in containers if each["name"] == name), {})


def _cpus(holder: Json) -> Fraction:
    requests = (holder.get("resources") or {}).get("requests", {})
    return quantity(requests.get("cpu", "0"))


def _requested_cpus(spec: Json, states: list[Json]) -> Fraction:
    """As the scheduler counts: sidecars run beside all that start after them, other init containers alone."""

    def held(container: Json) -> Fraction:
        return max(_cpus(container), _cpus(_named(states, container["name"])))  # they differ in a resize

    sidecars = Fraction(0)
    while_starting = Fraction(0)
    for container in spec.get("initContainers", ()):
        while_starting = max(while_starting, sidecars + held(container))
        if container.get("restartPolicy") == "Always":
            sidecars += held(container)
    while_running = sidecars + sum(map(held, spec["containers"]))
    overhead = quantity(spec.get("overhead", {}).get("cpu", "0"))
    return (_cpus(spec) or max(while_starting, while_running)) + overhead


def _exit_code(state: Json) -> int | None:
    code: int | None = state.get("state", {}).get("terminated", {}).get("exitCode")
    return code


def _failure(status: Json, states: list[Json]) -> str | None:
    if status.get("phase") == "Failed" and status.get("message"):  # the kubelet refused or evicted it
        return _with_reason(status)
    for each in states:
        waiting = each.get("state", {}).get("waiting", {})
        ended = each.get("state", {}).get("terminated")
        if waiting.get("reason") not in _ON_ITS_WAY:
            return _with_reason(waiting)
        if ended is None or (each["name"] == names.GATE_CONTAINER and ended["exitCode"] == 0):
            continue
        if ended.get("reason") == "OOMKilled":
            return 'it ran out of memory. Raise its "memory"'
        last_words = " ".join(ended.get("message", "").split())[-500:]
        ending = f"it ended with exit code {ended['exitCode']}"
        return f"{ending}. Its log ends: {last_words}" if last_words else ending
    return None


def _resize_failure(status: Json) -> str | None:
    in_progress = _condition(status, "PodResizeInProgress")
    if in_progress.get("reason") == "Error":
        return _with_reason(in_progress)
    pending = _condition(status, "PodResizePending")
    return _with_reason(pending) if pending else None


def _with_reason(state: Json) -> str:
    return ": ".join(str(state[key]) for key in ("reason", "message") if state.get(key))
