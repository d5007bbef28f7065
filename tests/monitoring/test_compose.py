"""The compose files agree with each other and with the code. `make test-compose` runs them."""

import json
import re
import subprocess
import tomllib

import click
import pytest
import yaml

from headroom.cli.main import cli
from headroom.library import examples
from tests.monitoring.helpers import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def inner_port(service):
    (published,) = SERVICES[service]["ports"]
    return published.split(":")[2]


def mounted(service, path):
    """The file of the checkout that a container sees at this path."""
    mounts = [volume.split(":")[:2] for volume in SERVICES[service]["volumes"]]
    (found,) = [
        ROOT / source / path[len(target) + 1 :] for source, target in mounts if path.startswith(target)
    ]
    return found


def read(service, path):
    return yaml.safe_load(mounted(service, path).read_text())


def test_compose_accepts_the_file():
    compose = "docker compose config --services || docker-compose config --services"
    result = subprocess.run(compose, shell=True, cwd=ROOT, capture_output=True, text=True)
    assert set(result.stdout.split()) == {"lab", "prometheus", "grafana"}, result.stderr


def test_images_are_pinned_and_ports_stay_on_loopback():
    images = [SERVICES["prometheus"]["image"], SERVICES["grafana"]["image"]]
    images.append(SERVICES["lab"]["build"]["args"]["BASE_IMAGE"])
    defaults = [re.fullmatch(r"\$\{HEADROOM_\w+_IMAGE:-(\S+:v?\d+\.\d+\S*)}", image)[1] for image in images]
    assert f"ARG BASE_IMAGE={defaults[-1]}\n" in DOCKERFILE
    assert {port.split(":")[0] for service in SERVICES.values() for port in service["ports"]} == {"127.0.0.1"}


def test_prometheus_scrapes_the_lab_and_grafana_asks_prometheus():
    (job,) = read("prometheus", "/etc/prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"lab:{inner_port('lab')}"]}]
    (source,) = read("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert source["url"] == f"http://prometheus:{inner_port('prometheus')}"
    assert source["url"] in SERVICES["lab"]["command"]


def test_grafana_finds_the_dashboards_at_first_start():
    (provider,) = read("grafana", "/etc/grafana/provisioning/dashboards/headroom.yml")["providers"]
    assert len(list(mounted("grafana", provider["options"]["path"]).glob("*.json"))) == 3
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home).is_file()


@pytest.mark.parametrize(
    "command", [SERVICES["lab"]["command"], json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])]
)
def test_the_containers_command_is_one_that_headroom_takes(command):
    context = click.Context(cli)
    verb = cli.get_command(context, command[0]).get_command(context, command[1])
    given = verb.make_context("up", command[2:]).params
    assert given["port"] == int(inner_port("lab"))
    assert command[2] in examples()


def test_the_build_context_holds_all_that_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {"pyproject.toml", project["project"]["readme"], *wheel["only-include"], *wheel["force-include"]}
    let_in = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert needed <= let_in
    (script,) = re.findall(r'"/src/(\S+)"', DOCKERFILE)
    subprocess.run(["sh", "-n", ROOT / script], check=True)
