from types import SimpleNamespace

from headroom.orchestrator.drivers.tunnels import TunnelKeeper
from headroom.orchestrator.model.errors import UnfitError
from headroom.orchestrator.model.site import Tunnel

EAST = Tunnel("to-east", "10.0.0.1", "10.0.0.2", 1)
WEST = Tunnel("to-west", "10.0.0.1", "10.0.0.3", 2)


def test_a_failed_tunnel_is_reported_once_an_outage_and_stops_no_other(caplog):
    keeper = TunnelKeeper()
    hosts = [SimpleNamespace(tunnels=(EAST, WEST))]
    laid = []

    def lay_all(host, tunnel):
        laid.append(tunnel)

    def lay_west(host, tunnel):
        if tunnel == EAST:
            raise UnfitError("no route")
        laid.append(tunnel)

    for lay in (lay_west, lay_west, lay_all, lay_west):
        assert keeper.keep(hosts, lay) == {"to-east", "to-west"}
    assert laid == [WEST, WEST, EAST, WEST, WEST]
    assert caplog.messages == ["The tunnel from 10.0.0.1 to 10.0.0.2 failed: no route."] * 2
