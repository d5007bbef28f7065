"""Holds a network namespace open, so that a user's VNF finds its interfaces there when it starts."""

import os
import signal


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    while True:
        signal.pause()
