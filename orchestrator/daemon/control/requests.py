"""Users' changes, waiting for their turn and their answer."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from orchestrator.daemon.state.event_log import EventLog
from orchestrator.daemon.views import ApplyResult
from orchestrator.model.errors import UnfitError
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario

MOST_REQUESTS, MOST_INTERRUPTIONS, LONGEST_REQUEST = 16, 3, 700.0


class PreemptedError(Exception):
    """A fault has come first."""


@dataclass
class Request:
    edit: Callable[[Scenario], Scenario]
    message: str
    dry_run: bool
    plan: Plan | None
    interruptions: int = 0
    answer: asyncio.Future[ApplyResult] = field(default_factory=asyncio.Future)  # cancelled when given up


class RequestQueue:
    def __init__(self, event_log: EventLog, wake: Callable[[], None]) -> None:
        self._event_log, self._wake = event_log, wake
        self._waiting: deque[Request] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    async def ask(self, request: Request) -> ApplyResult:
        if len(self._waiting) >= MOST_REQUESTS:
            raise UnfitError(f"The limit of {MOST_REQUESTS} waiting changes is reached.")
        self._waiting.append(request)
        self._wake()
        try:
            return await asyncio.wait_for(request.answer, LONGEST_REQUEST)
        except TimeoutError:
            raise self._refusal(f"The change was given up after {LONGEST_REQUEST:g} s.") from None

    async def serve(self, work: Callable[[Request], Awaitable[ApplyResult]]) -> None:
        """Answer the first. If a fault interrupts it, it stays the first."""
        request, answer = self._waiting[0], self._waiting[0].answer
        try:
            if request.interruptions >= MOST_INTERRUPTIONS:
                raise self._refusal(
                    f"Faults interrupted this {MOST_INTERRUPTIONS} times. Try again when they stop."
                )
            if not answer.done():
                result = await work(request)
                if not answer.done():
                    answer.set_result(result)
        except PreemptedError:
            request.interruptions += 1
            if not answer.done():
                what = "dry run" if request.dry_run else "change"
                message = f"The {what} waits for a failover, and is then planned again."
                self._event_log.record("fault", "interruption", message)
            raise
        except Exception as error:
            if not answer.done():
                answer.set_exception(error)
        self._waiting.popleft()

    def _refusal(self, message: str) -> UnfitError:
        self._event_log.record("refusal", "apply", message)
        return UnfitError(message)
