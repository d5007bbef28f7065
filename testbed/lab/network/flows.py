"""The many flows of a stream of test packets, which a hash can then share among replicas. Pure."""

import random
from collections.abc import Collection, Iterator

from headroom.controller.headers import WITH_PORTS, HeaderMatch, network

# With n flows, a share's standard error is at most 1/(2√n). Any chain may be given replicas while it plays.
FLOWS = 64
FLOWS_FOR_REPLICAS = 2000
FIRST_PORT = 40000
_BENCHMARKING = {4: "198.18.0.0/15", 6: "2001:2::/48"}

FlowFields = dict[str, int | str]  # the fields that it does not share with the rest of its stream


def flows(
    headers: HeaderMatch, required: HeaderMatch, hashes: Collection[str], count: int
) -> Iterator[FlowFields]:
    """They differ in a port that `required` leaves open, and in an address only if some hash needs that."""
    ports = ["src_port", "dst_port"] if headers.protocol in (None, *WITH_PORTS) else []
    port = next((each for each in ports if getattr(required, each) is None), None)
    ends = {"dst"} if "destination" in hashes else set()
    if "source" in hashes or "hosts" in hashes or ("flow" in hashes and port is None):
        ends.add("src" if "source" in hashes or not _is_one_host(required.src) else "dst")
    rng = random.Random(0)
    for number in range(count):
        flow: FlowFields = {port: FIRST_PORT + number} if port else {}
        for end in sorted(ends):
            hosts = network(getattr(required, end) or _BENCHMARKING[headers.ip_version or 4])
            flow[end] = str(hosts[rng.randrange(hosts.num_addresses)])
        yield flow


def _is_one_host(prefix: str | None) -> bool:
    return prefix is not None and network(prefix).num_addresses == 1
