"""Which containers or pods of one host are being worked on, so that no two threads change the same one."""

import contextlib
import threading
from collections.abc import Callable, Iterator


class Claims:
    """Shares its owner's lock, so that the owner can read it together with the rest of its state."""

    def __init__(self, state: threading.Condition, released: Callable[[str], None]) -> None:
        self._state = state
        self._released = released  # called with the lock held
        self._names: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names)

    @contextlib.contextmanager
    def hold(self, name: str) -> Iterator[None]:
        """Waits until no other thread holds the name."""
        with self._state:
            self._state.wait_for(lambda: name not in self._names)
            self._names.add(name)
        try:
            yield
        finally:
            with self._state:
                self._names.remove(name)
                self._released(name)
                self._state.notify_all()

    @contextlib.contextmanager
    def hold_if_free(self, name: str) -> Iterator[bool]:
        """Never waits. Yields whether the name is now held."""
        with contextlib.ExitStack() as stack:
            with self._state:
                is_free = name not in self._names
                if is_free:
                    stack.enter_context(self.hold(name))
            yield is_free
