"""The daemon in the cluster, under its manifests' roles. Each test leaves the first scenario in force."""

import contextlib
import json
import os
import signal
import sys
import threading
import time

import pytest
import yaml

from tests.kubernetes.cluster.layout import BRIDGE, CONTROL, NODES
from tests.kubernetes.deployment import DAEMON, NAMESPACE, Deployment, scenario
from tests.site.daemon import eventually, lossless
from tests.site.machines import only_child


def leftovers(site):
    """All that Headroom could have made, in the API and on the nodes."""
    kinds = "pods,daemonsets,deployments,replicasets,services,configmaps,poddisruptionbudgets,"
    kinds += "persistentvolumeclaims,serviceaccounts,roles,rolebindings,clusterroles,clusterrolebindings"
    names = site.kubectl("get", kinds, "--output=name").split()
    script = f"ovs-vsctl list-ports {BRIDGE}; ovs-ofctl --no-stats dump-flows {BRIDGE}; "
    script += "ls /sys/class/net | grep ^hr || :"
    return [name for name in names if "headroom" in name], [
        site.cluster.run(node, "sh", "-c", script) for node in NODES
    ]


@pytest.fixture(scope="module")
def site(cluster, tmp_path_factory):
    site = Deployment(cluster, tmp_path_factory.mktemp("site"))
    try:
        site.prepare()
        site.at_first = leftovers(site)
        site.install()
        yield site
    finally:
        site.demolish()


@contextlib.contextmanager
def undisturbed(site):
    with site.connections(), lossless(site, gap=0.01):
        yield


def places(instances):
    return {name: (each["server"], each["cores"]) for name, each in instances.items()}


def kernels_word(site, instance, file):
    """A file of the container's first process, found without Headroom's help."""
    (state,) = site.cluster.get("pod", instance["container"], "--namespace", NAMESPACE)["status"][
        "containerStatuses"
    ]
    tasks = site.cluster.run(instance["server"], "ctr", "--namespace", "k8s.io", "tasks", "list").splitlines()
    (pid,) = (line.split()[1] for line in tasks if state["containerID"].endswith(line.split()[0]))
    return site.cluster.run(instance["server"], "cat", f"/proc/{pid}/{file}")


FIRST_PLACES = {"fw": ("shared", 1), "nat": ("pinned", 1)}


def test_ping_and_tcp_cross_vnfs_on_both_nodes(site):
    assert places(site.instances()) == FIRST_PLACES
    assert site.pings()
    with site.connections():
        pass
    eventually(lambda: site.status()["chains"]["web"]["state"] == "ok", "probes")
    site.converged(
        lambda status: all(each["counters"].get("packets", 0) > 100 for each in status["instances"])
    )
    site.converged(lambda status: not status["warnings"])
    assert "headroom_" in site.fetch("/metrics")
    assert "<html" in site.fetch("/")


def test_the_daemons_account_can_do_no_more_than_it_needs(site):
    account = f"--as=system:serviceaccount:{NAMESPACE}:headroom-trial-daemon"

    def may(*what):
        return site.cluster.attempt("control", "kubectl", "auth", "can-i", account, *what).returncode == 0

    assert may("create", "pods", "--namespace", NAMESPACE)
    assert not may("create", "pods", "--namespace", "default")
    assert not may("get", "secrets", "--namespace", NAMESPACE)
    assert not may("patch", "nodes")


def test_only_a_pinned_pod_is_called_pinned_and_the_kernel_agrees(site):
    instances = site.instances()
    nat = instances["nat"]
    (cpu,) = nat["cpus"]
    assert f"Cpus_allowed_list:\t{cpu}\n" in kernels_word(site, nat, "status")
    assert (
        int(kernels_word(site, nat, "root/sys/class/net/in0/queues/rx-0/rps_cpus").replace(",", ""), 16)
        == 1 << cpu
    )
    assert instances["fw"]["cpus"] == []
    assert kernels_word(site, nat, "root/sys/fs/cgroup/memory/memory.limit_in_bytes") == f"{200 << 20}\n"


