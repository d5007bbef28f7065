"""Ports that Headroom owns. Each carries marks that say whose it is and what it was made for."""

import time
from collections.abc import Collection, Mapping
from pathlib import Path

from vnfs.agent import links
from vnfs.agent.ovsdb import Database, Row, WiringError

SITE, OWNER, STAMP = "headroom.site", "headroom.owner", "headroom.stamp"
LISTEN_SECONDS = 20


class Wiring:
    def __init__(self, database: Database, site: str) -> None:
        self._database, self._site = database, site

    def owners(self) -> dict[str, int]:
        """For each container or tunnel that has ports, how many of them work."""
        working: dict[str, int] = {}
        for name, port in self._own_ports().items():
            owner = port["marks"].get(OWNER, "")
            working[owner] = working.get(owner, 0) + _works(name, port)
        return working

    def wire(self, owner: str, stamp: str, bridge: str, ports: Mapping[str, str], pid: int, mtu: int) -> None:
        """Give a process's namespace an interface for each port. Wiring that is sound is left alone."""
        if self._sound(ports, bridge, stamp):
            return
        self.unwire(owner, ports)
        for port, interface in ports.items():
            links.add_veth(port, _peer(port), mtu)
            links.bring_up(port)
            links.hand_over(_peer(port), pid, interface)
        self._database.add_ports(bridge, ports, {SITE: self._site, OWNER: owner, STAMP: stamp})

    def unwire(self, owner: str, ports: Collection[str] = ()) -> None:
        """Remove an owner's ports, and the interfaces named, which a start cut short may have left."""
        owned = {name: port for name, port in self._own_ports().items() if port["marks"].get(OWNER) == owner}
        self._database.remove_ports(owned.values())
        for name in {*owned, *ports}:
            links.delete(name)

    def await_listening(self, pid: int, sockets: int) -> None:
        """Wait until a bundled VNF has bound its raw sockets: from then on it loses no frame."""
        deadline = time.monotonic() + LISTEN_SECONDS
        while time.monotonic() < deadline:
            try:
                table = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
            except OSError:
                raise WiringError("it ended as soon as it started") from None
            if sum(line.split()[5] == "1" for line in table) >= sockets:
                return
            time.sleep(0.005)
        raise WiringError(f"it did not open its interfaces within {LISTEN_SECONDS} s")

    def _own_ports(self) -> dict[str, Row]:
        ports = self._database.ports()
        return {name: port for name, port in ports.items() if port["marks"].get(SITE) == self._site}

    def _sound(self, names: Collection[str], bridge: str, stamp: str) -> bool:
        ports = self._own_ports()
        sound = all(
            (port := ports.get(name))
            and (port["bridge"], port["marks"].get(STAMP)) == (bridge, stamp)
            and _works(name, port)
            for name in names
        )
        for name in names if sound else ():
            links.bring_up(name)
        return sound


def _works(name: str, port: Row) -> bool:
    return port["number"] > 0 and links.exists(name)


def _peer(port: str) -> str:
    return f"{port}p"
