"""The workstation, running in QEMU with no network. Nothing that it writes reaches the cached disk."""

import base64
import contextlib
import json
import os
import secrets
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from tests.vm.image import CHECKOUT, USER

QEMU = ("qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none", "-smp", "2", "-m", "4G")
KVM = ("-accel", "kvm", "-cpu", "host")
# With a thread for each CPU, QEMU 7.2 may run a stale copy of code that the kernel has patched, which panics.
EMULATION = ("-accel", "tcg,thread=single", "-cpu", "Nehalem")  # the oldest that NumPy runs on
FOR_SPEED = "mitigations=off norandmaps"  # at random addresses, QEMU translates each program anew
SLOWDOWN = 8
FOR_A_SLOW_CLOCK = "no_timer_check"  # or the kernel panics at boot when its timer's first ticks come late
SHARED = "/mnt/host"
BOOT_SECONDS = 900


@dataclass(frozen=True)
class Outcome:
    code: int
    stdout: str
    stderr: str


def accelerator_for_this_machine():
    """Inside a virtual machine, /dev/kvm may open and yet hang the guest, so there it has to be asked for."""
    nested = "hypervisor" in Path("/proc/cpuinfo").read_text().split()
    usual = "kvm" if os.access("/dev/kvm", os.R_OK | os.W_OK) and not nested else "emulation"
    choice, accelerators = os.environ.get("HEADROOM_VM", usual), {"kvm": KVM, "emulation": EMULATION}
    assert choice in accelerators, f"HEADROOM_VM is {choice!r}. Give kvm or emulation."
    return accelerators[choice]


def slow_clock():
    """An emulated machine misses everyone's timeouts. With slower clocks, it seems faster to itself."""
    library = subprocess.check_output(["faketime", "-m", "now", "printenv", "LD_PRELOAD"], text=True).strip()
    return "env", f"LD_PRELOAD={library}", f"FAKETIME=+0 x{1 / SLOWDOWN}"


class Guest:
    def __init__(self, folder):
        self.shared, self.console, self._agent = folder / "shared", folder / "console.log", folder / "agent"

    @contextlib.contextmanager
    def switched_on(self, kernel, initrd, disk, accelerator):
        options = {
            "-kernel": kernel,
            "-initrd": initrd,
            "-append": f"root=/dev/vda rw console=ttyS0 quiet {FOR_SPEED} {FOR_A_SLOW_CLOCK}",
            "-drive": f"file={disk},format=raw,if=virtio,snapshot=on",
            "-virtfs": f"local,path={self.shared},mount_tag=host,security_model=none",
            "-serial": f"file:{self.console}",
            "-chardev": f"socket,id=agent,path={self._agent},server=on,wait=off",
        }
        argv = [
            "setpriv",
            "--pdeathsig=KILL",
            *(() if accelerator == KVM else slow_clock()),
            *QEMU,
            *accelerator,
        ]
        argv += [word for option in options.items() for word in option]
        for device in (
            "pvpanic-pci",  # QEMU ends when the guest's kernel panics
            "virtio-rng",
            "virtio-serial",
            "virtserialport,chardev=agent,name=org.qemu.guest_agent.0",
        ):
            argv += ["-device", device]
        with subprocess.Popen(argv, stdin=subprocess.DEVNULL) as self._qemu:
            try:
                self._await_boot(None)
                yield self
            finally:
                self._qemu.kill()

    def attempt(self, script, seconds=900, login=False):
        """Run a script as the user, in the checkout. A login session costs seconds under emulation."""
        script = f"cd {CHECKOUT}; PATH=$PWD/.venv/bin:/usr/bin; set -e -o pipefail\n{script}"
        try:
            return self._execute(["runuser", *["--login"] * login, USER, "--command", script], seconds)
        except OSError as error:
            error.add_note(f"The guest's console:\n{self._console_tail()}")
            raise

    def run(self, script, seconds=900, login=False):
        done = self.attempt(script, seconds, login)
        assert done.code == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    def reboot(self):
        earlier = self._boot_id()
        self._call("guest-exec", path="systemctl", arg=["reboot"])
        self._await_boot(earlier)

    def _boot_id(self):
        return self._execute(["cat", "/proc/sys/kernel/random/boot_id"], 30).stdout

    def _await_boot(self, earlier):
        deadline = time.monotonic() + BOOT_SECONDS
        while time.monotonic() < deadline and not self._has_crashed():
            with contextlib.suppress(OSError, AssertionError):
                if self._boot_id() not in (earlier, ""):
                    self._execute(["systemctl", "is-system-running", "--wait"], BOOT_SECONDS)
                    return
            time.sleep(1)
        raise AssertionError(f"The guest did not boot:\n{self._console_tail()}")

    def _has_crashed(self):
        """A panic early in the boot comes before the driver that would end QEMU."""
        has_panicked = self.console.exists() and "Kernel panic" in self._console_tail()
        return has_panicked or self._qemu.poll() is not None

    def _console_tail(self):
        return self.console.read_text(errors="replace")[-6000:]

    def _execute(self, argv, seconds):
        deadline, pause = time.monotonic() + seconds, 0.3
        started = self._call("guest-exec", seconds, path=argv[0], arg=argv[1:], **{"capture-output": True})
        while not (status := self._call("guest-exec-status", seconds, **started))["exited"]:
            assert time.monotonic() < deadline, f"Waited {seconds} s for: {argv[-1]}"
            time.sleep(pause := min(3.0, pause * 1.5))
        streams = (base64.b64decode(status.get(f"{name}-data", "")) for name in ("out", "err"))
        return Outcome(status.get("exitcode", -1), *(each.decode(errors="replace") for each in streams))

    def _call(self, verb, seconds=60, **arguments):
        """One request to QEMU's guest agent, which may still answer an earlier one that timed out."""
        request = {"execute": verb, "arguments": arguments, "id": secrets.token_hex(4)}
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(seconds)
            connection.connect(str(self._agent))
            connection.sendall(b"\xff" + json.dumps(request).encode())  # that byte resets the agent's parser
            for line in connection.makefile("rb"):
                if request["id"].encode() in line:
                    answer = json.loads(line)
                    assert "return" in answer, answer
                    return answer["return"]
        raise ConnectionError("QEMU has ended")
