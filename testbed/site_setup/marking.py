"""Writes the marked points of approaches into a site file, and moves them with a new survey."""

import json
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from airborne_client.aircraft import load_aircraft
from gbas_analysis.replay.wording import time_text
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, from_enu_m
from gbas_formats.settings.toml import read_toml, validate
from lgf_service.marks import ApproachPoint, StationSurvey, same_position, was_resurveyed
from lgf_service.site import Site, read_site_tables
from testbed.site_setup.line_editing import TomlLines
from testbed.site_setup.vehicle_position import MeanPosition

_APPROACH_HEADER: dict[str, Any] = {"approaches": [{}]}


class Point(StrEnum):
    PAD = "pad"
    THRESHOLD = "threshold"
    ALIGNMENT = "alignment"


def pad_limits(width_m: float) -> dict[str, float]:
    """An approach's settings for a pad of this width: no error that could miss the pad is allowed."""
    return dict.fromkeys(("course_width_m", "val_m", "lal_m"), width_m / 2)


def rounded_up_m(bound_m: float) -> float:
    """To centimetres, or below 10 cm to millimetres. Rounding finely first keeps a value such as 0.07 as it is."""
    per_m = 1000 if bound_m < 0.1 else 100
    return math.ceil(round(per_m * bound_m, 4)) / per_m


@dataclass(frozen=True, slots=True)
class Mark:
    """A point that is about to be measured. The file's approaches may still lack some of their points."""

    path: Path
    point: Point
    name: str
    survey: StationSurvey
    station_ecef_m: Position
    is_first: bool  # the approach that an aircraft flies unless it names another
    base: dict[str, Any] | None  # in an aircraft file, its base as a site's receiver

    @classmethod
    def plan(cls, path: Path, point: Point, name: str | None, base_ecef_m: Position | None = None) -> "Mark":
        """Check all that can be checked before the measuring begins. An aircraft file needs its base's position."""
        base = None
        if base_ecef_m and (own := load_aircraft(path).base):
            base = own.model_dump(exclude_none=True) | ({} if own.is_given else {"ecef_m": list(base_ecef_m)})
        tables = _as_site(read_toml(path), base)
        site = validate(tables | {"approaches": []} if "receivers" in tables else tables, Site, str(path))
        approaches = _approaches(tables, path)
        if name is None:
            other = {Point.PAD: Point.THRESHOLD, Point.THRESHOLD: Point.PAD}.get(point)
            names = [one["name"] for one in approaches if other not in one]
            if len(names) > 1:
                raise InputError(
                    f"{path} has several approaches. Choose one with --name: {', '.join(map(repr, names))}."
                )
            name = names[0] if names else "pad" if point == Point.PAD else "runway"
        station_m = site.read_from(path).ground_settings().station.reference_ecef_m
        alone = {"name": name, Point.PAD.value: {"ecef_m": list(station_m)}}
        validate(tables | {"approaches": [alone]}, Site, "--name")
        if {Point.PAD, Point.THRESHOLD} <= {point, *next((one for one in approaches if one["name"] == name), ())}:
            raise InputError(f"Approach {name!r} cannot have both a pad and a threshold. Give another --name.")
        return cls(path, point, name, site.survey, station_m, not approaches or approaches[0]["name"] == name, base)

    def write(
        self, vehicle: MeanPosition, antenna_height_m: float, limits: dict[str, float]
    ) -> tuple[dict[str, Any], Point | None]:
        """`limits` are further settings of the approach. Returns the point's table, and any point still needed."""
        tables = read_toml(self.path)
        approaches = _approaches(tables, self.path)
        is_new = all(one["name"] != self.name for one in approaches)
        approaches += [{"name": self.name}] * is_new
        index = [one["name"] for one in approaches].index(self.name)
        position_m = from_enu_m((0, 0, -antenna_height_m), vehicle.position_ecef_m).round(4).tolist()
        table = _mark_table(position_m, vehicle.accuracy_m, round(vehicle.time_s, 3), antenna_height_m, self.survey)
        approaches[index] |= limits | {self.point.value: table}
        if not (missing := _missing(approaches[index])):
            whole = _as_site(tables, self.base) | {"approaches": [one for one in approaches if not _missing(one)]}
            validate(whole, Site, f"{self.path} is unchanged, because with this point")

        file = TomlLines(self.path)
        lines = [*(f"{key} = {value}" for key, value in limits.items()), *_mark_lines(self.point, table)]
        if "approaches" in tables and not 0 < _approach_headers(file) == len(approaches) - is_new:
            raise InputError(
                f"{self.path} has no [[approaches]] line for each approach. Paste this in by hand:\n" + "\n".join(lines)
            )
        if is_new:
            file.add_after(None, ["", "[[approaches]]", f"name = {_quoted(self.name, file)}", *lines])
        else:
            _replace_point(file, index, self.point, lines, limits)
        file.save(tables | {"approaches": approaches})
        return table, missing


