"""The files that a folder or a pattern stands for."""

import glob
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from gbas_core.errors import InputError

MAX_FILES = 50_000  # five years of hourly files


def is_file_set(path: Path) -> bool:
    """A name that exists means itself, whatever letters it has."""
    return os.path.isdir(path) or (not os.path.lexists(path) and any(letter in str(path) for letter in "*?["))


def is_companion(name: str) -> bool:
    """Whether a file is one that programs put beside a recording: RTKLIB's time tags, or a hidden one."""
    return name.startswith("__MACOSX/") or name.rpartition("/")[2].startswith(".") or name.lower().endswith(".tag")


def files_named(path: Path) -> list[Path]:
    """By name, with those in subfolders and without hidden ones. Anything but a folder or a pattern is itself."""
    if not is_file_set(path):
        return [path]
    found = list(islice(_entries(path), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path} stands for more than {MAX_FILES:,} files. Name a smaller folder or pattern.")
    # A link such as "latest" is no second file.
    files = sorted({os.path.realpath(one): one for one in sorted(found, reverse=True) if one.is_file()}.values())
    if not files:
        state = "is a folder without files" if path.is_dir() else "matches no file"
        raise InputError(f"{path} {state}. Check the path.")
    return files


def same_files(one: Path, other: Path) -> bool:
    """Whether one name stands for nothing that the other does not."""
    first, second = ({_identity(file) for file in files_named(path)} for path in (one, other))
    return first <= second or second <= first


def _identity(file: Path) -> object:
    return (file.stat().st_dev, file.stat().st_ino) if file.exists() else file


def _entries(path: Path) -> Iterator[Path]:
    path = path if path.is_dir() else Path(os.path.expanduser(path))  # quotes keep the shell from the ~ too
    root = next(folder for folder in (path, *path.parents) if os.path.isdir(folder))
    for name in ["."] if root == path else glob.iglob(str(path.relative_to(root)), root_dir=root, recursive=True):
        yield root / name
        for folder, folders, files in os.walk(root / name):
            folders[:] = [one for one in folders if not one.startswith((".", "__MACOSX"))]
            yield from (Path(folder, one) for one in (*folders, *files) if not is_companion(one))
