"""Reference trajectories: the truth CSV, and RTKLIB's position files."""

import warnings
from pathlib import Path

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, length
from gbas_core.gps_time import WEEK_S
from gbas_core.tracks import PositionTrack
from gbas_core.trajectory import Trajectory
from gbas_formats.tables.reader import LIMIT_BYTES, Table, read_table
from gbas_formats.tables.rtklib_pos import base_antenna_ecef_m, is_pos, parse_pos
from gbas_formats.text import one_byte_a_letter, quoted, read_text

_COLUMNS = ("gps_week", "tow_s", "x_m", "y_m", "z_m")
_ATTITUDE = ("heading_deg", "pitch_deg", "roll_deg")
_HEAD_BYTES = 20_000
_LAST_WEEK = 9999
_RADIUS_RANGE_M = (6_300_000.0, 6_500_000.0)
_FLAGS = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}
_FLAGS |= {"1,0": True, "0,0": False, "": False}


def read_truth(path: Path, at_antenna: bool = True) -> Trajectory:
    """Either format, by content. Only fixed rows count, where the file tells them apart.

    RTKLIB gives the track of a marker if it was told an antenna height. `at_antenna` adds that height again.
    """
    time_s, position_m, fixed = _read_rows(path, at_antenna)
    fixed = fixed & np.isfinite(position_m).all(axis=1)
    if not fixed.any():
        raise InputError(f"{path} has no fixed position, and only those count as truth. Give a better trajectory.")
    position_m[~fixed] = np.nan
    rows = _rows_in_order(time_s, position_m, path)
    return Trajectory(time_s[rows], position_m[rows])


def read_track(path: Path) -> PositionTrack:
    """Another program's positions, in the formats of a truth. Here rows that are not fixed count too."""
    time_s, position_m, fixed = _read_rows(path, at_antenna=True)
    given = np.isfinite(position_m).all(axis=1) & (fixed | position_m.any(axis=1))  # some write zeros for "none"
    if not given.any():
        raise InputError(f"{path} has no position to check. Give a track with at least one.")
    time_s, position_m, fixed = time_s[given], position_m[given], fixed[given]
    rows = _rows_in_order(time_s, position_m, path)
    return PositionTrack(time_s[rows], position_m[rows], fixed[rows])


def _read_rows(path: Path, at_antenna: bool) -> tuple[Floats, Floats, Bools]:
    rows = _read_plain_csv(path)
    if rows is None:
        text = read_text(path, LIMIT_BYTES)
        rows = parse_pos(text, path, at_antenna) if is_pos(text) else _read_any_csv(path)
    time_s, position_m, fixed = rows
    radius_m = length(position_m)
    astray = fixed & np.isfinite(radius_m) & ((radius_m < _RADIUS_RANGE_M[0]) | (radius_m > _RADIUS_RANGE_M[1]))
    if astray.any():
        raise InputError(
            f"{path}: the position at second {time_s[astray.argmax()] % WEEK_S:.3f} of the week is not near the "
            "Earth's surface. x_m, y_m and z_m are ECEF in metres; is the row cut short?"
        )
    return rows


def read_truth_base(path: Path) -> Position | None:
    """The base antenna's position that a differential truth was computed from, if the file states it."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return base_antenna_ecef_m(b"".join(one_byte_a_letter([head := file.read(_HEAD_BYTES)], head)).decode())


def read_attitude(path: Path, time_s: Floats) -> Floats | None:
    """(T, 3): heading, pitch and roll in radians at the times of `read_truth`. None for a file without heading_deg."""
    if is_pos(read_text(path, LIMIT_BYTES)):
        return None
    table = read_table(path, _COLUMNS, _ATTITUDE)
    if _ATTITUDE[0] not in table:
        return None
    level = np.zeros(len(table))
    angles_deg = [table.numbers(name, -360, 360, empty=np.nan) if name in table else level for name in _ATTITUDE]
    times_s, rows = np.unique(table_time_s(table), return_index=True)
    return np.radians(angles_deg).T[rows[np.searchsorted(times_s, time_s)]]


def _rows_in_order(time_s: Floats, position_m: Floats, path: Path) -> Ints:
    """RTKLIB writes a backward solution in reverse, and joined files repeat an epoch."""
    order = np.lexsort((np.isnan(position_m[:, 0]), time_s))
    time_s, position_m = time_s[order], position_m[order]
    repeated = np.diff(time_s) == 0
    clash = repeated & (length(np.diff(position_m, axis=0)) > 0.1)
    if clash.any():
        raise InputError(
            f"{path} has two positions for second {time_s[clash.argmax()] % WEEK_S:.3f} of the week. "
            "Remove one, or write the times with more decimals."
        )
    return order[np.append(True, ~repeated)]


def _read_plain_csv(path: Path) -> tuple[Floats, Floats, Bools] | None:
    """A file as a program writes it, in a tenth of the general reader's time and memory. None for any other."""
    try:
        if not path.is_file() or path.stat().st_size > LIMIT_BYTES:
            return None
        with path.open(encoding="ascii") as file, warnings.catch_warnings(action="error"):
            header = tuple(file.readline(200).strip().split(","))
            if header not in (_COLUMNS, (*_COLUMNS, "fixed")):
                return None
            rows = np.loadtxt(file, delimiter=",", comments=None, ndmin=2)
    except (OSError, ValueError, UserWarning):
        return None
    if rows.shape[1] != len(header) or not np.isfinite(rows).all() or not np.isin(rows[:, 5:], (0, 1)).all():
        return None
    week, tow_s = rows[:, 0], rows[:, 1]
    if ((week % 1 != 0) | (week < 0) | (week > _LAST_WEEK) | (tow_s < 0) | (tow_s > WEEK_S)).any():
        return None
    return week * WEEK_S + tow_s, rows[:, 2:5], np.logical_and.reduce(rows[:, 5:], axis=1)


def _read_any_csv(path: Path) -> tuple[Floats, Floats, Bools]:
    table = read_table(path, _COLUMNS, ("fixed",))
    fixed = np.ones(len(table), bool)
    if "fixed" in table:
        for row, text in enumerate(table.texts("fixed")):
            if text.lower() not in _FLAGS:
                raise table.error(row, f"fixed is {quoted(text)}. Write 1 for a row that counts, and 0 for any other.")
            fixed[row] = _FLAGS[text.lower()]
    return table_time_s(table), table_position_m(table), fixed


def table_time_s(table: Table) -> Floats:
    week = table.numbers("gps_week", 0, _LAST_WEEK)
    if (week % 1).any():
        raise table.error(int((week % 1).argmax()), "gps_week must be a whole number.")
    return week * WEEK_S + table.numbers("tow_s", 0, WEEK_S)


def table_position_m(table: Table) -> Floats:
    """NaN where the cells are empty."""
    return np.stack([table.numbers(column, empty=np.nan) for column in ("x_m", "y_m", "z_m")], -1)
