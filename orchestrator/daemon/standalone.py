"""The daemon on a site that exists already: its own process, with the controller beside it."""

import socket
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from orchestrator.daemon.changes import describe_changes
from orchestrator.daemon.children import controller_child
from orchestrator.daemon.cores import require_cpus
from orchestrator.daemon.home import Home
from orchestrator.daemon.listener import listen
from orchestrator.daemon.opening import first_intent
from orchestrator.daemon.options import DaemonOptions
from orchestrator.daemon.records import Cause
from orchestrator.daemon.serve import serve
from orchestrator.daemon.store import Store
from orchestrator.drivers.fleet import Fleet, Image
from orchestrator.formats.scenario_writer import scenario_document
from orchestrator.formats.site_file import read_site
from orchestrator.model.errors import UnfitError
from orchestrator.model.scenario import Scenario
from orchestrator.model.site import Site


class SiteFile:
    """Read again whenever the scenario's equipment changes, so `apply` can bring in new hosts."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()

    def describe(self, scenario: Scenario) -> Site:
        return read_site(self._path, scenario)

    def provide(self, scenario: Scenario) -> None:
        """The equipment is the user's to provide."""


def run_site(
    scenario: Scenario,
    site_file: Path,
    image: Image,
    options: DaemonOptions,
    address: tuple[str, int | None],
    announce: Callable[[Home], None],
) -> None:
    sites = SiteFile(site_file)
    site = sites.describe(scenario)
    home = Home.named(site.name)
    home.claim()
    store = Store(home.database)
    _require_free(site.openflow)
    listener, url = listen(*address)
    _seed(store, scenario, site, options)
    home.announce(url)
    controller = controller_child(home, site.openflow, site.openflow_tls)

    def supervise() -> None:
        while True:
            controller.keep_alive()
            time.sleep(0.2)

    threading.Thread(target=supervise, daemon=True).start()
    announce(home)
    serve(home, store, sites, lambda site, wake: Fleet(site, image, wake), options, listener)


def _require_free(openflow: str) -> None:
    host, _, port = openflow.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    for _ in range(10):  # the controller of a daemon that was just killed takes a moment to follow it
        try:
            socket.create_server((host.strip("[]"), int(port)), family=family).close()
            return
        except OSError as error:
            cause = error.strerror
        time.sleep(0.1)
    raise UnfitError(f"The controller cannot listen on {openflow}: {cause}.")


def _seed(store: Store, scenario: Scenario, site: Site, options: DaemonOptions) -> None:
    """Started again with the same file, the daemon carries on where it was, `apply`s included."""
    stored, launch = store.intent(), {"scenario": scenario_document(scenario), "policy": options.policy}
    if stored and store.get("launch") == launch:
        return
    earlier = replace(stored.undo or stored, cause=None) if stored else None
    intent = first_intent(scenario, options, earlier.target if earlier else None)
    if site.scale is None:
        require_cpus(
            intent.target.plan, {name: len(host.cpus) for name, host in site.hosts.items() if host.cpus}
        )
    if earlier:
        changes = describe_changes(earlier.target, intent.target)
        intent = replace(
            intent, undo=earlier, cause=Cause("apply", f'Started with "{scenario.name}".', changes)
        )
    with store.transaction():
        store.save_intent(intent)
        store.put("launch", launch)
