"""Answers each line of JSON on standard input with another, and ends the process when its input does."""

import json
import os
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any


class RefusalError(Exception):
    """A failure in words for the user."""


def answer_calls(verbs: Mapping[str, Callable[..., Any]]) -> None:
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
        threading.Thread(target=serve, args=(json.loads(line),), daemon=True).start()
    os._exit(0)
