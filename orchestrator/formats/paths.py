"""Tells a path that is absent from one that cannot be looked at, which `Path` does not since Python 3.14."""

from pathlib import Path


def is_present(path: Path) -> bool:
    """Raises OSError where that is unknown: without permission, say, or for a name that is too long."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True
