"""Long tests run shortened, except under `make soak`."""

import os

SOAK = os.environ.get("HEADROOM_SOAK") == "1"
IN_VM = os.environ.get("HEADROOM_IN_VM") == "1"  # in the guest of `make test-vm`
THINNING = 4 if IN_VM else 1  # an emulated guest carries few packets, so tests send less often


def length(short, full):
    return full if SOAK else short
