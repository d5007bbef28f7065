"""Python sees Ctrl-C only between its own instructions, so a solver runs beside the thread that waits."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


def run_until_interrupted(work: Callable[[], object], stop: Callable[[], object]) -> bool:
    """Run `work`, and call `stop` on Ctrl-C. True if that happened."""
    interrupted = False
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(work)
        while not job.done():
            try:
                if interrupted:
                    stop()
                wait([job], timeout=0.05)
            except KeyboardInterrupt:
                interrupted = True
        job.result()
    return interrupted
