"""epochs.csv, written row by row so that it can be read while the client runs."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_formats.tables.epochs_csv import (
    EARLIER_HEADERS,
    HEADER,
    Epochs,
    deviation_columns,
    format_rows,
)

_TAIL_BYTES = 65_536  # a power cut can leave a block of zeros after the last whole row


def epochs_of(solutions: Solutions, error_enu_m: Floats | None = None) -> Epochs:
    return Epochs(
        time_s=solutions.time_s,
        position_ecef_m=solutions.position_ecef_m,
        mode=solutions.mode,
        from_carrier=solutions.from_carrier,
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
    )


def _add_later_columns(path: Path, cells: str) -> None:
    """To an earlier release's file. The new file takes its place only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.new")
    ending = f"{cells}\n".encode()
    try:
        with path.open("rb") as old, draft.open("wb") as new:
            old.readline()
            new.write(HEADER.encode())
            new.writelines(row.rstrip() + ending for row in old if row.endswith(b"\n") and row.strip())
            new.flush()
            os.fsync(new.fileno())
        shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class EpochsFile:
    """Adds to an earlier run's rows: a client that is restarted must not wipe out the trial so far."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "epochs.csv"
        self.problem = ""
        folder.mkdir(parents=True, exist_ok=True)
        if cells := EARLIER_HEADERS.get(self._first_line()):
            with suppress(OSError):  # with no room for the copy, the file keeps its columns
                _add_later_columns(self.path.resolve(), cells)
        if (start := self._first_line()) not in ("", HEADER, *EARLIER_HEADERS):
            raise InputError(f"{self.path} exists, and has other columns. Move it away, or give --out another folder.")
        self._file = self.path.open("a+b", buffering=0)
        self._header = "" if start else HEADER
        self._lacking_columns = EARLIER_HEADERS.get(start, "").count(",")
        self._drop_cut_row()
        self._write("")

    def _first_line(self) -> str:
        with self.path.open("a+b") as file:
            file.seek(0)
            return file.readline(len(HEADER)).decode(errors="replace")

    def _drop_cut_row(self) -> None:
        start = self._file.seek(max(0, self._file.seek(0, 2) - _TAIL_BYTES))
        self._file.truncate(start + self._file.read().rfind(b"\n") + 1)

    def add(self, epochs: Epochs) -> None:
        rows = format_rows(epochs)
        if self._lacking_columns:
            rows = "".join(row.rsplit(",", self._lacking_columns)[0] + "\n" for row in rows.splitlines())
        self._write(rows)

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
        self._file.close()