def _as_site(tables: dict[str, Any], base: dict[str, Any] | None) -> dict[str, Any]:
    return {"receivers": [base], "approaches": tables.get("approaches", [])} if base else tables


def move_marks(file: TomlLines, old: StationSurvey | None, new: StationSurvey) -> Iterator[str]:
    """Restate each mark in the new survey's coordinates, and say what became of it."""
    approaches = _approaches(read_site_tables(file.path), file.path)
    for index, approach in enumerate(approaches):
        for point in Point:
            table = approach.get(point)
            if not isinstance(table, dict) or "mark_accuracy_m" not in table:
                continue
            subject = f"{point} of {approach['name']!r}"
            if old and "station_ecef_m" not in table and not was_resurveyed(file.text):
                table = table | _survey_table(old)  # the only survey that the file has had
            mark = validate(table, ApproachPoint, f"{file.path}, the {subject}")
            if mark.shift_m(new) is None:
                yield f"The {subject} cannot be tied to this survey, so its bound includes the survey's. Mark it again."
                continue
            position_m, accuracy_m = mark.located(new)
            assert accuracy_m is not None
            if not same_position(position_m, mark.position_ecef_m):
                yield (
                    f"The {subject} moves by {math.dist(position_m, mark.position_ecef_m):.2f} m with the survey. "
                    "If you have moved an antenna since you marked it, mark it again."
                )
            moved = _mark_table(list(position_m), accuracy_m, mark.marked_gps_s, mark.antenna_height_m, new)
            if moved != approach[point] and _approach_headers(file) == len(approaches):
                _replace_point(file, index, point, _mark_lines(point, moved))


def _survey_table(survey: StationSurvey) -> dict[str, Any]:
    antennas_m = [[round(value_m, 4) for value_m in antenna_m] for antenna_m in survey.antennas_ecef_m]
    return {"station_ecef_m": antennas_m, "station_accuracy_m": survey.bound_m}


def _mark_table(
    position_ecef_m: list[float], accuracy_m: float, time_s: float | None, height_m: float, survey: StationSurvey
) -> dict[str, Any]:
    table = {"ecef_m": position_ecef_m, "mark_accuracy_m": rounded_up_m(accuracy_m), "marked_gps_s": time_s}
    table |= {"antenna_height_m": height_m or None} | _survey_table(survey)
    return {key: value for key, value in table.items() if value is not None}


def _mark_lines(point: Point, table: dict[str, Any]) -> list[str]:
    remarks = {"station_ecef_m": "  # when it was marked"}
    if "marked_gps_s" in table:
        remarks["marked_gps_s"] = f"  # {time_text(table['marked_gps_s'])} UTC"
    return [f"{point}.{key} = {value}{remarks.get(key, '')}" for key, value in table.items()]


def _approach_headers(file: TomlLines) -> int:
    return sum(is_header and values == _APPROACH_HEADER for _, is_header, values in file.statements())


def _replace_point(file: TomlLines, index: int, point: Point, lines: list[str], keys: Collection[str] = ()) -> None:
    """The old point and `keys` become comments. The point may be an inline table, dotted keys or a table of its own."""
    count, table = -1, None
    last = range(0)  # the rows of the approach's last key
    for rows, is_header, values in file.statements():
        if is_header:
            table = values
            count += values == _APPROACH_HEADER
        if count != index:
            continue
        in_approach = table == _APPROACH_HEADER
        if (in_approach and values.keys() & {point, *keys}) or (values and table == {"approaches": {point: {}}}):
            file.comment_out(rows)
        if in_approach and values:
            last = rows
    file.add_after(last, lines)


def _approaches(tables: dict[str, Any], path: Path) -> list[dict[str, Any]]:
    approaches = tables.get("approaches", [])
    if not isinstance(approaches, list) or not all(
        isinstance(one, dict) and isinstance(one.get("name"), str) for one in approaches
    ):
        raise InputError(f'{path}: each approach needs a line [[approaches]] and a name in quotes, as name = "09".')
    return list(map(dict, approaches))


def _missing(approach: dict[str, Any]) -> Point | None:
    if not approach.keys() & {Point.PAD, Point.THRESHOLD}:
        return Point.THRESHOLD
    vertical = approach.get("glide_path_deg", 90 if Point.PAD in approach else math.nan) == 90
    return None if vertical or Point.ALIGNMENT in approach else Point.ALIGNMENT


def _quoted(name: str, file: TomlLines) -> str:
    """With escapes for letters that the file's encoding lacks."""
    letters = json.dumps(name, ensure_ascii=False)
    return "".join(one if file.encodable(one) == one else f"\\U{ord(one):08X}" for one in letters)
