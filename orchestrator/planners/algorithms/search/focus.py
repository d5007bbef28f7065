"""Which requests a search starts its moves from."""

from orchestrator.planners.algorithms.search.kernel.arrays import NONE, row
from orchestrator.planners.algorithms.search.kernel.links import meets_overload
from orchestrator.planners.algorithms.search.kernel.state import State
from orchestrator.planners.problem import Problem

_FEW_TO_SEARCH = 100  # requests. With no more, all of them are each other's neighbours.


def everything(problem: Problem) -> list[int]:
    """Every request, and the hops of chains with no VNFs."""
    requests = len(problem.requests)
    bare = [flows for flows, own in zip(problem.flows_of, problem.requests_of, strict=True) if not own]
    return [*range(requests), *(requests + flow for flows in bare for flow in flows)]


def neighbourhood(s: State, problem: Problem) -> list[int]:
    """The requests in the pods where the running plan no longer fits, or everything if it fits everywhere."""
    starts = everything(problem)
    if not s.holds or s.requests <= _FEW_TO_SEARCH:
        return starts
    troubled = {s.chain_of[request] for request in range(s.requests) if _is_troubled(s, request)}
    pods = {s.pod_of[s.places[request]] for chain in troubled for request in problem.requests_of[chain]}
    near = [request for request in range(s.requests) if s.pod_of[s.places[request]] in pods]
    return near + starts[s.requests :] if near else starts


def _is_troubled(s: State, request: int) -> bool:
    server, vnf = s.places[request], s.vnf_of[request]
    slot = vnf * s.servers + server
    return (
        server != s.home[request]
        or s.cores[slot] != s.home_cores[slot]
        or s.granted[server] > s.server_cores[server]
        or s.instances[vnf] > s.licences[vnf]
        or any(s.overrun[way] > 0 for way in row(s.request_ways, request))
        or any(
            not s.at_home[flow] or (s.overloads and meets_overload(s, flow))
            for flow in row(s.request_flows, request)
        )
        or (s.first_request[slot] == request and _has_core_to_spare(s, slot))
    )


def _has_core_to_spare(s: State, slot: int) -> bool:
    if (spare := s.spare[slot] - s.core_capacity[slot]) <= 0:
        return False
    slower, request = s.packet / spare - s.wait[slot], s.first_request[slot]
    while request != NONE:
        if any(
            s.overrun[way] + slower * max(1.0, s.tail_alone[way]) > 0 for way in row(s.request_ways, request)
        ):
            return False
        request = s.next_request[request]
    return True
