"""Planning in a process of its own, at the lowest priority: it blocks no event and starves no switch."""

import asyncio
import contextlib
import os
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from orchestrator.daemon.children import python_module
from orchestrator.model.errors import HeadroomError, NoPlanError

Result = TypeVar("Result")
LONGEST_JOB = 300.0


class Worker:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._killed: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()

    async def call(self, job: Callable[..., Result], *arguments: Any) -> Result:
        async with self._turn:
            if self._process is None or self._process.returncode is not None:
                pipe = asyncio.subprocess.PIPE
                self._process = await asyncio.create_subprocess_exec(
                    *python_module(__name__), stdin=pipe, stdout=pipe, process_group=0
                )
            process = self._process
            assert process.stdin and process.stdout
            try:
                process.stdin.write(pickle.dumps((job, arguments)))
                async with asyncio.timeout(LONGEST_JOB):
                    size = int.from_bytes(await process.stdout.readexactly(8), "big")
                    answer: Result = pickle.loads(await process.stdout.readexactly(size))
            except (asyncio.IncompleteReadError, OSError):
                self.stop()
                raise NoPlanError(
                    "The planner's process ended or hung. The daemon's log may say why."
                ) from None
            except asyncio.CancelledError:
                self.stop()  # its answer would be taken for the next job's
                raise
        if isinstance(answer, HeadroomError):
            raise answer
        return answer

    def stop(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.kill()
            self._killed = self._process
        self._process = None

    async def close(self) -> None:
        """A process that outlived the event loop would end the program with a traceback."""
        self.stop()
        if self._killed:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._killed.wait(), 2)


def _serve() -> None:
    os.nice(19)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a solver may print
    jobs = os.fdopen(0, "rb")
    while jobs.peek(1):
        job, arguments = pickle.load(jobs)
        try:
            answer = pickle.dumps(job(*arguments))
        except HeadroomError as error:
            answer = pickle.dumps(error)
        answers.write(len(answer).to_bytes(8, "big") + answer)
        answers.flush()


if __name__ == "__main__":
    _serve()