def test_verify_and_capture_work_beside_the_daemon_and_leave_no_port(site):
    def in_the_daemons_pod(*command):
        return site.kubectl("exec", DAEMON, "--", *command)

    light = scenario()
    light["chains"]["web"]["rate"] = "3 Mbps"
    site.apply(light)
    ports = site.cluster.run("shared", "ovs-vsctl", "list-ports", BRIDGE)
    verified = in_the_daemons_pod("headroom", "verify", "--duration", 2, "--alongside", "--json")
    web = json.loads(verified)["chains"]["web"]
    assert (web["verdict"], web["packets_lost"], web["packets_sent"] > 100) == ("met", 0, True)
    assert site.cluster.run("shared", "ovs-vsctl", "list-ports", BRIDGE) == ports
    with lossless(site, gap=0.01):
        in_the_daemons_pod(
            "headroom", "capture", "web", "--after", "nat", "--count", 5, "--out", "/tmp/web.pcap"
        )
    translated = "print(open('/tmp/web.pcap', 'rb').read().count(bytes([198, 51, 100, 7])))"
    assert int(in_the_daemons_pod("python3", "-c", translated)) >= 5
    assert places(site.apply(scenario())) == FIRST_PLACES


def test_replicas_share_a_chain_across_both_nodes(site):
    spread = scenario(nat_on="shared")
    spread["chains"]["web"]["vnfs"][0] = {"vnf": "fw", "replicas": 2}
    with undisturbed(site):
        site.apply(spread)

        def both_work(status):
            replicas = [each for each in status["instances"] if each["vnf"] == "fw"]
            return [each["counters"].get("packets", 0) > 100 for each in replicas] == [True, True]

        site.converged(both_work, timeout=30)
        assert places(site.apply(scenario())) == FIRST_PLACES


def test_a_move_and_a_resize_in_place_lose_nothing(site):
    with undisturbed(site):
        moved = site.apply(scenario(nat_on="shared"))["nat"]
        assert (moved["server"], moved["cores"]) == ("shared", 1)
        pods = site.pods()
        grown = site.apply(scenario(nat_on="shared", nat_cores=2))["nat"]
        assert (grown["cores"], site.pods()) == (2, pods)
        assert kernels_word(site, grown, "root/sys/fs/cgroup/cpu/cpu.cfs_quota_us") == "200000\n"
        assert places(site.apply(scenario())) == FIRST_PLACES


def test_kubectl_drain_waits_for_a_move_that_loses_nothing(site):
    with undisturbed(site):
        said = site.cluster.attempt(
            "control", "kubectl", "drain", "pinned", "--ignore-daemonsets", "--timeout=60s"
        )
        assert said.returncode == 0, said.stderr
        assert "disruption budget" in said.stderr
        assert site.instances()["nat"]["server"] == "shared"
    refused = site.attempt(scenario(nat_on="pinned"))
    assert (refused.returncode, "drained" in refused.stderr) == (1, True), refused.stderr
    site.cluster.kubectl("uncordon", "pinned")
    assert places(site.apply(scenario())) == FIRST_PLACES


def test_cores_that_another_pod_holds_are_not_planned(site):
    site.apply(scenario(nat_on="shared"))
    container = {"name": "idle", "image": "localhost/pause:1", "resources": {"requests": {"cpu": "100m"}}}
    site.create(
        "Pod",
        "stranger",
        {"nodeName": "pinned", "containers": [container], "terminationGracePeriodSeconds": 1},
    )
    assert site.apply(scenario())["nat"]["server"] == "shared"
    site.kubectl("delete", "pod", "stranger")
    assert places(site.apply(scenario())) == FIRST_PLACES


@pytest.mark.parametrize(
    ("vnf", "reason"),
    [
        ({"image": "localhost:1/absent:1"}, "ErrImagePull"),
        ({"memory": "100000 GiB"}, "Insufficient memory"),
        ({"image": "localhost/pause:1", "sysctls": {"kernel.msgmax": "9000"}}, "SysctlForbidden"),
    ],
)
def test_a_pod_that_cannot_start_rolls_the_change_back_with_the_clusters_reason(site, vnf, reason):
    pods = site.pods()
    with undisturbed(site):
        refused = site.attempt(scenario(extra=vnf))
        assert reason in refused.stderr and "rolled back" in refused.stderr, refused.stderr
        assert (places(site.instances()), site.pods()) == (FIRST_PLACES, pods)


def test_a_change_waits_out_a_taint_of_the_clusters_own(site):
    taint = "node.kubernetes.io/passing:NoSchedule"
    site.kubectl("taint", "node", "shared", taint)
    lifting = threading.Timer(12, site.kubectl, ["taint", "node", "shared", f"{taint}-"])
    lifting.start()
    try:
        assert site.apply(scenario(nat_on="shared"))["nat"]["server"] == "shared"
        assert lifting.finished.wait(1)
    finally:
        lifting.join()
    assert places(site.apply(scenario())) == FIRST_PLACES


