"""epochs.csv, written row by row so that it can be read while the client runs."""

import itertools
import json
import logging
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_core.arrays import Floats
from gbas_core.checked_levels import CheckedLevels
from gbas_core.errors import InputError
from gbas_formats.ownership import REPLAY
from gbas_formats.tables.epochs_csv import (
    FIRST_HEADER,
    HEADER,
    Epochs,
    deviation_columns,
    format_rows,
    read_epochs,
)
from gbas_runtime.locks import try_lock
from gbas_runtime.recording.layout import EPOCHS, MANIFEST

_log = logging.getLogger(__name__)

DEMO = "`gbas demo`"
WRITER = ".epochs-writer.json"  # says whose rows the file holds, and is locked while they are being written
_TAIL_BYTES = 65_536  # a power cut can leave a block of zeros after the last whole row


def epochs_of(solutions: Solutions, error_enu_m: Floats | None = None) -> Epochs:
    return Epochs(
        time_s=solutions.time_s,
        position_ecef_m=solutions.position_ecef_m,
        mode=solutions.mode,
        estimator=solutions.estimator,
        integers=solutions.integers,
        satellites=solutions.used.sum(axis=1),
        vpl_m=solutions.vpl_m,
        lpl_m=solutions.lpl_m,
        val_m=solutions.val_m,
        lal_m=solutions.lal_m,
        reason=solutions.reason,
        cautions=solutions.cautions,
        correction_age_s=solutions.correction_age_s,
        distance_m=solutions.distance_m,
        error_enu_m=np.full((len(solutions.time_s), 3), np.nan) if error_enu_m is None else error_enu_m,
        deviations=deviation_columns(solutions.deviations, len(solutions)),
        survey_share_m=solutions.survey_share_m,
        checked=solutions.checked or CheckedLevels.unchecked(len(solutions)),
    )


class EpochsFile:
    """Holds one writer's rows. A client that is restarted adds to its own, and the demo replaces its own."""

    def __init__(self, folder: Path, writer: str) -> None:
        self.path, self.problem = folder / EPOCHS, ""
        if (folder / MANIFEST).exists() or REPLAY.summary(folder):
            raise InputError(f"{folder} holds the {EPOCHS} of a replay or a recording. Give --out another folder.")
        if (start := self._first_line()) and not start.startswith(FIRST_HEADER.rstrip()):
            raise InputError(f"{self.path} exists, and has other columns. Move it away, or give --out another folder.")
        if writer == DEMO and self._has_rows() and not _writer_of(folder) and not self._has_errors():
            raise InputError(f"{self.path} has no errors against a truth, so it is no demo's. Give another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            label = stack.enter_context((folder / WRITER).open("a+b", buffering=0))
            self._lock(label)
            self._make_way(writer)
            self._file = stack.enter_context(self.path.open("a+b", buffering=0))
            self._lock(self._file)  # it may be a link to another folder's file
            if writer == DEMO:
                self._file.truncate(0)
            if _writer_of(folder) != writer:
                with suppress(OSError):  # on a full disk the client still starts
                    label.truncate(0)
                    label.write(json.dumps({"version": 1, "writer": writer}).encode())
            self._open_files = stack.pop_all()
        self._header = "" if self._first_line() else HEADER
        self._drop_cut_row()
        self._write("")

    def _lock(self, file: IO[bytes]) -> None:
        if not try_lock(file):
            raise InputError(f"Another client is writing {self.path}. Stop it, or give --out another folder.")

    def _make_way(self, writer: str) -> None:
        """Refuses another writer's rows. An earlier release's are kept under another name."""
        if not (start := self._first_line()) or (start == HEADER and self.path.stat().st_size == len(HEADER)):
            return
        if (earlier := _writer_of(self.path.parent)) not in (None, writer):
            raise InputError(f"{self.path} holds the rows of {earlier}. Move it away, or give --out another folder.")
        if earlier is None or (writer != DEMO and start != HEADER):
            names = (self.path.with_stem(f"{self.path.stem}-{number}") for number in itertools.count(1))
            kept = self.path.rename(next(name for name in names if not name.exists()))
            _log.warning("The rows that %s held are now in %s.", self.path, kept.name)

    def _has_rows(self) -> bool:
        return bool(start := self._first_line()) and self.path.stat().st_size > len(start)

    def _has_errors(self) -> bool:
        return bool(np.isfinite(read_epochs(self.path).error_enu_m).any())

    def _first_line(self) -> str:
        with suppress(FileNotFoundError, NotADirectoryError), self.path.open("rb") as file:
            return file.readline(2 * len(HEADER)).decode(errors="replace")
        return ""

    def _drop_cut_row(self) -> None:
        start = self._file.seek(max(0, self._file.seek(0, 2) - _TAIL_BYTES))
        self._file.truncate(start + self._file.read().rfind(b"\n") + 1)

    def add(self, epochs: Epochs) -> None:
        self._write(format_rows(epochs))

    def _write(self, rows: str) -> None:
        """A full disk costs whole rows, and nothing else."""
        data, size = (self._header + rows).encode(), self._file.seek(0, 2)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self.problem = f"{self.path} cannot be written: {error.strerror}. Rows are lost until there is room."
            with suppress(OSError):
                self._file.truncate(size)
        else:
            self._header = self.problem = ""

    def close(self) -> None:
        self._open_files.close()


def _writer_of(folder: Path) -> str | None:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        return str(json.loads((folder / WRITER).read_bytes())["writer"])
    return None
