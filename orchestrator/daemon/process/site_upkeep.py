"""Checking a site and clearing it, which need its controller but no daemon."""

import contextlib
import tempfile
from pathlib import Path

from orchestrator.daemon.process.site_controller import controlling, switches_of
from orchestrator.daemon.state.directory import StateDirectory
from orchestrator.drivers.fleet import Image
from orchestrator.model.check import Check
from orchestrator.model.errors import UnfitError
from orchestrator.model.scenario import Scenario
from orchestrator.model.site import Site
from orchestrator.sites.inspection import inspect
from orchestrator.sites.removal import clear_host
from orchestrator.sites.visits import in_parallel, visiting


def check_site(site: Site, scenario: Scenario | None, image: Image) -> list[Check]:
    """Through the site's own controller if that is running, or else through one that ends with the check."""
    with contextlib.ExitStack() as stack:
        directory = StateDirectory.named(site.name)
        if not directory.running:
            directory = StateDirectory(
                Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="headroom-")))
            )
            directory.claim()
            stack.enter_context(controlling(directory, site))
        switches, visits = (
            stack.enter_context(switches_of(directory)),
            stack.enter_context(visiting(site, image)),
        )
        return inspect(site, scenario, visits, image, switches).checks


def clear_site(site: Site, image: Image) -> None:
    """Remove Headroom's rules, containers, ports, tunnels and state. It may be repeated."""
    directory = StateDirectory.named(site.name)
    directory.claim()
    with controlling(directory, site), switches_of(directory) as switches, visiting(site, image) as visits:
        report = switches.await_connected([each.dpid for each in site.datapaths.values()])
        switches.remove_rules(site)
        problems = list(filter(None, in_parallel(clear_host, visits)))
    directory.remove()
    if absent := [name for name, each in site.datapaths.items() if each.dpid not in report.ports_up]:
        problems.append(f"These switches did not connect, and keep their rules: {', '.join(absent)}.")
    if problems:
        raise UnfitError("\n".join(["Not everything could be removed. Run this again later.", *problems]))
