"""OS-Ken reads and writes a connection from two threads, which OpenSSL does not allow at the same time."""

import select
import ssl
import threading
from typing import Any


class _TakingTurns(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        self._turn = threading.Lock()
        super().do_handshake(block)

    def recv(self, *arguments: Any, **options: Any) -> bytes:
        with self._turn:
            buffered = self.pending()
        if not buffered and self.fileno() >= 0:  # wait without holding up the writer
            waiting = select.poll()
            waiting.register(self, select.POLLIN)
            if not waiting.poll(1000):
                raise TimeoutError  # OS-Ken then asks again
        with self._turn:
            try:
                return super().recv(*arguments, **options)
            except ssl.SSLError:
                return b""  # or OS-Ken would retry a broken connection for ever

    def send(self, *arguments: Any, **options: Any) -> int:
        with self._turn:
            return super().send(*arguments, **options)


def share_connections_safely() -> None:
    """For the whole process, since OS-Ken makes its own context."""
    ssl.SSLContext.sslsocket_class = _TakingTurns
