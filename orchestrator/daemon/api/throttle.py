"""Keeps requests without the token from taking the time that repairs need."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from fastapi import Response
from fastapi.responses import JSONResponse

MOST_WAITING = 128


class Throttle:
    """One request at a time, and then a rest as long as the processor time that it took."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def admit(self, answer: Callable[[], Awaitable[Response]]) -> Response:
        if self._waiting >= MOST_WAITING:
            return JSONResponse({"detail": f"The limit of {MOST_WAITING} waiting requests is reached."}, 429)
        self._waiting += 1
        try:
            await self._turn.acquire()
        finally:
            self._waiting -= 1
        started = time.thread_time()
        try:
            return await answer()
        finally:
            asyncio.get_running_loop().call_later(time.thread_time() - started, self._turn.release)
