"""The limit on open files. The usual 1,024 is too few for a socket to every port, switch and host."""

import contextlib

WANTED = 65_536


def raise_open_file_limit() -> None:
    """For this process and its children. Root may raise the hard limit too."""
    import resource  # Windows has none, and `doctor` must still run there

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < WANTED:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(WANTED, hard), hard))
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (WANTED, max(WANTED, hard)))
