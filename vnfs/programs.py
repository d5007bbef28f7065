"""An image made of this machine's own programs, for a VNF that needs no registry."""

import hashlib
import os
import shutil
from functools import cache
from pathlib import Path

from vnfs import rootfs

NAME_TABLES = ("/etc/protocols", "/etc/services")  # network programs look up "icmp" and "http" there


class ProgramsImage:
    def __init__(self, archive: bytes) -> None:
        self.tag = f"headroom-programs:{hashlib.sha256(archive).hexdigest()[:12]}"
        self._archive = archive

    def tar(self) -> bytes:
        return self._archive


@cache
def programs_image(names: tuple[str, ...]) -> ProgramsImage:
    """Each program goes in /bin, with the libraries that it links. Raises OSError for one that cannot."""
    programs = {name: _locate(name) for name in names}
    files = {f"/bin/{name}": rootfs.stripped(path) for name, path in programs.items()}
    files |= {table: Path(table).read_bytes() for table in NAME_TABLES if Path(table).is_file()}
    return ProgramsImage(rootfs.archive(files | rootfs.libraries_of(programs.values())))


def _locate(name: str) -> Path:
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    if found is None:
        raise OSError(f'the program "{name}" is not installed on this machine')
    with Path(found).open("rb") as file:
        if file.read(4) != b"\x7fELF":
            raise OSError(f'"{name}" is a script. List its interpreter, and give the script under "files"')
    return Path(found)
