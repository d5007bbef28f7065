import shutil
import tempfile
from pathlib import Path

import pytest

from tests.debian import ROOT, copy_checkout
from tests.vm import image, workstation
from tests.vm.guest import KVM, SHARED, Guest, accelerator_for_this_machine

# The image's .venv has the locked libraries and leads to the checkout. Emulated, pip is slow to see it.
SKIP_PIP = "cat pyproject.toml requirements.lock | cksum >.venv/.ready-test"
# Emulated, compiling the search would take many minutes, so the guest gets this machine's code.
COMPILED = "orchestrator/planners/algorithms/search/native/__pycache__"


@pytest.fixture(scope="session")
def stock():
    """The workstation with a fresh copy of the checkout, before `make setup`."""
    accelerator = accelerator_for_this_machine()
    kernel, initrd, disk = image.disk()
    print("Booting", "with KVM" if accelerator == KVM else "under emulation (HEADROOM_VM=kvm asks for KVM)")
    folder = Path(tempfile.mkdtemp(prefix="headroom-vm-"))  # short enough for a socket's path
    try:
        copy_checkout(folder / "checkout")
        if accelerator != KVM:
            (folder / "checkout" / COMPILED).mkdir()
            for built in (ROOT / COMPILED).glob("search-*.o"):
                shutil.copy(built, folder / "checkout" / COMPILED)
        shutil.make_archive((guest := Guest(folder)).shared / "checkout", "tar", folder / "checkout")
        with guest.switched_on(kernel, initrd, disk, accelerator):
            guest.run(f"tar --extract --file={SHARED}/checkout.tar\n{workstation.OWN_THINGS}")
            if accelerator != KVM:
                guest.run(SKIP_PIP)
            yield guest
    finally:
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def setup_changes(stock):
    before = workstation.inventory(stock)
    print(stock.run("make setup", seconds=1800, login=True))
    # Root leaves no bytecode under `make`, and compiling at every start is slow under emulation.
    stock.run("python -m compileall -q controller headroom monitoring orchestrator testbed vnfs")
    return workstation.changes(before, workstation.inventory(stock))


@pytest.fixture(scope="module")
def guest(stock, setup_changes):
    return stock


def pytest_runtest_logreport(report):
    """A run is long, so tell of a failure at once."""
    if report.failed:
        print(report.longreprtext, flush=True)
