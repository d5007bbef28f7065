"""A chain's placement in the controller's terms: datapaths and ports. Pure."""

from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise

from controller.messages import Crossing, Leg, Match, Route, Tap
from orchestrator.model.chain import Chain
from orchestrator.model.plan import Instance, Path, Placement
from orchestrator.model.site import Port, Site


def route_of(
    chain: Chain,
    placement: Placement,
    site: Site,
    ports: Mapping[Instance, tuple[Port, Port]],
    way_back: Path | None,
) -> Route:
    """Numbered (0, 0). `ports` are each container's in and out. Replies that visit no VNF take `way_back`."""
    attachment = site.chains[chain.name]

    def sides(stop: int | None, reply: bool) -> tuple[Port, Port]:
        """The port that traffic reaches a stop by, and the one that it comes back from."""
        if stop is None:
            pair = attachment.egress_port, attachment.ingress_port
        else:
            pair = ports[Instance(chain.stops[stop].vnf, placement.servers[stop])]
        return (pair[1], pair[0]) if reply else pair

    def leg(
        source: int | None, target: int | None, path: Path, reply: bool, match: Match | None = None
    ) -> Leg:
        ins = [
            sides(source, reply)[1],
            *(site.datapaths[there].ports[here] for here, there in pairwise(path)),
        ]
        outs = [
            *(site.datapaths[here].ports[there] for here, there in pairwise(path)),
            sides(target, reply)[0],
        ]
        crossings = tuple(
            Crossing(dpid=site.datapaths[node].dpid, in_port=in_port, out_port=out_port)
            for node, in_port, out_port in zip(path, ins, outs, strict=True)
        )
        return Leg(source=source, target=target, crossings=crossings, match=match, reply=reply)

    carries_replies = attachment.previous_hop is not None
    legs = [
        leg(hop.source, hop.target, path, hop.reply, Match(**asdict(hop.match)) if hop.match else None)
        for hop, path in zip(chain.hops, placement.paths, strict=True)
        if carries_replies or not hop.reply
    ]
    ways = tuple(way for way in chain.ways if way[0] < len(legs))
    if carries_replies and chain.replies is None and way_back:
        legs.append(leg(None, None, way_back, reply=True))
    return Route(
        chain=0,
        version=0,
        legs=tuple(legs),
        ways=ways,
        match=Match(**asdict(attachment.match)),
        next_hop=attachment.next_hop,
        previous_hop=attachment.previous_hop,
        probes_enter=Tap(**asdict(attachment.probes_enter)) if attachment.probes_enter else None,
        probes_leave=Tap(**asdict(attachment.probes_leave)) if attachment.probes_leave else None,
    )
