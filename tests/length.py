"""Long tests run shortened, except under `make soak`."""

import os

SOAK = os.environ.get("HEADROOM_SOAK") == "1"
IN_VM = os.environ.get("HEADROOM_IN_VM") == "1"  # in the guest of `make test-vm`


def length(short, full):
    return full if SOAK else short
