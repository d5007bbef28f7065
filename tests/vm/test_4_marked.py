"""The suite's tests that are marked `vm` or `vm_only`, run in the guest."""

import re

import pytest

from tests.debian import ROOT

MARKED = "vm or vm_only"
# Found by their text, because importing every test module would take minutes there.
FILES = [file for file in sorted(ROOT.glob("tests/*/test_*.py")) if re.search(r"mark\.vm", file.read_text())]


@pytest.mark.parametrize("file", [str(file.relative_to(ROOT)) for file in FILES])
def test_in_the_guest(guest, file):
    pytest_there = f"sudo HEADROOM_IN_VM=1 .venv/bin/pytest -p no:cacheprovider --timeout=1800 -m '{MARKED}'"
    done = guest.attempt(f"{pytest_there} -p no:hypothesispytest -v --tb=short {file}", seconds=3600)
    print(done.stdout, done.stderr)
    assert done.code == 0
