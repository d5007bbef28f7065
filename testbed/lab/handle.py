"""A lab, from outside: start it, run things in it, and remove it."""

import contextlib
import json
import os
import select
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import IO

from orchestrator.daemon.children import python_module
from orchestrator.daemon.client import Client
from orchestrator.daemon.state.directory import StateDirectory
from orchestrator.formats.scenario.reader import scenario_of
from orchestrator.model.chain import Chain
from orchestrator.model.errors import InputError, UnfitError, suggestion
from orchestrator.model.scenario import Scenario
from orchestrator.model.trace import Trace
from orchestrator.planners.options import PLANNERS
from orchestrator.policy.settings import POLICIES
from testbed.cgroups import remove_cgroups
from testbed.lab import pidfd
from testbed.lab.capture import Capture, capture_order
from testbed.lab.network.naming import DOCKER, lab_mtu, terminal_namespace
from testbed.lab.options import LabOptions
from testbed.lab.order import CaptureOrder, TrafficReport
from testbed.lab.playback import Playback, Progress
from testbed.lab.process import control
from testbed.lab.process.record import LabRecord, cgroup_of, is_lab
from testbed.lab.traffic.orders import recording_order, replica_ports, traffic_order
from testbed.lab.traffic.recorded import prepare


class Lab:
    def __init__(self, home: StateDirectory) -> None:
        self.home = home
        self._sandbox: subprocess.Popen[bytes] | None = None

    @classmethod
    def find(cls, name: str | None = None) -> "Lab":
        return cls(StateDirectory.find(name))

    @classmethod
    def up(
        cls,
        scenario: Scenario,
        options: LabOptions | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> "Lab":
        """Returns when every chain passes packets. If it fails or is interrupted, nothing is left."""
        from testbed.lab.process import launch  # it brings the planners, which `lab exec` should not wait for

        options = options or LabOptions()
        launch.check(scenario, options)
        lab = cls(StateDirectory.named(options.name))
        if not lab.home.running:
            lab.down()  # whatever a killed lab has left
        claim = lab.home.claim()
        try:
            try:
                options = _portable(options, lab.home)
                lab._sandbox = launch.start(lab.home, claim, scenario, options, say)
            finally:
                os.close(claim)
            launch.await_traffic(lab.home, lab._sandbox, say)
        except BaseException:
            lab.down()
            raise
        return lab

    @cached_property
    def client(self) -> Client:
        return Client(self.home.url, self.home.token)

    @property
    def scale(self) -> float:
        return LabRecord.of(self.home).scale

    @property
    def prometheus_url(self) -> str | None:
        return LabRecord.of(self.home).options.prometheus

    def scenario(self) -> Scenario:
        return scenario_of(self.client.scenario())

    def pids(self) -> dict[str, int | None]:
        """Of the daemon, the controller and Prometheus, as the sandbox sees them."""
        pids: dict[str, int | None] = control.ask(self.home, "pids")
        return pids

    def command(self, node: str, argv: Sequence[str]) -> list[str]:
        """The command that runs `argv` in "lab", "CHAIN.source" or "CHAIN.sink"."""
        pid = control.supervisor_pid(self.home)
        network = Path(f"/proc/{pid}/ns/net")
        if node != "lab":
            chain, _, end = node.rpartition(".")
            network = Path(f"/proc/{pid}/root/run/netns/{terminal_namespace(chain, end)}")
            if not network.exists():
                nodes = [
                    "lab",
                    *(f"{name}.{end}" for name in self.scenario().chains for end in ("source", "sink")),
                ]
                raise InputError(f'The lab has no node "{node}".{suggestion(node, nodes)}')
        # The caller's own Docker and Open vSwitch settings would lead out of the sandbox.
        unset = [f"--unset={name}" for name in os.environ if name.startswith(("DOCKER_", "OVS_"))]
        here = [f"--chdir={Path.cwd()}"] if Path(f"/proc/{pid}/root{Path.cwd()}").is_dir() else []
        enter = ["nsenter", f"--target={pid}", "--mount", "--pid", f"--net={network}", "--"]
        return [*enter, "env", *unset, *here, f"DOCKER_HOST={DOCKER.url}", *argv]

    def start_traffic(
        self, trace: Trace, seed: int | None = 0, interval: float = 1.0, keep_packets: bool = False
    ) -> Playback:
        """The trace's times are real seconds, and its rates are in the scenario's terms."""
        times = [float(each) for each in trace.times - trace.times[0]]
        argv = self.command("lab", python_module("testbed.lab.traffic.generator"))
        self._note_traffic(trace.span, seed)
        ports = replica_ports(self.client.status()) if keep_packets else {}
        order = traffic_order(
            self.scenario(),
            self.scale,
            times,
            trace.rates,
            trace.span,
            seed,
            interval,
            keep_packets,
            replica_ports={name: list(each.values()) for name, each in ports.items()},
        )
        return Playback(argv, order)

    def play(
        self, trace: Trace, seed: int | None = 0, interval: float = 1.0, progress: Progress | None = None
    ) -> TrafficReport:
        return self.start_traffic(trace, seed, interval).finish(progress)

    def start_replay(
        self, capture: str | os.PathLike[str], chain: str, duration: float | None = None
    ) -> Playback:
        """Send a pcap file's packets from a chain's source, at their own pace or over `duration` seconds."""
        scenario = self.scenario()
        _chain_named(chain, scenario)
        argv = self.command("lab", python_module("testbed.lab.traffic.generator"))
        # The sandbox may not see the user's file. The generator has opened this one when Playback returns.
        with tempfile.NamedTemporaryFile(dir=self.home.logs.parent, suffix=".pcap") as copy:
            recording = prepare(Path(capture), copy, lab_mtu(scenario))
            return Playback(argv, recording_order(scenario, self.scale, chain, recording, duration))

    def start_capture(
        self, chain: str, out: IO[bytes], after: str | None = None, count: int | None = None
    ) -> Capture:
        """Write a chain's packets to an open file as a pcap: at its source, or behind one of its VNFs."""
        argv = self.command("lab", python_module("testbed.lab.traffic.sniffer"))
        return Capture(argv, self.capture_order(chain, after, count), out)

    def capture_order(self, chain: str, after: str | None, count: int | None = None) -> CaptureOrder:
        described, status = _chain_named(chain, self.scenario()), self.client.status().chains.get(chain)
        return capture_order(described, status.number if status else None, after, count)

    def _note_traffic(self, seconds: float, seed: int | None) -> None:
        with contextlib.suppress(OSError), self.home.traffic_file.open("a") as file:
            print(json.dumps({"time": time.time(), "seconds": seconds, "seed": seed}), file=file)

    def export(self, folder: str | Path) -> None:
        """Save the run so far, as `headroom export` does."""
        from testbed.export.files import export_run

        export_run(self.home, Path(folder))

    def down(self) -> None:
        """Safe to call on a lab that is gone, or was killed."""
        if not is_lab(self.home):
            raise InputError(f'"{self.home.name}" is a site that `headroom run` drives, not a lab.')
        with contextlib.ExitStack() as stack:
            # The first process gives up its claim at once, but ends only after all the others have.
            first: list[int] = []
            with contextlib.suppress(UnfitError, ProcessLookupError):
                if pid := control.supervisor_pid(self.home):  # 0 when it is outside the caller's view
                    first.append(pidfd.of_process(pid))
                    stack.callback(os.close, first[0])
                    pidfd.kill(first[0])
            if self._sandbox:
                self._sandbox.kill()
            deadline = time.monotonic() + 30
            while True:
                remove_cgroups(cgroup_of(self.home))  # also thaws a paused container, so that it can die
                if not self.home.running and select.select(first, [], [], 0)[0] == first:
                    break
                if time.monotonic() > deadline:
                    raise UnfitError(f'The lab "{self.home.name}" does not end. Is it still starting?')
                time.sleep(0.05)
        if self._sandbox:
            self._sandbox.communicate()
            self._sandbox = None
        self.home.remove()


def _chain_named(name: str, scenario: Scenario) -> Chain:
    if name not in scenario.chains:
        raise InputError(f'There is no chain "{name[:100]}".{suggestion(name, scenario.chains)}')
    return scenario.chains[name]


def _portable(options: LabOptions, home: StateDirectory) -> LabOptions:
    """The daemon is another process, in another working directory."""
    algorithm = PLANNERS.portable(options.algorithm, home.private)
    return replace(options, algorithm=algorithm, policy=POLICIES.portable(options.policy, home.private))
