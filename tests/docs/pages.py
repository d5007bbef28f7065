"""The manual's pages, and a reader who types their commands."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.lab.helpers import headroom
from tests.length import length

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
SHORTENED = {
    "--duration 45": "--duration 18",
    "--duration 60": "--duration 4",
    "headroom replay": "sed -i '60,$d' next.csv; headroom replay",
    "headroom demo --simulate": "headroom demo --simulate --duration 30",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (TOP / page).read_text(), re.MULTILINE | re.DOTALL)


def typed(line, folder, venv=sys.prefix):
    """What a line prints in a shell with this virtual environment active."""
    environment = os.environ | {"PATH": f"{venv}/bin:{os.environ['PATH']}", "PYTHONPATH": ""}
    done = subprocess.run(line, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
    expected = re.search(r"# exits with (\d)", line)
    assert done.returncode == (int(expected[1]) if expected else 0), line + done.stdout + done.stderr
    return done.stdout


def run_commands(page, folder, venv=sys.prefix):
    """What each line of the `sh` blocks printed, but for those that install."""
    printed = {}
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    try:
        for line in (each for each in lines if not re.match(r"make |git |pip |python3 |\. ", each)):
            command = line
            for long, short in length(SHORTENED, {}).items():
                command = command.replace(long, short)
            printed[line.partition("  #")[0].strip()] = typed(command, folder, venv)
    finally:
        headroom("lab", "down")
    return printed
