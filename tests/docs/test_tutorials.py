"""Every command of every tutorial runs, and does what the text says."""

import re
import subprocess
import sys

import pytest

from tests.docs.pages import TOP, blocks, run_commands

FIRST_STEPS, YOUR_ALGORITHM = "docs/tutorial.md", "docs/your-algorithm.md"
FOR_A_CLASS = "docs/class.md"


def test_no_tutorial_is_left_out_here():
    (table,) = re.findall(r"^\| Tutorials.*?\n\n", (TOP / "README.md").read_text(), re.MULTILINE | re.DOTALL)
    assert re.findall(r"\]\((.*?)\)", table) == [FIRST_STEPS, YOUR_ALGORITHM, FOR_A_CLASS]


@pytest.mark.lab
def test_the_first_tutorial_does_what_it_says(tmp_path):
    printed = run_commands(FIRST_STEPS, tmp_path)
    (table,) = re.findall(r"```\n(Server.*?)```", (TOP / FIRST_STEPS).read_text(), re.DOTALL)
    assert table in printed["headroom plan lab.yaml"]
    assert printed["headroom events"].count("reprovision (envelope)") >= 1
    assert "has died" in printed["headroom events --last 3"]
    assert "shrink" in printed["headroom apply lab.yaml --dry-run"]
    assert {"plan.png", "fitted.yaml", "replay.png"} <= {each.name for each in tmp_path.iterdir()}


def test_the_tutorial_for_plugins_shows_the_bundled_examples():
    bundled = [(TOP / "examples/plugins" / name).read_text() for name in ("first_fit.py", "recent_peak.py")]
    assert blocks(YOUR_ALGORITHM, "python")[:2] == bundled


@pytest.mark.lab
@pytest.mark.soak
def test_the_tutorial_for_plugins_runs(tmp_path):
    printed = run_commands(YOUR_ALGORITHM, tmp_path)
    planners, policies = (text for line, text in printed.items() if line.startswith("headroom compare"))
    assert "Against auto" in planners and "Against vpa" in policies
    assert "first_fit.py" in (tmp_path / "run/run.json").read_text()
    assert {"report.html", "samples.csv"} <= {each.name for each in (tmp_path / "run").iterdir()}


@pytest.mark.lab
def test_the_tutorial_for_a_class_finds_each_fault_and_its_application_connects_its_hosts(tmp_path):
    printed = run_commands(FOR_A_CLASS, tmp_path)
    endings = [text.splitlines()[-1] for line, text in printed.items() if "traceflow" in line]
    wanted = [
        "Delivered to web.sink",
        "Delivered to web.source",
        "Dropped by fw on srv",
        "Dropped at agg1: it has no rule",
        "Dropped at agg1: it cannot send it to tor1, since the link is down",
    ]
    assert [ending[: len(start)] for ending, start in zip(endings, wanted, strict=True)] == wanted
    counted = re.findall(
        r" (\d+) +[\d,]+  Counts the packets of web", printed["headroom flows core1 --chain web"]
    )
    assert max(map(int, counted)) >= 3
    assert printed["headroom flows agg1"].count("Not Headroom's") == 3


def test_the_python_example_runs(tmp_path):
    argv = [sys.executable, "-c", blocks("docs/api.md", "python")[0]]
    assert subprocess.check_output(argv, cwd=tmp_path, text=True).startswith(("optimal", "feasible"))
