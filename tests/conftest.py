import os
import signal

import pytest

from tests.length import SOAK


def pytest_collection_modifyitems(config, items):
    if not SOAK:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("soak")])
        items[:] = [item for item in items if not item.get_closest_marker("soak")]


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored, and every child would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def private_state(tmp_path_factory):
    """No test sees, or can end, a lab of the user's own."""
    os.environ["HEADROOM_HOME"] = str(tmp_path_factory.mktemp("state"))
    os.environ.pop("HEADROOM_LAB", None)
