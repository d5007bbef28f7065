"""Long tests run shortened, except under `make soak`."""

import os

SOAK = os.environ.get("HEADROOM_SOAK") == "1"


def length(short, full):
    return full if SOAK else short
