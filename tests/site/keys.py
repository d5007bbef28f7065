"""A throw-away certificate authority, and SSH keys."""

import subprocess

_NEW_CERTIFICATE = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"


def _run(folder, command):
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def make_authority(folder, name):
    files = f"-keyout {name}.key -out {name}.pem"
    _run(folder, f"{_NEW_CERTIFICATE} {files} -subj /CN={name} -addext keyUsage=keyCertSign")


def make_certificate(folder, name, address, authority="ca"):
    files = f"-keyout {name}.key -out {name}.pem -CA {authority}.pem -CAkey {authority}.key"
    uses = f"-addext subjectAltName=IP:{address} -addext basicConstraints=CA:FALSE"
    _run(folder, f"{_NEW_CERTIFICATE} {files} -subj /CN={name} {uses}")


def make_ssh_key(folder, name):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    return (folder / f"{name}.pub").read_text()
