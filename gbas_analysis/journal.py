"""A file of finished tasks, one line each, under keys that change with anything that could change a result."""

import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from gbas_core.errors import InputError
from gbas_formats.measurements.file_sets import files_named, is_file_set
from gbas_formats.results_folder import check_file

JOURNAL_VERSION = 1
PACKAGES = (
    "gbas_core", "gbas_formats", "hw", "protocol", "gbas_runtime", "lgf_service",
    "airborne_client", "gbas_emulator", "gbas_analysis", "testbed",
)  # fmt: skip


def fingerprint(value: object) -> str:
    """A digest of a value's content, the same in every process. A file's path stands for its bytes too."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return [type(value).__qualname__, value.name]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic | bytes):
        array = np.asarray(value)
        return [str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if isinstance(value, Path) and is_file_set(value):
        return [str(value), [_plain(file) for file in files_named(value)]]
    if isinstance(value, Path):
        return [str(value), _file_digest(value) if value.is_file() else None]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, dict):
        return sorted(map(fingerprint, value.items()))
    if isinstance(value, partial):
        return _plain((value.func, value.args, value.keywords))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain((type(value), [getattr(value, field.name) for field in dataclasses.fields(value)]))
    if hasattr(value, "model_dump") and not isinstance(value, type):
        return _plain((type(value), dict(value)))
    if "<" not in getattr(value, "__qualname__", "<"):  # a closure or a lambda could hide inputs
        return [value.__module__, value.__qualname__, _plain(getattr(value, "__self__", None))]
    raise TypeError(f"Cannot fingerprint {type(value)}: use dataclasses, plain values and module-level functions.")


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def source_digest() -> str:
    """Results of other code are stale, and in a checkout the version number does not tell."""
    root = Path(__file__).parents[1]
    sources = sorted(path for name in PACKAGES for path in (root / name).rglob("*") if path.suffix in (".py", ".toml"))
    return fingerprint([path.read_text("utf-8") for path in sources])


def check_journal(path: Path, command: str) -> None:
    """Refuses a file that would be added to and then removed, unless it is a journal."""
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(64)
    check_file(path, command, bool(re.match(rb'\{"version": \d+, "key": ', start)))


def read_journal(path: Path | None) -> Iterator[dict[str, Any]]:
    if path and path.exists():
        with path.open("rb") as file:
            yield from _entries(file, path)


def _entries(lines: Iterable[bytes], path: Path) -> Iterator[dict[str, Any]]:
    for line in lines:
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            continue  # cut short by a stop, so its task runs again
        if not isinstance(entry, dict):
            continue
        if entry.get("version", JOURNAL_VERSION) != JOURNAL_VERSION:
            raise InputError(f"{path} was written by a newer release. Upgrade gbas-testbed, or choose another --out.")
        if isinstance(entry.get("key"), str) and "result" in entry:
            yield entry


def entry_line(key: str, result: object) -> str:
    return json.dumps({"version": JOURNAL_VERSION, "key": key, "result": result})


@contextmanager
def appending(path: Path | None) -> Iterator[Callable[[str], object]]:
    if path is None:
        yield lambda line: None
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b", buffering=0) as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        yield lambda line: file.write(line.encode() + b"\n")
