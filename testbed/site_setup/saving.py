"""Writing a user's files so that a failure, such as a full disk, loses nothing."""

import os
from collections.abc import Mapping
from pathlib import Path

from gbas_core.errors import InputError

_PRIVATE_SUFFIX = ".key"


def create_files(contents: Mapping[Path, bytes]) -> None:
    """Create all of the files or none. Only its owner can read a private key."""
    for path in contents:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and is left as it is. Remove it, or give another name or folder.")
    created = []
    try:
        for path, content in contents.items():
            mode = 0o600 if path.name.endswith(_PRIVATE_SUFFIX) else 0o644
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                created.append(path)
                file.write(content)
    except OSError as error:
        for partial in created:
            partial.unlink()
        raise InputError(f"{path}: {error.strerror}, so nothing is written. Check the folder and the disk.") from None


def overwrite(path: Path, content: bytes) -> None:
    """Write in place, because renaming a new file over the old one would lose its owner, ACL and hard links.

    The file first grows to its new size, so a full disk fails before any of the old bytes has changed.
    """
    with path.open("r+b", buffering=0) as file:
        old_size = file.seek(0, os.SEEK_END)
        try:
            while (missing := len(content) - file.tell()) > 0:
                file.write(b" " * missing)
            os.fsync(file.fileno())
        except OSError:
            file.truncate(old_size)
            raise
    with path.open("r+b") as whole:
        whole.write(content)
        whole.truncate()
        os.fsync(whole.fileno())
