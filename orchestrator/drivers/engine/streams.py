"""A connection to the standard streams of a container, or of a command in one."""

import contextlib
import socket
from collections.abc import Iterator
from typing import Any

STDOUT = 1


class Streams:
    def __init__(self, attached: Any) -> None:
        """`attached` is what the Docker client gives for an attachment."""
        self._response = attached._response  # once collected, it would close the socket
        self.socket: socket.socket = getattr(attached, "_sock", attached)
        self.socket.settimeout(None)

    def output(self) -> Iterator[tuple[bool, bytes]]:
        """Each piece, with whether it is of standard output."""
        with self.socket.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                yield header[0] == STDOUT, stream.read(int.from_bytes(header[4:], "big"))

    def hang_up(self, how: int = socket.SHUT_RDWR) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.socket, how)  # beneath any TLS, which a reader may be in

    def close(self) -> None:
        self.socket.close()
