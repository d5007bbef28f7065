"""Answers each line of JSON on standard input with another, and ends the process when its input does."""

import binascii
import contextlib
import json
import os
import sys
import threading
import zlib
from collections.abc import Callable, Mapping
from typing import Any


class RefusalError(Exception):
    """A failure in words for the user."""


def as_text(data: bytes) -> str:
    return binascii.b2a_base64(zlib.compress(data, 1), newline=False).decode()


def from_text(text: str) -> bytes:
    return zlib.decompress(binascii.a2b_base64(text))


def answer_calls(
    verbs: Mapping[str, Callable[..., Any]], at_exit: Callable[[], object] = lambda: None
) -> None:
    writing = threading.Lock()

    def serve(call: dict[str, Any]) -> None:
        try:
            answer = {"result": verbs[call["verb"]](**call["arguments"])}
        except (RefusalError, OSError) as error:
            answer = {"error": str(error)}
        except Exception as error:  # the caller must hear of it, whatever it is
            answer = {"error": repr(error)}
        with writing:
            print(json.dumps({"id": call["id"], **answer}), flush=True)

    for line in sys.stdin.buffer:
        with contextlib.suppress(ValueError):  # a caller that was killed may have left half a line
            threading.Thread(target=serve, args=(json.loads(line),), daemon=True).start()
    try:
        at_exit()
    finally:
        os._exit(0)