def test_a_restarted_daemon_adopts_its_pods_and_replaces_those_that_it_may_not_resize(site):
    site.apply(scenario(nat_on="shared"))
    pods = site.pods()
    role = site.cluster.get("role", "headroom-trial-daemon", "--namespace", NAMESPACE)
    role["rules"] = [rule for rule in role["rules"] if rule["resources"] != ["pods/resize"]]
    site.kubectl("replace", "--filename=-", given=json.dumps(role))
    with undisturbed(site):
        site.restart_daemon()
        assert (site.instances()["nat"]["server"], site.pods()) == ("shared", pods)
        for cores in (2, 1):
            before = site.instances()["nat"]["container"]
            nat = site.apply(scenario(nat_on="shared", nat_cores=cores))["nat"]
            assert (nat["cores"], before in site.pods()) == (cores, False)
            assert kernels_word(site, nat, "root/sys/fs/cgroup/cpu/cpu.cfs_quota_us") == f"{cores}00000\n"
        refused = site.attempt(scenario(nat_on="shared", nat_cores=4))
        assert "no room for 1 and 4 cores side by side" in refused.stderr, refused.stderr
    assert places(site.apply(scenario())) == FIRST_PLACES


@pytest.mark.parametrize("vnf", ["fw", "nat"])
def test_a_deleted_pod_is_replaced(site, vnf):
    name = site.instances()[vnf]["container"]
    uid = site.pods()[name]
    site.kubectl("delete", "pod", name)
    eventually(lambda: set(site.pods().values()) - {uid} == set(site.pods().values()), "the pod to go")
    eventually(site.pings, "packets to pass again")
    assert places(site.instances()) == FIRST_PLACES


def test_deleted_agents_cost_no_packet_and_no_move(site):
    pods = site.pods()
    with undisturbed(site):
        site.kubectl("delete", "daemonset", "headroom-trial-agent", "--cascade=foreground")
        eventually(
            lambda: site.kubectl("get", "pods", "--selector=headroom.role=agent").count("Running") == 2,
            "agents",
            every=1,
        )
        assert (places(site.instances()), site.pods()) == (FIRST_PLACES, pods)


def test_while_the_api_server_is_away_traffic_flows_and_the_plan_stays(site):
    pods = site.pods()
    changes = site.converged()["reprovisions"]
    with undisturbed(site):
        site.cluster.kill("api-server")
        try:
            eventually(lambda: "plan stays" in " ".join(site.status()["warnings"]), "a warning")
            time.sleep(35)  # longer than a node's agent may be silent
            status = site.status()
            assert (status["failed_nodes"], status["chains"]["web"]["state"]) == ([], "ok")
        finally:
            site.cluster.start_api_server()
        status = site.converged(lambda status: not status["warnings"])
        assert (status["reprovisions"], site.pods()) == (changes, pods)
        assert site.apply(scenario(nat_on="shared"))["nat"]["server"] == "shared"
    assert places(site.apply(scenario())) == FIRST_PLACES
    for node in NODES:  # an agent ends with its connection
        assert site.cluster.run(node, "ps", "-e", "-o", "args").count("/headroom-agent ") == 1


def test_a_stopped_node_is_planned_around_and_used_again(site):
    site.cluster.stop_node("pinned")
    try:
        site.converged(lambda status: status["failed_nodes"] == ["pinned"])
        assert site.instances()["nat"]["server"] == "shared"
        assert site.pings()
    finally:
        site.cluster.start_node("pinned")
    site.converged(lambda status: places({each["vnf"]: each for each in status["instances"]}) == FIRST_PLACES)
    assert site.pings()
    assert len(site.pods()) == 2


