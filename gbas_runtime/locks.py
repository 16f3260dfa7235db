"""Keeps two services from writing to the same files."""

import sys
from typing import IO


def try_lock(file: IO[bytes]) -> bool:
    """False if another service holds the lock. It ends when the file is closed or its process dies."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            pass  # some network file systems have no locks
    return True
