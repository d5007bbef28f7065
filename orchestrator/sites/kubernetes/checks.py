"""What the cluster says of itself and its nodes, and what mends it."""

import platform
from collections.abc import Collection

from headroom.orchestrator.drivers.kubernetes import names, permissions
from headroom.orchestrator.drivers.kubernetes.client import Api, Json, RefusedError
from headroom.orchestrator.drivers.kubernetes.objects import Node
from headroom.orchestrator.drivers.kubernetes.specs import Specs
from headroom.orchestrator.model.check import Check
from headroom.orchestrator.model.errors import suggestion
from headroom.orchestrator.model.scenario import Scenario
from headroom.orchestrator.model.site import Cluster, Host
from headroom.orchestrator.model.units import counted
from headroom.orchestrator.sites.driver import in_parallel

SUBJECT = "cluster"
_ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


def of_permissions(api: Api, specs: Specs) -> Check:
    def lacking(permission: permissions.Permission) -> str:
        verbs = permissions.lacking_verbs(api, specs.namespace, specs.site, permission)
        where = " in all namespaces" if permission.is_cluster_wide and permission.kind.is_namespaced else ""
        return f"{' or '.join(verbs)} {permission.resource}{where}" if verbs else ""

    lacks = [each for each in in_parallel(lacking, permissions.NEEDED) if each]
    if lacks:
        finding = f"This account may not: {'; '.join(lacks)}."
        return Check(SUBJECT, finding, "unfit", "Bind it to the two roles that `headroom manifests` prints.")
    return Check(SUBJECT, f'This account has the permissions that Headroom needs in "{specs.namespace}"')


def of_admission(api: Api, specs: Specs, daemon_set: Json) -> Check | None:
    """A DaemonSet is accepted even if its pods will be refused, so one is tried in a dry run."""
    pod = specs.head(names.PODS, "visitor") | {"spec": daemon_set["spec"]["template"]["spec"]}
    try:
        api.create(names.PODS.path(specs.namespace), pod, dryRun="All")
    except RefusedError as error:
        remedy = None
        if "PodSecurity" in str(error):
            level = "pod-security.kubernetes.io/enforce=privileged"
            remedy = f"Run: kubectl label --overwrite namespace {specs.namespace} {level}"
        elif f'namespaces "{specs.namespace}" not found' in str(error):
            remedy = f"Run: kubectl create namespace {specs.namespace}"
        return Check(SUBJECT, f"It refuses the agent's pod: {str(error).rstrip('.')}.", "unfit", remedy)
    return None


def of_listed_node(
    subject: str, name: str, node: Node | None, known: Collection[str], cluster: Cluster
) -> Check | None:
    """Why no agent can run there."""
    if node is None:
        remedy = suggestion(name, known).strip() or "See: kubectl get nodes"
        return Check(subject, f'The cluster has no node "{name}".', "unreachable", remedy)
    if not node.is_ready:
        return Check(
            subject, f'The node "{name}" is not ready.', "unreachable", f"See: kubectl describe node {name}"
        )
    here = f"linux/{_ARCHITECTURES.get(platform.machine(), platform.machine())}"
    if node.platform != here:
        finding = f'The node "{name}" is {node.platform}, and the VNF image is for {here}.'
        return Check(subject, finding, "unfit", "Run Headroom on a machine of the nodes' kind.")
    if taints := node.untolerated_taints(cluster.tolerations):
        finding = f'The node "{name}" has the taint {", ".join(taints)}.'
        return Check(
            subject, finding, "unreachable", 'To use it, add that to "tolerations" under "kubernetes".'
        )
    return None


def of_agent(subject: str, host: Host, cause: str) -> Check:
    if "database does not answer" in cause:
        remedy = 'Run there: sudo apt-get install openvswitch-switch. If it runs, give its socket as "ovsdb".'
        return Check(subject, f"Open vSwitch does not answer at {host.ovsdb}.", "unreachable", remedy)
    finding = f"Headroom's agent cannot run there: {cause.rstrip('.')}."
    if "ErrImage" in cause or "ImagePull" in cause:
        remedy = "Write the images with `headroom manifests --images FILE`, and import or push them."
        return Check(subject, finding, "unfit", remedy)
    return Check(subject, finding, "unreachable")


def of_running_node(subject: str, node: Node, switch_version: str) -> Check:
    finding = f'The node "{node.name}", with kubelet {node.version} and Open vSwitch {switch_version}'.strip()
    if node.is_cordoned:
        return Check(subject, f"{finding}, is cordoned.", "warning", "It counts as a drained server.")
    return Check(subject, finding)


def of_cpu_manager(server: str, policy: str | None, resizes_in_place: bool) -> Check:
    resizing = "Pods are resized in place." if resizes_in_place else "A resize replaces the pod."
    if policy == "static":
        return Check(server, f"The static CPU manager gives each VNF its own CPUs. {resizing}")
    if policy is None:
        finding = f"Its CPU manager's policy is not in /var/lib/kubelet, so it is unknown. {resizing}"
        return Check(server, finding, "warning", "`headroom status` shows the CPUs of a VNF that is pinned.")
    finding = f'Its CPU manager\'s policy is "{policy}", so VNFs get CPU time, and are not pinned. {resizing}'
    return Check(server, finding, "warning", 'For pinned cores, give its kubelet "cpuManagerPolicy: static".')


def of_cores(server: str, node: Node, spare: int, scenario: Scenario | None) -> Check:
    finding = f"Other pods leave {counted(spare, 'whole core')} of its {float(node.cpus):g}"
    stated = scenario.servers[server].cores if scenario and server in scenario.servers else 0
    if stated > spare:
        return Check(server, f"{finding}, and the scenario says {stated}.", "warning", f"Plans use {spare}.")
    return Check(server, finding)
