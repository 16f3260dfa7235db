"""Records a running service. Its calls only queue, so neither a slow nor a full disk delays a correction."""

import errno
import logging
import math
import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import RecentEphemerides
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.gps_time import to_unix_s
from gbas_core.observations import Observations
from gbas_core.tracks import OwnFix
from gbas_formats.tables import epochs_csv
from gbas_runtime.chores import pause_s
from gbas_runtime.recording import journal, layout
from gbas_runtime.recording.journal import Entry, EntryKind
from gbas_runtime.recording.retention import Retention
from gbas_runtime.recording.storage import SegmentFiles, ServiceFolder

if TYPE_CHECKING:
    from gbas_runtime.settings import ServiceFile

_log = logging.getLogger(__name__)

WRITE_EVERY_S = 0.5
RETRY_S = 2.0
STALLED_S = 10.0
QUEUE_LIMIT = 20_000  # some minutes of a station with four receivers
_DROPPED_BYTES = 1000  # of a refused message; anyone may have sent it
_SEGMENTS_IN_SIZE_LIMIT = 10
_EPISODE_MARGIN_S = 600.0
_EPISODES_SHARE = 0.25
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

_Item = Entry | epochs_csv.Epochs | tuple[int, bytes] | list[Ephemeris] | None  # None: items were lost here


class Recorder:
    """`settings` has [recording] set, and `models` are the error models of its receivers, then of any [user].

    Call `ephemerides`, `received` and `measured` in the order in which the engine gets them: replay repeats it.
    """

    def __init__(
        self,
        settings: "ServiceFile",
        role: layout.Role,
        name: str,
        models: Sequence[ErrorModel],
        plugins: tuple[str, ...] = (),
    ) -> None:
        if settings.recording is None:
            raise ValueError("these settings ask for no recording")
        self._limits = settings.recording
        self._manifest = layout.Manifest(role, name, run=os.urandom(8).hex(), part=0, plugins=plugins)
        self._settings_files = _settings_files(settings, models)
        directory = settings.beside(self._limits.directory)
        self.folder = directory / layout.service_folder_name(role, name)
        try:
            self._folder: ServiceFolder | None = ServiceFolder(self.folder)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise InputError(
                    f"{settings.path}: cannot record to {directory}: {error.strerror}. "
                    "Set recording.directory to a folder that the service may write."
                ) from None
            self._folder = None  # a full disk must not keep the service from starting
        limits = self._limits
        room_gb = limits.keep_gb * (1 - 1 / _SEGMENTS_IN_SIZE_LIMIT)  # the rest is for the open segment
        episodes_gb = limits.keep_gb * _EPISODES_SHARE if limits.keep_episodes_gb is None else limits.keep_episodes_gb
        self._retention = Retention(self.folder, limits.keep_days * 86_400, room_gb * 1e9, episodes_gb * 1e9)
        self._live = self._pruned_by_date = False
        self._queue: deque[_Item] = deque()
        self._epoch: tuple[float, float] | None = None  # the latest, and when it came on the monotonic clock
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self._failure = ""
        self._busy_since_s: float | None = None
        self._episodes_s: deque[tuple[float, float]] = deque(maxlen=16)
        # The rest belongs to the thread.
        self._segment: SegmentFiles | None = None
        self._part = 0
        self._retry_s = 0.0
        self._known = RecentEphemerides()
        self._unmarked: dict[Path, tuple[float, float]] = {}  # the latest segments' first and last epochs

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(STALLED_S)
        if self._folder:
            self._folder.close()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def problem(self) -> str:
        """Why nothing is being recorded, with the remedy; empty while all is well."""
        since_s = self._busy_since_s
        if since_s is not None and time.monotonic() - since_s > STALLED_S:
            return f"Recording to {self.folder} is stalled: the disk does not answer. Check the disk."
        return self._failure

    def raw(self, receiver: int, data: bytes) -> None:
        if data:
            self._live = True  # played files give no raw bytes
            self._put((receiver, data))

    def sent(self, topic: str, payload: bytes) -> None:
        self._put(Entry(EntryKind.SENT, self._now_s(), topic, payload))

    def received(self, topic: str, payload: bytes) -> None:
        self._put(Entry(EntryKind.RECEIVED, self._now_s(), topic, payload))

    def dropped(self, topic: str, payload: bytes, why: str) -> None:
        self._put(Entry(EntryKind.DROPPED, self._now_s(), topic[:_DROPPED_BYTES], payload[:_DROPPED_BYTES], why))

    def ephemerides(self, items: Iterable[Ephemeris]) -> None:
        if listed := list(items):
            self._queue.append(listed)  # rare, and later segments need them even if this one is lost

    def measured(self, blocks: Sequence[Observations], late: bool = False, own_fix: OwnFix | None = None) -> None:
        if times_s := [float(block.time_s[-1]) for block in blocks if len(block)]:
            self._epoch = max(times_s), time.monotonic()
        self._put(Entry(EntryKind.MEASURED, self._now_s(), blocks=tuple(blocks), late=late, own_fix=own_fix))

    def solved(self, epochs: epochs_csv.Epochs) -> None:
        self._put(epochs)

    def keep(self, spans_s: Iterable[tuple[float, float]]) -> None:
        """Keep the segments of these ionosphere episodes, in Unix time, from the retention limits."""
        self._episodes_s.extend(span_s for span_s in spans_s if span_s not in self._episodes_s)

    def _now_s(self) -> float | None:
        return None if self._epoch is None else self._epoch[0] + time.monotonic() - self._epoch[1]

    def _put(self, item: _Item) -> None:
        if len(self._queue) < QUEUE_LIMIT:
            self._queue.append(item)
        elif self._queue[-1] is not None:
            self._queue.append(None)

    def _keep_writing(self) -> None:
        stopping = False
        while True:
            self._busy_since_s = time.monotonic()
            self._write(self._take(), stopping)
            self._busy_since_s = None
            if stopping and not self._queue:
                return
            since_epoch_s = time.monotonic() - self._epoch[1] if self._epoch else math.nan
            stopping = self._stop.wait(pause_s(WRITE_EVERY_S, since_epoch_s))

    def _take(self) -> list[_Item]:
        """What is queued, up to and including the first mark of a loss."""
        items: list[_Item] = []
        for _ in range(len(self._queue)):
            items.append(self._queue.popleft())
            if items[-1] is None:
                break
        return items

    def _write(self, items: list[_Item], last_chance: bool) -> None:
        try:
            if self._segment or last_chance or time.monotonic() >= self._retry_s:
                if self._segment is None or (items and self._is_due(self._segment)):
                    self._segment = self._next_segment()
                self._segment.append(_encoded(items))
                self._mark_episodes(self._segment.path, items)
                if self._live and self._epoch and not self._pruned_by_date:  # a short run never rotates
                    self._prune(self._segment.path)
                if self._failure:
                    _log.info("Recording to %s again.", self.folder)
                self._failure = ""
        except OSError as error:
            remedy = "Free some space, or lower recording.keep_gb." if error.errno in _NO_ROOM else "Check the disk."
            self._lose(f"{error.strerror}. {remedy}")
            self._retry_s = time.monotonic() + RETRY_S
        if items and items[-1] is None:
            self._lose("the disk is too slow. Use a faster one.")
        self._known.add(ephemeris for item in items if isinstance(item, list) for ephemeris in item)

    def _mark_episodes(self, path: Path, items: list[_Item]) -> None:
        if times_s := [item.time_s for item in items if isinstance(item, Entry) and item.blocks and item.time_s]:
            first_s, last_s = to_unix_s(np.array([times_s[0], times_s[-1]])).tolist()
            self._unmarked[path] = self._unmarked.get(path, (first_s,))[0], last_s
        episodes_s = list(self._episodes_s)
        for age, (segment, (first_s, last_s)) in enumerate(reversed(list(self._unmarked.items()))):
            if any(
                first_s - _EPISODE_MARGIN_S < end and start < last_s + _EPISODE_MARGIN_S for start, end in episodes_s
            ):
                with suppress(FileNotFoundError):
                    (segment / layout.EPISODE).touch()
                del self._unmarked[segment]
            elif age > 1000:
                del self._unmarked[segment]

    def _lose(self, why: str) -> None:
        failure = f"Recording to {self.folder} has stopped, and resumes by itself: {why}"
        if failure != self._failure:
            _log.error("%s", failure)
        self._part += 1
        self._failure, self._segment = failure, None
        self._forget_old_ephemerides()

    def _is_due(self, segment: SegmentFiles) -> bool:
        large = segment.bytes >= self._limits.keep_gb * 1e9 / _SEGMENTS_IN_SIZE_LIMIT
        return large or time.monotonic() - segment.opened_s >= self._limits.rotate_minutes * 60

    def _forget_old_ephemerides(self) -> None:
        if self._epoch:
            self._known.forget_old(self._epoch[0])

    def _prune(self, open_segment: Path | None = None) -> None:
        gps_time_s = self._now_s() if self._live else None
        self._retention.prune(gps_time_s, open_segment)
        self._pruned_by_date = gps_time_s is not None

    def _next_segment(self) -> SegmentFiles:
        self._folder = self._folder or ServiceFolder(self.folder)
        self._prune()
        self._forget_old_ephemerides()
        files = self._settings_files | {
            layout.MANIFEST: replace(self._manifest, part=self._part).text().encode(),
            layout.JOURNAL: journal.encode(Entry(EntryKind.CARRIED, ephemeris=item) for item in self._known.items),
        }
        if self._manifest.role == "air":
            files[layout.EPOCHS] = epochs_csv.HEADER.encode()
        segment = self._folder.new_segment(files)
        self._part += 1
        return segment


