"""Which VNF is measured where: all of them on one server, and one of them on each of the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from orchestrator.drivers.container import Image
from orchestrator.model.scenario import Scenario
from orchestrator.model.site import Site
from testbed.calibration.bench import Bench, Method, bench_on
from testbed.calibration.measurement import Measurement
from testbed.calibration.private_docker import private_host
from testbed.calibration.rates import calibrated


@dataclass(frozen=True)
class Calibration:
    server: str
    measurements: list[Measurement]
    speeds: dict[str, float]  # of the other servers measured, as multiples of that one's
    scenario: Scenario


def calibrate(
    scenario: Scenario,
    vnfs: Sequence[str],
    servers: Sequence[str],
    site: Site | None,
    image: Image,
    method: Method,
    say: Callable[[str], None],
) -> Calibration:
    """Without a site, this machine stands for the first of the servers."""
    first, speeds = servers[0], {}

    def measure_all(bench: Bench, where: str) -> list[Measurement]:
        measurements = []
        for name in vnfs:
            say(f'Measuring "{name}" on {where}')
            measurements.append(bench.measure(name, scenario.vnfs[name], method))
        return measurements

    if site is None:
        with private_host() as host, bench_on(host, "local", first, image) as bench:
            measurements = measure_all(bench, "this machine")
    else:
        endpoints = [host.docker for host in site.hosts.values()]
        with bench_on(site.hosts[first], site.name, first, image, endpoints) as bench:
            measurements = measure_all(bench, f'"{first}"')
        # The slowest is the least likely to outrun the meter on a faster host.
        yardstick = min(measurements, key=lambda each: each.rate)
        for server in servers[1:]:
            say(f'Measuring "{yardstick.vnf}" on "{server}"')
            with bench_on(site.hosts[server], site.name, server, image, endpoints) as bench:
                there = bench.measure(yardstick.vnf, scenario.vnfs[yardstick.vnf], method, delays=False)
            speeds[server] = there.rate / yardstick.rate
    rates = {each.vnf: each.rate_per_core for each in measurements}
    return Calibration(first, measurements, speeds, calibrated(scenario, first, rates, speeds))
