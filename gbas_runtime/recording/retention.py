"""Deletes a service's segments that are beyond its age and size limits."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from gbas_core.errors import InputError
from gbas_runtime.recording.journal import measured_span_s
from gbas_runtime.recording.layout import EPISODE, JOURNAL, MANIFEST, SEGMENT_NAME, is_own_file, segment_number

_log = logging.getLogger(__name__)


class Retention:
    """The newest segments with an ionosphere episode are spared from both limits, up to `episode_bytes`."""

    def __init__(self, folder: Path, keep_s: float, keep_bytes: float, episode_bytes: float) -> None:
        self._folder, self._keep_s, self._keep_bytes = folder, keep_s, keep_bytes
        self._episode_bytes = min(episode_bytes, keep_bytes)
        self._closed_s: dict[Path, float] = {}  # when each segment was first seen closed, on the monotonic clock

    def prune(self, gps_time_s: float | None, open_segment: Path | None = None) -> None:
        """`gps_time_s` is from a live receiver. Renamed segments, and files that are not ours, are left alone."""
        ours = [path for path in self._folder.glob("*") if SEGMENT_NAME.fullmatch(path.name) and not path.is_symlink()]
        ours = sorted(set(ours) - {open_segment}, key=segment_number, reverse=True)
        self._closed_s = {path: self._closed_s.get(path, time.monotonic()) for path in ours}
        total, expired = 0, False
        for path in [path for path in ours if (path / EPISODE).exists()]:
            with suppress(OSError):
                size = sum(file.stat().st_size for file in _own_files(path))
                if total + size > self._episode_bytes:
                    break
                total += size
                ours.remove(path)
        for path in ours:
            with suppress(OSError):  # someone is moving it, or their own files are left in it
                files = _own_files(path)
                total += (size := sum(file.stat().st_size for file in files))
                expired = expired or self._has_expired(path, gps_time_s)  # whatever came before it is older still
                if expired or total > self._keep_bytes:
                    for file in files:
                        file.unlink()
                    if files:
                        limit = "keep_days" if expired else "keep_gb"
                        _log.info("Deleted %s (%.1f MB), which was beyond recording.%s.", path, size / 1e6, limit)
                    path.rmdir()

    def _has_expired(self, path: Path, gps_time_s: float | None) -> bool:
        """The computer's clock may have been stepped, and a receiver's date may be wrong, so neither decides alone."""
        if time.monotonic() - self._closed_s[path] > self._keep_s:
            return True
        with suppress(OSError, InputError):
            was_live = any(path.glob("receiver-?.raw"))  # the epochs of a played file have the file's date
            if gps_time_s and was_live and time.time() - (path / JOURNAL).stat().st_mtime > self._keep_s:
                return gps_time_s - max(measured_span_s(path / JOURNAL) or [gps_time_s]) > self._keep_s
        return False


def _own_files(segment: Path) -> list[Path]:
    """The manifest comes first, so that readers stop seeing a segment before the rest of it is deleted."""
    return sorted((file for file in segment.iterdir() if is_own_file(file.name)), key=lambda one: one.name != MANIFEST)
