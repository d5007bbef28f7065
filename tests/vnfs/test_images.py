import os
import subprocess

import pytest

from vnfs.image import Image
from vnfs.programs import programs_image


def run_in(image, folder, *argv):
    subprocess.run(["tar", "--extract", "--file=-"], input=image.tar(), cwd=folder, check=True)

    def enter():
        os.chroot(folder)
        os.chdir("/")

    return subprocess.run(argv, preexec_fn=enter, capture_output=True, text=True, input="", env={})


@pytest.mark.lab
def test_the_bundled_image_holds_all_that_its_programs_load(tmp_path):
    done = run_in(Image(), tmp_path, "/usr/bin/headroom-meter")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.lab
def test_an_image_of_programs_runs_them_and_holds_no_others(tmp_path):
    assert (
        run_in(programs_image(("sh", "ls")), tmp_path, "/bin/sh", "-c", "/bin/ls /bin").stdout == "ls\nsh\n"
    )


def test_a_program_that_is_absent_or_a_script_is_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "wrapper").write_text("#!/bin/sh\n")
    (tmp_path / "wrapper").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(OSError, match='"wrapper" is a script'):
        programs_image(("wrapper",))
    with pytest.raises(OSError, match='"no-such-program" is not installed'):
        programs_image(("no-such-program",))
