"""`make setup` beside stand-ins that have the names and conflicts of real packages."""

import pytest

from tests.setup.standins import Machine

pytestmark = pytest.mark.lab

PLUGIN = "usr/libexec/docker/cli-plugins/docker-compose"
OWN_UNIT = "printf '[Install]\\nWantedBy=multi-user.target\\n' >/etc/systemd/system/containerd.service"
STOPPED = "Error 3"


def added(*names):
    return {f"+{name} installed 1" for name in names}


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    conflicts = "docker-ce, docker-ce-cli"
    machine.offer(
        "docker.io",
        "dockerd",
        "docker",
        "docker.service",
        "docker.socket",
        depends="containerd (>= 1)",
        conflicts=conflicts,
    )
    machine.offer("containerd", "containerd", "containerd.service")
    machine.offer(
        "openvswitch-switch", "ovs-vswitchd", "openvswitch-switch.service", "ovs-record-hostname.service"
    )
    # Docker's own, on a machine that no longer has their repository.
    machine.offer("docker-ce-cli", "docker", listed=False)
    machine.offer(
        "containerd.io",
        "containerd",
        "containerd.service",
        provides="containerd",
        conflicts="containerd",
        listed=False,
    )
    return machine


def test_on_a_bare_machine_no_new_service_starts_or_stays_enabled(machine):
    assert machine.set_up() == added("docker.io", "containerd", "openvswitch-switch")
    assert "Leaving the new system service containerd.service switched off" in machine.said


def test_a_dry_run_lists_every_package_and_changes_nothing(machine):
    assert machine.set_up("DRY_RUN=1", after="ln -sf /bin/false .venv/bin/pip") == set()
    assert machine.said.splitlines() == [
        "Would install with apt-get: docker.io openvswitch-switch",
        "Would add what these need: containerd",
        "Would install Headroom and its Python libraries into .venv",
        "That was a dry run. Nothing was changed.",
    ]


@pytest.mark.parametrize("package", ["docker-ce-cli", "containerd.io"])
def test_it_stops_rather_than_remove_one_of_dockers_packages(machine, package):
    assert machine.set_up(having=[package]) == set()
    for words in (f"would remove {package}.", "docker-ce", "Nothing was installed", STOPPED):
        assert words in machine.said


def test_dockers_client_gets_dockers_engine_and_its_containerd_stays_enabled(machine):
    machine.offer("docker-ce", "dockerd", "docker.service", depends="containerd.io, docker-ce-cli")
    assert machine.set_up(having=["docker-ce-cli", "containerd.io"]) == added(
        "docker-ce", "openvswitch-switch"
    )


def test_a_packaged_containerd_stays_enabled(machine):
    assert machine.set_up(having=["containerd"]) == added("docker.io", "openvswitch-switch")


def test_a_containerd_from_an_archive_stays_enabled(machine):
    changes = machine.set_up(after=f"{OWN_UNIT}; systemctl --quiet enable containerd")
    assert changes == added("docker.io", "containerd", "openvswitch-switch")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (OWN_UNIT, "would switch on your own containerd.service"),
        ("touch /usr/bin/containerd", "would take the place of /usr/bin/containerd"),
        ("mkdir -p /snap/bin; ln -s /bin/true /snap/bin/docker", "would take the place of /snap/bin/docker"),
    ],
)
def test_it_stops_for_what_apt_does_not_know_of(machine, script, cause):
    assert machine.set_up(after=script) == set()
    assert cause in machine.said and STOPPED in machine.said


def test_a_library_may_be_upgraded_and_a_service_may_not(machine):
    machine.offer("openvswitch-switch", "ovs-vswitchd", version="2", depends="library (>= 2)")
    machine.offer("library", version="2")
    machine.offer("library", version="0", listed=False)
    assert "+library installed 2" in machine.set_up(having=["library_0"])
    assert "Upgrading to the versions that these need: library" in machine.said
    machine.offer("library", "library.service", listed=False)
    assert machine.set_up(having=["library_1"]) == set()
    assert "sudo apt-get install --only-upgrade library" in machine.said


def test_the_compose_and_browser_that_are_there_are_used(machine):
    machine.offer("docker-compose", "docker-compose", PLUGIN)
    machine.offer("chromium", "chromium")
    theirs = "cd /usr/local/bin; ln -s /bin/true docker; ln -s /bin/true google-chrome; cd /srv"
    assert machine.set_up("FOR=test", having=["containerd", "docker.io"], after=theirs) == added(
        "openvswitch-switch"
    )


def test_on_ubuntu_it_takes_compose_2_and_no_snap(machine):
    machine.offer("docker-compose", "docker-compose")
    machine.offer("docker-compose-v2", PLUGIN)
    machine.offer("snapd")
    machine.offer("chromium", "chromium", pre_depends="snapd")
    changes = machine.set_up("FOR=test", having=["containerd", "docker.io", "openvswitch-switch"])
    assert changes == added("docker-compose-v2")
    assert "playwright install chromium" in machine.said


def test_a_release_candidate_of_python_is_not_installed(machine):
    machine.offer("python3-venv", version="3.10.6-1")
    machine.offer("python3.11-venv", version="3.11.0~rc1-1~22.04")
    assert machine.set_up(after="rm -r .venv") == set()
    assert "make setup PYTHON=" in machine.said and STOPPED in machine.said
