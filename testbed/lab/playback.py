"""A generator that is running in a lab."""

import contextlib
import json
import subprocess
from collections.abc import Callable, Sequence

from orchestrator.model.errors import UnfitError
from testbed.lab.order import TrafficReport

Progress = Callable[[float, int, int], None]  # seconds elapsed, packets sent, packets received


class Playback:
    """Returns once the first packets are on their way."""

    def __init__(self, argv: Sequence[str], order: str) -> None:
        pipe = subprocess.PIPE
        # In a group of its own, so that Ctrl-C reaches only the caller, who can still collect the report.
        self._process = subprocess.Popen(
            argv, stdin=pipe, stdout=pipe, stderr=pipe, text=True, process_group=0
        )
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self._input, self._output = self._process.stdin, self._process.stdout
        self._errors = self._process.stderr
        self.seconds: float = json.loads(order)["end"]
        self._input.write(order + "\n")
        self._input.flush()
        self._output.readline()

    def wait(self, progress: Progress | None = None) -> TrafficReport:
        for line in self._output:
            message = json.loads(line)
            if "chains" in message:
                with self._process:
                    return TrafficReport.model_validate(message)
            if progress:
                progress(message["elapsed"], message["sent"], message["received"])
        with self._process:
            cause = self._errors.read().strip().splitlines()[-1:] or ["the lab has ended"]
        raise UnfitError(f"The traffic stopped early: {cause[0]}.")

    def finish(self, progress: Progress | None = None) -> TrafficReport:
        """Like `wait`, and Ctrl-C stops the traffic too."""
        try:
            return self.wait(progress)
        except KeyboardInterrupt:
            with contextlib.suppress(UnfitError):
                self.stop()
            raise

    def stop(self) -> TrafficReport:
        """Send no more, and wait for what is on its way."""
        self._input.close()
        return self.wait()
