"""From a copy of the checkout to an installed Headroom, as a user with sudo."""


def test_the_guest_is_what_users_have(stock):
    facts = stock.run(
        """
        . /etc/os-release; echo $VERSION_ID $(id -un) $(ulimit -Sn) $(cat /proc/1/comm)
        sudo docker info --format '{{.CgroupDriver}} {{.CgroupVersion}} {{index .SecurityOptions 0}}'
        sudo ovs-dpctl dump-dps
    """,
        login=True,
    )
    assert facts.splitlines() == ["13 user 1024 systemd", "systemd 2 name=apparmor", "system@ovs-system"]


def test_a_dry_run_asks_for_no_docker_or_switch(stock):
    listed = stock.run("sudo apt-get update -qq; make setup DRY_RUN=1").splitlines()[0]
    assert listed == "Would install with apt-get: mininet prometheus ethtool iperf3"


def test_setup_changes_no_service_and_the_machine_can_then_run_a_lab(guest, setup_changes):
    assert setup_changes == []
    assert "version 2" in guest.run("sudo .venv/bin/headroom doctor")
