"""One service's folder on disk: its lock, segments that appear whole, and writes that reach the disk."""

import os
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from gbas_core.errors import InputError
from gbas_runtime.locks import try_lock
from gbas_runtime.recording.layout import segment_number


class SegmentFiles:
    """The segment that is being written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.opened_s = time.monotonic()
        self.bytes = 0

    def append(self, additions: Mapping[str, bytes]) -> None:
        """Files are opened for each write, so that a folder that was deleted or unmounted is noticed."""
        for name, data in additions.items():
            if data:
                new = not (self.path / name).exists()
                _append(self.path / name, data)
                if new:
                    _sync_folder(self.path)
                self.bytes += len(data)


class ServiceFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.mkdir(parents=True, exist_ok=True)
        self._lock = (path / ".lock").open("ab")
        if not try_lock(self._lock):
            self._lock.close()
            raise InputError(
                f"Another service is recording to {path}. Stop it, or give this one another name or directory."
            )

    def close(self) -> None:
        self._lock.close()

    def new_segment(self, files: Mapping[str, bytes]) -> SegmentFiles:
        """It gets its name only once these files are on the disk."""
        draft = self.path / ".starting"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        for name, data in files.items():
            _append(draft / name, data)
        _sync_folder(draft)
        number = max(map(segment_number, self.path.iterdir())) + 1
        path = draft.rename(self.path / f"{number:06d}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")
        _sync_folder(self.path)
        return SegmentFiles(path)


def _append(path: Path, data: bytes) -> None:
    with path.open("ab", buffering=0) as file:
        size, left = file.tell(), memoryview(data)
        try:
            while left:
                left = left[file.write(left) :]
            os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                file.truncate(size)  # a full disk leaves no half record
            raise


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Windows, and some file systems, cannot
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