def test_doctor_checks_permissions_cpu_managers_and_bridges_from_outside_and_inside(site):
    def findings(done):
        return "\n".join(
            f"{each['grade']} {each['subject']} {each['finding']}" for each in json.loads(done)["checks"]
        )

    site.cluster.run("pinned", "ovs-vsctl", "add", "bridge", BRIDGE, "protocols", "OpenFlow10,OpenFlow14")
    outside = site.headroom("doctor", site.scenario_file, "--site", site.site_file, "--json")
    site.cluster.run("pinned", "ovs-vsctl", "clear", "bridge", BRIDGE, "protocols")
    assert outside.returncode == 3
    assert 'unfit pinned "br0" does not speak OpenFlow 1.3' in findings(outside.stdout)
    assert "ok pinned The static CPU manager" in findings(outside.stdout)
    assert 'warning shared Its CPU manager\'s policy is "none"' in findings(outside.stdout)
    site.converged(lambda status: not status["failed_nodes"])
    files = "/etc/headroom/scenario.json", "--site", "/etc/headroom/site.json"
    inside = findings(site.kubectl("exec", DAEMON, "--", "headroom", "doctor", *files, "--json"))
    assert "ok cluster This account has the permissions" in inside
    assert "ok pinned Switch 0000000000000001 is connected" in inside


def test_doctor_names_what_an_account_may_not_do(site, monkeypatch):
    config = json.loads(site.cluster.kubeconfig.read_text())
    config["users"][0]["user"]["token"] = site.kubectl("create", "token", "default").strip()
    monkeypatch.setattr(site.cluster, "kubeconfig", site.write("weak.json", config))
    other = json.loads(site.site_file.read_text()) | {"name": "other"}
    done = site.headroom("doctor", "--site", site.write("other.json", other))
    assert done.returncode == 3
    assert "may not: list or watch nodes; list or watch pods in all namespaces" in done.stdout


def test_doctor_says_how_to_mend_a_namespace_that_refuses_the_agent(site):
    other = json.loads(site.site_file.read_text()) | {"name": "other", "kubernetes": {"namespace": "strict"}}
    other["controller"] = {"listen": "127.0.0.1:6654"}
    doctor = "doctor", "--site", site.write("other.json", other)
    assert "kubectl create namespace strict" in site.headroom(*doctor).stdout
    site.cluster.kubectl("create", "namespace", "strict")
    site.cluster.kubectl("label", "namespace", "strict", "pod-security.kubernetes.io/enforce=baseline")
    assert "enforce=privileged" in site.headroom(*doctor).stdout
    site.cluster.kubectl("delete", "namespace", "strict", "--wait=false")


def test_import_writes_a_scenario_and_a_site_that_plan(site):
    out = site.folder / "found.yaml"
    done = site.headroom("import", "--kubernetes", "--out", out)
    assert done.returncode == 0, done.stderr
    servers = yaml.safe_load(out.read_text())["substrate"]["servers"]
    allocatable = {
        each["metadata"]["name"]: each["status"]["allocatable"]["cpu"]
        for each in site.cluster.get("nodes")["items"]
    }
    assert {name: str(each["cores"]) for name, each in servers.items()} == allocatable
    written = yaml.safe_load((site.folder / "found.site.yaml").read_text())
    assert written["kubernetes"] == {"context": "test", "namespace": "headroom"}
    assert {name: each["address"] for name, each in written["servers"].items()} == {
        name: each.address for name, each in NODES.items()
    }
    assert site.headroom("plan", out).returncode == 0
    assert "is there already" in site.headroom("import", "--kubernetes", "--out", out).stderr


def test_remove_leaves_nothing(site):
    assert leftovers(site) != site.at_first
    done = site.headroom("run", "--site", site.site_file, "--remove")
    assert done.returncode == 0, done.stderr
    with contextlib.suppress(AssertionError):  # the cluster's own controllers finish a deletion
        eventually(lambda: leftovers(site) == site.at_first, "the last objects to go", 20, every=1)
    assert leftovers(site) == site.at_first
    assert list((site.folder / "volume").iterdir()) == []
    assert not site.pings()


def test_a_daemon_outside_the_cluster_drives_it_too(site):
    for node in NODES:
        site.cluster.run(node, "ovs-vsctl", "set-controller", BRIDGE, f"tcp:{CONTROL}:6653")
    run = sys.executable, "-m", "headroom", "run", site.scenario_file, "--site", site.site_file
    with site.cluster.start("control", *run) as daemon:
        try:
            eventually(site.pings, "packets to pass", timeout=120)
        finally:
            os.kill(only_child(daemon.pid), signal.SIGTERM)
    assert site.pings()
    done = site.headroom("run", "--site", site.site_file, "--remove")
    assert done.returncode == 0, done.stderr
    assert leftovers(site) == site.at_first
