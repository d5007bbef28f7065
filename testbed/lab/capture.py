"""A capture that is running in a lab."""

import contextlib
import subprocess
from collections.abc import Sequence
from typing import IO

from orchestrator.model.chain import Chain
from orchestrator.model.errors import InputError, UnfitError, suggestion
from testbed.lab.network.naming import terminals
from testbed.lab.order import CaptureOrder, CaptureReport


def capture_order(chain: Chain, number: int | None, after: str | None, count: int | None) -> CaptureOrder:
    source, sink = terminals(chain)
    if after is None:
        return CaptureOrder(port=source.port, count=count)
    vnfs = [stop.vnf for stop in chain.stops]
    if after not in vnfs and f"{after}.{chain.name}" in vnfs:  # a proxy's copy for this chain
        after = f"{after}.{chain.name}"
    if after not in vnfs:
        raise InputError(f'Chain "{chain.name}" has no VNF "{after[:100]}".{suggestion(after, vnfs)}')
    if number is None:
        raise UnfitError(f'Chain "{chain.name}" is not deployed. See `headroom status`.')
    # At a VNF's out port, packets and replies alike still have the tag of the hop that leads to that VNF.
    hops = {
        index: (source if hop.reply else sink).mac
        for index, hop in enumerate(chain.hops)
        if hop.target is not None and vnfs[hop.target] == after
    }
    return CaptureOrder(chain=number, hops=hops, sink_mac=sink.mac, count=count)


class Capture:
    """Returns once it is listening."""

    def __init__(self, argv: Sequence[str], order: CaptureOrder, out: IO[bytes]) -> None:
        pipe = subprocess.PIPE
        # In a group of its own, so that Ctrl-C reaches only the caller, and the file ends on a whole packet.
        self._process = subprocess.Popen(
            argv, stdin=pipe, stdout=out, stderr=pipe, text=True, process_group=0
        )
        assert self._process.stdin and self._process.stderr
        self._input, self._messages = self._process.stdin, self._process.stderr
        with contextlib.suppress(BrokenPipeError):
            print(order.model_dump_json(), file=self._input, flush=True)
        self._said = self._messages.readline()

    def has_ended(self, within: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(within)
        return self._process.returncode is not None

    def stop(self) -> CaptureReport:
        with self._process:
            with contextlib.suppress(BrokenPipeError):
                self._input.close()
            said = (self._said + self._messages.read()).strip().splitlines() or ["the lab has ended"]
        if self._process.returncode:
            raise UnfitError(f"The capture stopped early: {said[-1]}.")
        return CaptureReport.model_validate_json(said[-1])
