"""The docs' commands run, and their links and tables are true."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from headroom.cli.main import VERBS
from tests.lab.helpers import headroom
from tests.length import length

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
SHORTENED = {
    "--duration 45": "--duration 18",
    "headroom replay": "sed -i '60,$d' next.csv; headroom replay",
    "headroom demo --simulate": "headroom demo --simulate --duration 30",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (TOP / page).read_text(), re.MULTILINE | re.DOTALL)


def run_commands(page, folder):
    """What each line of the `sh` blocks printed, but for those that install."""
    printed, path = {}, {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    try:
        for line in (each for each in lines if not re.match(r"make |git |pip |python3 |\. ", each)):
            command = line
            for long, short in length(SHORTENED, {}).items():
                command = command.replace(long, short)
            done = subprocess.run(
                command, shell=True, cwd=folder, env=os.environ | path, capture_output=True, text=True
            )
            expected = re.search(r"# exits with (\d)", line)
            assert done.returncode == (int(expected[1]) if expected else 0), line + done.stdout + done.stderr
            printed[line.partition("  #")[0].strip()] = done.stdout
    finally:
        headroom("lab", "down")
    return printed


@pytest.mark.lab
def test_the_tutorial_does_what_it_says(tmp_path):
    printed = run_commands("docs/tutorial.md", tmp_path)
    (table,) = re.findall(r"```\n(Server.*?)```", (TOP / "docs/tutorial.md").read_text(), re.DOTALL)
    assert table in printed["headroom plan lab.yaml"]
    assert printed["headroom events"].count("reprovision (envelope)") >= 1
    assert "has died" in printed["headroom events --last 3"]
    assert "shrink" in printed["headroom apply lab.yaml --dry-run"]
    assert {"plan.png", "fitted.yaml", "replay.png"} <= {each.name for each in tmp_path.iterdir()}


@pytest.mark.lab
def test_the_readmes_commands_run(tmp_path):
    assert len(run_commands("README.md", tmp_path)) >= 4


def test_the_tutorial_for_plugins_runs_and_shows_the_bundled_examples(tmp_path):
    printed = list(run_commands("docs/your-algorithm.md", tmp_path).values())
    assert "Against auto" in printed[2] and "Against vpa" in printed[-1]
    shown = blocks("docs/your-algorithm.md", "python")[:2]
    assert shown == [(tmp_path / name).read_text() for name in ("first_fit.py", "recent_peak.py")]


def test_the_python_example_runs(tmp_path):
    argv = [sys.executable, "-c", blocks("docs/api.md", "python")[0]]
    assert subprocess.check_output(argv, cwd=tmp_path, text=True).startswith(("optimal", "feasible"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page_and_the_reference_every_verb():
    readme, reference = PAGES[0].read_text(), (TOP / "docs/commands.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [verb for group in VERBS.values() for verb in group if f"`headroom {verb}" not in reference] == []
