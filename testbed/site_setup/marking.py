"""Writes one point of an approach into a site file."""

import json
import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from gbas_core.arrays import Floats
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_formats.settings.toml import read_toml, validate
from lgf_service.site import Site
from testbed.site_setup.draft import position_line
from testbed.site_setup.line_editing import TomlLines


class Point(StrEnum):
    PAD = "pad"
    THRESHOLD = "threshold"
    ALIGNMENT = "alignment"


@dataclass(frozen=True, slots=True)
class Mark:
    """A point that is about to be measured. The file's approaches may still lack some of theirs."""

    path: Path
    point: Point
    name: str
    station_ecef_m: Position
    is_first: bool  # the approach that an aircraft flies unless it names another

    @classmethod
    def plan(cls, path: Path, point: Point, name: str | None) -> "Mark":
        """Refuses what it can before the measuring begins."""
        tables = read_toml(path)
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
        mark = cls(path, point, name, station_m, not approaches or approaches[0]["name"] == name)
        alone = {"name": name, Point.PAD.value: {"ecef_m": list(mark.station_ecef_m)}}
        validate(tables | {"approaches": [alone]}, Site, "--name")
        if {Point.PAD, Point.THRESHOLD} <= {point, *next((one for one in approaches if one["name"] == name), ())}:
            raise InputError(f"Approach {name!r} cannot have both a pad and a threshold. Give another --name.")
        return mark

    def write(self, position_ecef_m: Floats, remark: str) -> Point | None:
        """Returns the point that the approach still needs, if any. An earlier position becomes a comment."""
        tables = read_toml(self.path)
        approaches = _approaches(tables, self.path)
        is_new = all(one["name"] != self.name for one in approaches)
        approaches += [{"name": self.name}] * is_new
        index = [one["name"] for one in approaches].index(self.name)
        position_ecef_m = position_ecef_m.round(4)
        approaches[index] |= {self.point.value: {"ecef_m": position_ecef_m.tolist()}}
        if not (missing := _missing(approaches[index])):
            whole = tables | {"approaches": [one for one in approaches if not _missing(one)]}
            validate(whole, Site, f"{self.path} is unchanged, because with this point")

        file, line = TomlLines(self.path), f"{self.point} = {{ {position_line(position_ecef_m)} }}  # {remark}"
        headers = sum(values == {"approaches": [{}]} and is_header for _, is_header, values in file.statements())
        if "approaches" in tables and not 0 < headers == len(approaches) - is_new:
            raise InputError(f"{self.path} has no [[approaches]] line for each approach. Paste this in by hand: {line}")
        if is_new:
            file.add_after(None, ["", "[[approaches]]", f"name = {_quoted(self.name, file)}", line])
        else:
            self._replace(file, index, line)
        file.save(tables | {"approaches": approaches})
        return missing

    def _replace(self, file: TomlLines, index: int, line: str) -> None:
        """The old point may be an inline table, dotted keys, or a table of its own."""
        count, table = -1, None
        last = range(0)  # of the approach's own keys
        for rows, is_header, values in file.statements():
            if is_header:
                table = values
                count += values == {"approaches": [{}]}
            if count != index:
                continue
            own = table == {"approaches": [{}]}
            if (own and self.point in values) or (values and table == {"approaches": {self.point: {}}}):
                file.comment_out(rows)
            if own and values:
                last = rows
        file.add_after(last, [line])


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
