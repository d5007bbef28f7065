"""`headroom-agent SITE OVSDB`: answers a line of JSON with another, and ends when its input does."""

import json
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from vnfs.agent import host
from vnfs.agent.ovsdb import Database, WiringError
from vnfs.agent.wiring import Wiring


def main() -> None:
    site, ovsdb = sys.argv[1:]
    wiring = Wiring(Database(ovsdb), site)
    verbs: dict[str, Callable[..., Any]] = {
        "describe": host.describe,
        "owners": wiring.owners,
        "wire": wiring.wire,
        "unwire": wiring.unwire,
        "await_listening": wiring.await_listening,
    }
    writing = threading.Lock()

    def serve(call: dict[str, Any]) -> None:
        try:
            answer = {"result": verbs[call["verb"]](**call["arguments"])}
        except (WiringError, OSError) as error:
            answer = {"error": str(error)}
        except Exception as error:  # the caller must hear of it, whatever it is
            answer = {"error": repr(error)}
        with writing:
            print(json.dumps({"id": call["id"], **answer}), flush=True)

    for line in sys.stdin.buffer:
        threading.Thread(target=serve, args=(json.loads(line),), daemon=True).start()
    os._exit(0)
