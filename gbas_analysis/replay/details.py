"""--details: what the engines used, as tables that are written a block at a time. docs/details.md has the columns."""

import csv
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.solutions import Solutions
from gbas_analysis.replay import message_tables
from gbas_analysis.replay.engines import solve
from gbas_analysis.replay.recorded_chain import recorded_inputs
from gbas_analysis.replay.streams import Warn
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.errors import InputError
from gbas_core.gps_time import to_week
from gbas_core.reasons import REASONS, Reason
from gbas_core.signals import ESTIMATORS, MODES, satellite_name
from lgf_service.engine.result import GroundResult

if TYPE_CHECKING:
    from gbas_analysis.replay.recorded import RecordedFlight

VERSION = 1
_BOUNDS = ("h0", "h1", "ephemeris", "separation", "common_bias", "iono")
_ROWS_AT_ONCE = 2000
_REASON_LABELS = np.array([reason.label for reason in REASONS], object)
_MODE_LABELS = np.array([mode.value for mode in MODES], object)

_Columns = dict[str, NDArray[Any]]


class DetailFiles(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._files: dict[str, TextIO] = {}
        self._headers: dict[str, list[str]] = {}

    def add_air(self, solutions: Solutions) -> None:
        self._add("bounds.csv", _by_epoch(solutions), np.ones(len(solutions), bool))
        self._add("satellites.csv", _by_satellite(solutions), solutions.satellite_reason != Reason.NOT_TRACKED)

    def add_ground(self, result: GroundResult) -> None:
        self._add_channels(result)
        self._add_corrections(message_tables.broadcast_rows(result.broadcast))

    def add_recorded_ground(self, flight: "RecordedFlight", warn: Warn) -> None:
        """The aircraft flies on the corrections that it heard, so the station's engine runs just for its table."""
        self._add_corrections(message_tables.recorded_correction_rows(flight.folder))
        try:
            inputs = recorded_inputs(flight.folder, flight.recording.name).with_nav(flight.nav_files).detailed()
            for step in solve(inputs, [], warn, lambda fraction: None):
                if step.ground:
                    self._add_channels(step.ground)
        except InputError as error:
            warn(f"ground.csv is missing or incomplete. {error}")

    def _add_channels(self, result: GroundResult) -> None:
        self._add("ground.csv", _by_channel(result), np.isfinite(result.details["pseudorange_m"]))

    def _add_corrections(self, rows: Iterable[list[object]]) -> None:
        file = self._file("corrections.csv", message_tables.CORRECTIONS_HEADER)
        csv.writer(file, lineterminator="\n").writerows(rows)

    def _file(self, name: str, header: Iterable[str]) -> TextIO:
        if name not in self._files:
            self._files[name] = self.enter_context((self._folder / name).open("w", encoding="utf-8", newline=""))
            self._headers[name] = list(header)
            self._files[name].write(",".join(self._headers[name]) + "\n")
        return self._files[name]

    def _add(self, name: str, columns: _Columns, wanted: Bools) -> None:
        """A row for each cell of `wanted`, to whose shape the columns broadcast."""
        file = self._file(name, (*columns, "version"))
        columns = {key: columns.get(key, np.array(np.nan)) for key in self._headers[name][:-1]}
        row = ",".join((*(_format(*column) for column in columns.items()), str(VERSION))) + "\n"
        places = np.argwhere(wanted)
        for start in range(0, len(places), _ROWS_AT_ONCE):
            at = tuple(places[start : start + _ROWS_AT_ONCE].T)
            cells = np.empty((len(at[0]), len(columns)), object)
            for index, values in enumerate(columns.values()):
                cells[:, index] = np.broadcast_to(values, wanted.shape)[at]
            text = row * len(cells) % tuple(cells.ravel().tolist())
            file.write(text.replace(",nan,", ",,").replace(",nan,", ",,"))  # twice, for neighbours


def _format(name: str, values: NDArray[Any]) -> str:
    if values.dtype.kind != "f":
        return "%s" if values.dtype.kind == "O" else "%d"
    return "%.3f" if name == "tow_s" else "%.5f" if name.endswith(("_m", "_deg")) else "%.6g"


def _times(time_s: Floats) -> _Columns:
    return dict(zip(("gps_week", "tow_s"), to_week(np.round(time_s, 3)), strict=True))


def _names(satellites: Ints) -> NDArray[Any]:
    return np.array([satellite_name(slot) for slot in satellites.tolist()], object)


def _angles(azimuth_rad: Floats, elevation_rad: Floats) -> _Columns:
    return {"azimuth_deg": np.degrees(azimuth_rad) % 360, "elevation_deg": np.degrees(elevation_rad)}


def _reasons(reason: NDArray[np.uint8], taken: Mapping[str, Bools]) -> NDArray[Any]:
    labels = _REASON_LABELS[reason]
    for name, held in reversed(list(taken.items())):
        labels[held & (reason == Reason.PLUGIN)] = name
    return labels


def _method(solutions: Solutions) -> _Columns:
    estimators = np.array([estimator.value for estimator in ESTIMATORS], object)
    return {"mode": _MODE_LABELS[solutions.mode], "estimator": estimators[solutions.estimator]}


def _by_epoch(solutions: Solutions) -> _Columns:
    by_estimator_m = zip(ESTIMATORS, solutions.vpl_by_estimator_m.T, strict=True)
    return {
        **_times(solutions.time_s),
        **_method(solutions),
        "vpl_m": solutions.vpl_m,
        "lpl_m": solutions.lpl_m,
        **{f"{level}_bound": _largest_bound(solutions, level) for level in ("vpl", "lpl")},
        **{name: values for name, values in solutions.details.items() if values.ndim == 1},
        **{f"vpl_ifree_{name}_m": vpl_m for name, vpl_m in by_estimator_m},
        "integers": solutions.integers,
    }


def _largest_bound(solutions: Solutions, level: str) -> NDArray[Any]:
    bounds_m = np.array([solutions.details[f"{level}_{name}_m"] for name in _BOUNDS])
    names = np.array(_BOUNDS, object)[np.nan_to_num(bounds_m, nan=-1).argmax(0)]
    return np.where(np.isnan(getattr(solutions, f"{level}_m")), "", names)


def _by_satellite(solutions: Solutions) -> _Columns:
    of_epoch = _method(solutions) | {"k_ffmd": solutions.details["k_ffmd"]}  # so that this table alone gives H0
    return {
        **{name: values[:, None] for name, values in _times(solutions.time_s).items()},
        "satellite": _names(solutions.satellites),
        "used": solutions.used,
        **_angles(solutions.azimuth_rad, solutions.elevation_rad),
        **{name: solutions.details[name] for name in ("sigma_m", "residual_m")},
        "reason": _reasons(solutions.satellite_reason, solutions.taken),
        **{name: values[:, None] for name, values in of_epoch.items()},
        **{name: values for name, values in solutions.details.items() if values.ndim == 2},
    }


def _by_channel(result: GroundResult) -> _Columns:
    broadcast = result.broadcast
    return {
        **{name: values[:, None, None] for name, values in _times(broadcast.time_s).items()},
        "receiver": 1 + np.arange(result.receiver_reason.shape[1])[:, None],
        "satellite": _names(broadcast.satellites),
        **_angles(result.azimuth_rad[:, None], result.elevation_rad[:, None]),
        "receiver_reason": _REASON_LABELS[result.receiver_reason][..., None],
        "channel_reason": _REASON_LABELS[result.channel_reason],
        **result.details,
    }
