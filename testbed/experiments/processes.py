"""Trials on this machine, one process per core.

The standard pools let a running task finish after Ctrl-C, and their workers outlive a killed parent.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from orchestrator.model.errors import UnfitError
from testbed.experiments.trial import Outcome, Trial, run_trial


def run_here(trials: Sequence[Trial], workers: int) -> Generator[tuple[Trial, Outcome], None, None]:
    """Outcomes as they come. Closing the generator ends the workers at once."""
    waiting = list(reversed(trials))
    processes: list[BaseProcess] = []
    busy: dict[Connection, Trial] = {}

    def hand_out(pipe: Connection) -> None:
        if waiting:
            busy[pipe] = waiting.pop()
            pipe.send(busy[pipe])

    try:
        for _ in range(min(workers, len(trials))):
            hand_out(_start(processes))
        while busy:
            ready = wait(list(busy))
            for pipe in [each for each in busy if each in ready]:
                yield busy.pop(pipe), pipe.recv()
                hand_out(pipe)
    except (EOFError, ConnectionError):
        raise UnfitError(
            "A worker process ended in the middle of a run. If memory ran out, lower --workers. "
            "The same command goes on from here."
        ) from None
    finally:
        for process in processes:
            process.kill()
            process.join()


def _start(processes: list[BaseProcess]) -> Connection:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    # Ctrl-C is for the parent to answer. A worker ignores it from its first instruction, by inheritance.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
        processes.append(process)
    finally:
        signal.signal(signal.SIGINT, handler)
    theirs.close()
    return ours


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows does not inherit it
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # every core has a worker already
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(run_trial(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
