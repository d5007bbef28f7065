"""An event loop that never waits: its clock jumps to the next thing that is due."""

import asyncio
import selectors


class _Selector(selectors.SelectSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "Everything waits, and nothing has a limit."
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._clock = _Selector()
        self.threads = []
        self.duration_of = lambda call, arguments: 0.001
        super().__init__(self._clock)

    def time(self):
        return self._clock.now

    def call_soon_threadsafe(self, *arguments, **options):
        return self.call_soon(*arguments, **options)

    def run_in_executor(self, executor, call, *arguments):
        """Like a thread, the call takes effect even if nobody waits for it any more."""
        future = self.create_future()

        def finish():
            try:
                result, settle = call(*arguments), future.set_result
            except Exception as error:
                result, settle = error, future.set_exception
            if not future.done():
                settle(result)

        self.threads.append(self.call_later(self.duration_of(call, arguments), finish))
        return future
