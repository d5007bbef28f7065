"""Lays a machine's tunnels again at each audit, and reports each failure once."""

import logging
from collections.abc import Callable, Iterable

from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.site import Host, Tunnel

log = logging.getLogger(__name__)


class TunnelKeeper:
    def __init__(self) -> None:
        self._broken: set[Tunnel] = set()

    def keep(self, hosts: Iterable[Host], lay: Callable[[Host, Tunnel], None]) -> set[str]:
        """Returns the ports of all the hosts' tunnels, even of those that failed."""
        wanted = [(host, tunnel) for host in hosts for tunnel in host.tunnels]
        for host, tunnel in wanted:
            try:
                lay(host, tunnel)
                self._broken.discard(tunnel)
            except UnfitError as error:  # its missing port is a failed link, and the host goes on
                if tunnel not in self._broken:
                    log.warning("The tunnel from %s to %s failed: %s.", tunnel.local, tunnel.remote, error)
                self._broken.add(tunnel)
        return {tunnel.port for _, tunnel in wanted}