def _encoded(items: list[_Item]) -> dict[str, bytes]:
    entries: list[Entry] = []
    parts: defaultdict[str, list[bytes]] = defaultdict(list)
    for item in items:
        if isinstance(item, Entry):
            entries.append(item)
        elif isinstance(item, list):
            entries += (Entry(EntryKind.EPHEMERIS, ephemeris=ephemeris) for ephemeris in item)
        elif isinstance(item, tuple):
            parts[layout.raw_name(item[0])].append(item[1])
        elif item is not None:
            parts[layout.EPOCHS].append(epochs_csv.format_rows(item).encode())
    return {layout.JOURNAL: journal.encode(entries)} | {name: b"".join(data) for name, data in parts.items()}


def _settings_files(settings: "ServiceFile", models: Sequence[ErrorModel]) -> dict[str, bytes]:
    """Every setting in force, defaults included, and the error models themselves: their files may change later."""
    import tomlkit

    from gbas_core.published_models import BUILT_IN_MODELS
    from gbas_formats.secret_files import without_passwords
    from gbas_formats.settings.error_models import error_model_text
    from gbas_formats.settings.toml import VERSION

    values = without_passwords(settings.model_dump(mode="json", exclude_none=True))
    files = {}
    receivers = values.get("receivers") or [values["receiver"]]
    users = [values["user"]] if "user" in values else []
    for index, (receiver, model) in enumerate(zip(receivers + users, models, strict=True)):
        files[layout.model_name(index)] = error_model_text(model).encode()
        if model not in BUILT_IN_MODELS.values():  # their formulas are exact, and the file only tabulates some
            receiver["error_model"] = layout.model_name(index)
    return files | {layout.SETTINGS: tomlkit.dumps({"version": VERSION, **values}).encode()}
