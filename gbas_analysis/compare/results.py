"""What is compared: a result, from its files or from memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gbas_analysis.tables import Columns, epoch_columns, read_columns
from gbas_core.errors import InputError
from gbas_formats.ownership import REPLAY, Outputs

_SUMMARY_VERSION = 1
_CAMPAIGN = Outputs("campaign", "plan families")


@dataclass(frozen=True, slots=True)
class Compared:
    name: str
    summary: dict[str, Any]  # empty for a live run
    tables: dict[str, Columns]

    @property
    def is_campaign(self) -> bool:
        return "families" in self.summary


def held(name: str, result: dict[str, Any]) -> Compared:
    if "tables" not in result and "families" not in result:
        raise InputError(f"{name} holds no tables, since they went to a folder. Name that folder, or leave `out` out.")
    return Compared(name, result, result.get("tables", {}))


def read(name: str, path: Path) -> Compared:
    """A run's folder, its epochs.csv or summary.json, or a recording."""
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or file. Check the path.")
    folder = path.parent if path.name in ("epochs.csv", "summary.json") else path
    if not folder.is_dir():
        return Compared(name, {}, {"epochs": epoch_columns(path)})
    summary = _CAMPAIGN.summary(folder) or REPLAY.summary(folder) or {}
    if summary.get("version", _SUMMARY_VERSION) != _SUMMARY_VERSION:
        raise InputError(f"{folder} was written by a newer release. Upgrade gbas-testbed.")
    result = Compared(name, summary, {})
    if not result.is_campaign:
        parts = [epoch_columns(file) for file in _epochs_files(folder)]
        result.tables["epochs"] = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    table = "approaches" if result.is_campaign else "events"
    if summary and (folder / f"{table}.csv").is_file():
        result.tables[table] = read_columns(folder / f"{table}.csv")
    return result


def _epochs_files(folder: Path) -> list[Path]:
    from gbas_runtime.recording import find_recordings, is_recording

    if (folder / "epochs.csv").is_file():
        return [folder / "epochs.csv"]
    flown = [one for one in find_recordings(folder) if one.role == "air"] if is_recording(folder) else []
    if len(flown) > 1:
        raise InputError(f"{folder} holds several aircraft. Name one's folder, such as air-{flown[0].name}.")
    if not flown:
        raise InputError(
            f"{folder} holds no results. Name the --out folder of `gbas replay`, `gbas air` or `gbas campaign`, "
            "or an aircraft's recording."
        )
    return [segment.path / "epochs.csv" for segment in flown[0].segments]
