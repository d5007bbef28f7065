"""Requests to a lab's supervisor: one JSON line each way, on a socket that only the owner can reach."""

import contextlib
import json
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.daemon.state.directory import Home, short_path
from orchestrator.model.errors import UnfitError


def socket_file(home: Home) -> Path:
    return home.private / "supervisor.sock"


@contextlib.contextmanager
def _connection(home: Home) -> Iterator[socket.socket]:
    try:
        with socket.socket(socket.AF_UNIX) as connection, short_path(socket_file(home)) as path:
            connection.settimeout(600)
            connection.connect(path)
            yield connection
    except PermissionError:
        raise UnfitError(f'The lab "{home.name}" belongs to root. Try again with sudo.') from None
    except (OSError, ValueError):
        raise UnfitError(f'"{home.name}" is not a running lab.') from None


def ask(home: Home, verb: str, **arguments: Any) -> Any:
    with _connection(home) as connection:
        connection.sendall(json.dumps({"verb": verb, **arguments}).encode() + b"\n")
        answer = json.loads(connection.makefile("rb").readline())
    if "error" in answer:
        raise UnfitError(answer["error"])
    return answer["result"]


def supervisor_pid(home: Home) -> int:
    """As the caller sees it. It comes from the kernel, so it cannot be stale."""
    with _connection(home) as connection:
        pid: int = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
    return pid
