import os
import subprocess
import sys

import pytest

from headroom.cli.main import VERBS
from tests.lab.helpers import headroom

EVERY_VERB = [verb for group in VERBS.values() for verb in group]


def test_help_lists_every_verb_and_imports_nothing_heavy():
    argv = [sys.executable, "-X", "importtime", "-m", "headroom", "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "pydantic", "rich", "httpx", "yaml"}
    assert set(EVERY_VERB) <= set(done.stdout.split())


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("la", "lab"), ("lab up --algorithm xs", "xsodl"), ("lab up mini", "minimal"), ("plan mini", "minimal")],
)
def test_bash_completes_verbs_choices_and_examples(typed, offered, tmp_path):
    script = f"""
        eval "$(headroom completion bash)"
        COMP_WORDS=(headroom {typed}) COMP_CWORD={len(typed.split())}
        _headroom_completion headroom; echo "${{COMPREPLY[@]}}"
    """
    path = {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], capture_output=True, cwd=tmp_path, env=os.environ | path)
    assert done.stdout.decode().split() == [offered]


def test_an_unknown_example_gets_a_suggestion():
    refused = headroom("examples", "smal")
    assert (refused.returncode, 'Did you mean "small"?' in refused.stderr) == (2, True)
