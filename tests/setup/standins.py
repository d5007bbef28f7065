"""A throwaway copy of this machine, with its real apt, dpkg and systemctl, and made-up packages."""

import hashlib
import subprocess

from tests.debian import ROOT

# The copy is an overlay in namespaces of its own, so all that is written to it ends with the command.
ENTER = """
folder=$1 checkout=$2
mkdir -p "$folder/layers"; mount -t tmpfs tmpfs "$folder/layers"; cd "$folder/layers"; mkdir upper work root
mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root
mount -t proc proc root/proc; mount --rbind /dev root/dev
for each in run srv opt usr/local etc/apt etc/systemd/system var/lib/apt var/lib/dpkg var/lib/systemd; do
    mount -t tmpfs tmpfs "root/$each"
done
cp -r "$folder/packages" "$checkout/scripts" "$checkout/Makefile" "$checkout/pyproject.toml" \
    "$checkout/requirements.lock" root/srv
exec chroot root env -i HOME=/srv PATH=/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin sh -ec "$3"
"""
EMPTY = """
rm -rf /usr/sbin/policy-rc.d /usr/libexec/docker /usr/lib/docker /snap /etc/init.d /etc/dpkg/dpkg.cfg.d
cd /usr/lib/systemd/system; rm -f docker.* containerd.* openvswitch-switch.* ovs-*
for each in /usr/bin /usr/sbin; do
    cd $each; rm -f docker* containerd* runc ovs-vswitchd chromium* google-chrome* python3*
done
mkdir -p /etc/apt/apt.conf.d /etc/apt/preferences.d /usr/local/bin /var/lib/dpkg/info /var/lib/dpkg/updates
touch /var/lib/dpkg/status
echo 'deb [trusted=yes] file:/srv/packages ./' >/etc/apt/sources.list
apt-get update -qq
cd /srv
for program in mnexec prometheus promtool iperf3 sshd haproxy conntrack nft tcpdump; do
    ln -s /bin/true /usr/local/bin/$program
done
mkdir -p .venv/bin; ln -s /bin/true .venv/bin/pip
"""
STATE = """
dpkg-query --show --showformat='${Package} ${db:Status-Status} ${Version}\\n'
find /etc/systemd/system -type l -printf '%f enabled\\n'
[ ! -e /usr/sbin/policy-rc.d ] || echo policy-rc.d present
"""
# What Debian's packaging helpers write for a service.
SWITCH_ON = """
deb-systemd-helper enable {unit}
/usr/sbin/policy-rc.d {unit} start 2>/dev/null || [ $? = 101 ] || ln -sf started /etc/systemd/system/started
"""


class Machine:
    def __init__(self, folder):
        self._folder = folder
        (folder / "packages").mkdir()
        (folder / "packages/Packages").touch()

    def offer(self, name, *files, version="1", listed=True, **fields):
        """A package of programs that do nothing, and services. Unless `listed`, apt does not know of it."""
        tree, archive = self._folder / f"{name}_{version}", self._folder / f"packages/{name}_{version}.deb"
        control = {"Package": name, "Version": version, "Architecture": "all", "Maintainer": "nobody"}
        control |= {key.replace("_", "-").title(): value for key, value in fields.items()}
        contents = {"DEBIAN/control": _stanza(control | {"Description": "a stand-in"})}
        contents["DEBIAN/postinst"] = "#!/bin/sh\n"
        for file in files:
            if file.endswith((".service", ".socket")):
                contents[f"usr/lib/systemd/system/{file}"] = "[Install]\nWantedBy=multi-user.target\n"
                contents["DEBIAN/postinst"] += SWITCH_ON.format(unit=file)
            else:
                contents[file if "/" in file else f"usr/bin/{file}"] = '#!/bin/sh\n[ "$1" != compose ]\n'
        for path, text in contents.items():
            (tree / path).parent.mkdir(parents=True, exist_ok=True)
            (tree / path).write_text(text)
            (tree / path).chmod(0o755 if text.startswith("#!") else 0o644)
        subprocess.run(["dpkg-deb", "-Znone", "--build", tree, archive], check=True, capture_output=True)
        if listed:
            content = archive.read_bytes()
            control |= {"Filename": f"./{archive.name}", "Size": len(content)}
            with (self._folder / "packages/Packages").open("a") as index:
                index.write(_stanza(control | {"SHA256": hashlib.sha256(content).hexdigest()}) + "\n")

    def set_up(self, *arguments, having=(), after=":"):
        """Install those packages, run that script, then `make setup`. Returns what that changed."""
        archives = " ".join(
            f"packages/{name}_*.deb" if "_" not in name else f"packages/{name}.deb" for name in having
        )
        script = f"""{EMPTY}
            {f"dpkg --install {archives} >/dev/null" if having else ""}
            rm -f /etc/systemd/system/started; {after}
            {STATE}
            echo =====; make --silent setup {" ".join(arguments)} 2>&1 || true; echo =====
            {STATE}
        """
        unshare = ["unshare", "--mount", "--net", "--pid", "--fork", "--kill-child"]
        done = subprocess.run(
            [*unshare, "sh", "-ec", ENTER, "-", self._folder, ROOT, script], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        before, self.said, afterwards = done.stdout.split("=====\n")
        before, afterwards = set(before.splitlines()), set(afterwards.splitlines())
        print(self.said)
        return {f"+{line}" for line in afterwards - before} | {f"-{line}" for line in before - afterwards}


def _stanza(fields):
    return "".join(f"{key}: {value}\n" for key, value in fields.items())
