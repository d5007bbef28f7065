"""A site on the system's own Docker and Open vSwitch, run by the shipped unit. In this order."""

import pytest

from tests.vm.workstation import HEADROOM, changes, converged, eventually, inventory, kernel_view

# Two bridges stand for two hosts. The owner's unit plugs in their cables at every boot.
EQUIPMENT = """
sudo tee /usr/local/bin/cables >/dev/null <<'END'
ip link add to-west up type veth peer name to-east; ip link set to-east up
end() {
    ip netns add $1
    ip link add $1 up type veth peer name eth0 address 02:00:00:00:00:0$2 netns $1
    ip -n $1 address add 10.99.0.$2/24 dev eth0; ip -n $1 link set eth0 up
    ip -n $1 neighbour add 10.99.0.$3 lladdr 02:00:00:00:00:0$3 dev eth0
}
end client 1 2; end server 2 1
END
sudo tee /etc/systemd/system/cables.service >/dev/null <<'END'
[Service]
Type=oneshot
ExecStart=sh -e /usr/local/bin/cables
[Install]
WantedBy=multi-user.target
END
sudo systemctl enable --now cables
bridge() {
    sudo ovs-vsctl add-br $1 -- set bridge $1 other-config:datapath-id=000000000000000$2 \\
        -- set-fail-mode $1 secure -- set-controller $1 tcp:127.0.0.1:6653 -- add-port $1 $3 -- add-port $1 $4
}
bridge east 1 client to-west; bridge west 2 server to-east
"""
SITE = """
name: two-hosts
servers:
  east: {docker: "unix:///var/run/docker.sock", bridge: east, dpid: 1, cpus: "0", ports: {west: to-west}}
  west: {docker: "unix:///var/run/docker.sock", bridge: west, dpid: 2, cpus: "1", ports: {east: to-east}}
chains:
  web:
    ingress: {port: client, match: {dst: 10.99.0.2}, previous_hop: "02:00:00:00:00:01"}
    egress: {port: server, next_hop: "02:00:00:00:00:02"}
"""
# As the manual has it, but with one core a host, and a deadline that an emulated machine can meet.
INSTALL = f"""
sudo ln -s "$PWD/.venv/bin/headroom" /usr/local/bin/
sudo cp examples/sites/headroom@.service /etc/systemd/system/
sudo mkdir /etc/headroom
sed 's/cores: 2/cores: 1/; s/20 ms/5 s/' examples/sites/two-hosts.yaml | sudo tee /etc/headroom/two-hosts.yaml
echo '{SITE}' | sudo tee /etc/headroom/two-hosts.site.yaml
sudo systemctl enable --now headroom@two-hosts
"""
TRANSFER = """
sudo ip netns exec server timeout 40 iperf3 --server --one-off >/dev/null &
until sudo ip netns exec server ss -Hltn | grep -q 5201; do sleep 1; done
sudo ip netns exec client timeout 40 iperf3 --client 10.99.0.2 --bytes 256K --length 16K --window 32K
"""


@pytest.fixture(scope="module")
def before(guest):
    guest.run(EQUIPMENT)
    return inventory(guest)


@pytest.fixture(scope="module")
def site(guest, before):
    guest.run(INSTALL)
    yield guest
    print(guest.run("sudo journalctl --unit=headroom@two-hosts --no-pager | tail -n 40"))


def passes(site):
    return site.attempt("sudo ip netns exec client ping -c 2 -w 4 -M do -s 1472 10.99.0.2").code == 0


def test_pings_and_tcp_cross_the_chain(site):
    converged(site)
    assert passes(site)
    site.run(TRANSFER)


def test_systemd_pins_each_container_to_its_servers_cpu(site):
    for instance in converged(site)["instances"]:
        view = kernel_view(site, "sudo docker", instance["container"])
        assert view["cgroup"].startswith("/sys/fs/cgroup/system.slice/docker-")
        assert view["cpus"] == {"east": "0", "west": "1"}[instance["server"]]
        assert (view["quota"].split()[0], view["weight"]) == ("max", "100")
        assert view["apparmor"] == "docker-default (enforce)"


def test_no_sysctl_or_service_of_the_machine_has_changed(site, before):
    assert [line for line in changes(before, inventory(site)) if line.startswith("-")] == []


def test_after_a_reboot_the_chain_comes_back_by_itself(site):
    earlier = converged(site)["plan"]["instances"]
    site.reboot()
    eventually(lambda: passes(site), "the chain")
    assert converged(site)["plan"]["instances"] == earlier


def test_traffic_outlives_the_service_and_remove_leaves_the_machine_as_before(site, before):
    site.run("sudo systemctl disable --now headroom@two-hosts")
    assert site.run("systemctl show --value --property=Result headroom@two-hosts") == "success\n"
    assert passes(site)
    site.run(f"{HEADROOM} run --site /etc/headroom/two-hosts.site.yaml --remove")
    assert not passes(site)
    assert changes(before, inventory(site), rebooted=True) == []
