"""An aircraft's solutions as CSV, GeoJSON (RFC 7946) or KML."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any, TextIO

import numpy as np

from gbas_analysis.replay.debrief.outlines import outline_ecef_m, path_ends_ecef_m, title
from gbas_analysis.reports.style import MODE_COLOURS, MODE_NAMES, RED
from gbas_core.arrays import Floats
from gbas_core.broadcast import Station
from gbas_core.geodesy import to_geodetic
from gbas_core.gps_time import to_utc
from gbas_core.reasons import REASON_BY_LABEL
from gbas_formats.geoid import geoid_height_m
from gbas_formats.tables.epochs_csv import DEVIATIONS, FIRST_HEADER, LATER_COLUMNS, Epochs, format_rows
from gbas_formats.text import printable

_BLOCK_ROWS = 5000
_LINE_POINTS = 10_000
_LINE_GAP_S = 35.0
_ABOVE_SEA = "<altitudeMode>absolute</altitudeMode>"  # without this, a shape lies on the ground


@dataclass(frozen=True, slots=True)
class _Point:
    time_s: float
    place: tuple[float, float, float] | None  # longitude, latitude, and height above the ellipsoid
    mode: str
    estimator: str
    reason: str
    numbers: dict[str, float]

    @property
    def state(self) -> tuple[str, str, bool, str]:
        return self.mode, self.estimator, self.numbers["integers"] > 0, self.reason


def write_csv(blocks: Iterable[Epochs], file: TextIO) -> None:
    """epochs.csv, followed by the columns that a spreadsheet or a map needs. New columns go at the very end."""
    file.write(f"{FIRST_HEADER.rstrip()},utc,latitude_deg,longitude_deg,height_m,{','.join(LATER_COLUMNS)}\n")
    for epochs in _small(blocks):
        for row, point in zip(format_rows(epochs).splitlines(), _points(epochs), strict=True):
            place = "{1:.9f},{0:.9f},{2:.4f}".format(*point.place) if point.place else ",,"
            first, *later = row.rsplit(",", len(LATER_COLUMNS))
            file.write(",".join((first, _utc(point.time_s), place, *later)) + "\n")


def write_geojson(blocks: Iterable[Epochs], file: TextIO, name: str) -> None:
    """A feature for every epoch. One without a solution has no geometry."""
    file.write(f'{{"type":"FeatureCollection","name":{json.dumps(name)},"features":[')
    for count, point in enumerate(point for epochs in _small(blocks) for point in _points(epochs)):
        properties: dict[str, Any] = {
            "time": _utc(point.time_s),
            "available": point.reason == "ok",
            "reason": point.reason,
            "mode": point.mode,
            "estimator": point.estimator,
            **{key: value if math.isfinite(value) else None for key, value in point.numbers.items()},
        }
        geometry = {"type": "Point", "coordinates": point.place} if point.place else None
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write(f"{',' * bool(count)}\n{json.dumps(feature, separators=(',', ':'))}")
    file.write("\n]}\n")


def write_kml(
    blocks: Iterable[Epochs], file: TextIO, name: str, geoid_m: float | None, station: Station | None = None
) -> None:
    """A line for each stretch of one state. KML's heights are above the geoid, which is EGM96 or `geoid_m`."""
    file.write('<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n')
    file.write(f"<name>{escape(printable(name))}</name>\n")
    for style, colour in (MODE_COLOURS | {"unavailable": RED}).items():
        abgr = f"ff{colour[5:7]}{colour[3:5]}{colour[1:3]}"
        file.write(f'<Style id="{style}"><LineStyle><color>{abgr}</color><width>4</width></LineStyle></Style>\n')
    for line in _lines(point for epochs in _small(blocks) for point in _points(epochs)):
        first, last = line[0], line[-1]
        label, style = MODE_NAMES[last.mode], last.mode
        if last.reason != "ok":
            label, style = f"Unavailable: {REASON_BY_LABEL[last.reason].text}", "unavailable"
        coordinates = _coordinates(np.array([point.place for point in line]), geoid_m)
        method = f"Estimator: {last.estimator}. Fixed integers at its end: {last.numbers['integers']}"
        shape = "LineString" if len(line) > 1 else "Point"
        file.write(
            f"<Placemark><name>{escape(label)}</name><description>{method}</description>"
            f"<TimeSpan><begin>{_utc(first.time_s)}</begin>"
            f"<end>{_utc(last.time_s)}</end></TimeSpan><styleUrl>#{style}</styleUrl><{shape}>"
            f"{_ABOVE_SEA}{coordinates}</{shape}></Placemark>\n"
        )
    if station:
        file.write(f"<Folder><name>Field</name>\n{''.join(_field(station, geoid_m))}</Folder>\n")
    file.write("</Document></kml>\n")


def _coordinates(places: Floats, geoid_m: float | None) -> str:
    """For rows of longitude, latitude, and height above the ellipsoid."""
    longitude_deg, latitude_deg, height_m = places.T
    sea_m = geoid_height_m(np.radians(latitude_deg), np.radians(longitude_deg)) if geoid_m is None else geoid_m
    rows = zip(longitude_deg, latitude_deg, height_m - sea_m, strict=True)
    return f"<coordinates>{' '.join(f'{x:.9f},{y:.9f},{z:.3f}' for x, y, z in rows)}</coordinates>"


def _field(station: Station, geoid_m: float | None) -> Iterator[str]:
    def coordinates(ecef_m: Floats) -> str:
        latitude_rad, longitude_rad, height_m = to_geodetic(ecef_m)
        return _coordinates(np.stack((np.degrees(longitude_rad), np.degrees(latitude_rad), height_m), -1), geoid_m)

    def placemark(name: str, shape: str) -> str:
        style = "<Style><PolyStyle><color>66ffffff</color></PolyStyle></Style>"
        return f"<Placemark><name>{escape(printable(name))}</name>{style}{shape}</Placemark>\n"

    yield placemark("Station", f"<Point>{coordinates(np.array([station.reference_ecef_m]))}</Point>")
    for approach in station.approaches:
        ring = f"<outerBoundaryIs><LinearRing>{coordinates(outline_ecef_m(approach))}</LinearRing></outerBoundaryIs>"
        yield placemark(title(approach), f"<Polygon>{ring}</Polygon>")
        path = coordinates(path_ends_ecef_m(approach))
        yield placemark(f"Path to {approach.name}", f"<LineString>{_ABOVE_SEA}{path}</LineString>")


def _lines(points: Iterable[_Point]) -> Iterator[list[_Point]]:
    """A line starts at the end of the one before, unless a gap or an epoch without a solution lies between."""
    line: list[_Point] = []
    for point in points:
        if line:
            last = line[-1]
            joined = point.place is not None and 0 < point.time_s - last.time_s <= _LINE_GAP_S
            if not joined or point.state != last.state or len(line) >= _LINE_POINTS:
                yield line
                line = [last] if joined else []
        if point.place:
            line.append(point)
    if line:
        yield line


def _small(blocks: Iterable[Epochs]) -> Iterator[Epochs]:
    for epochs in blocks:
        yield from (epochs.take(slice(start, start + _BLOCK_ROWS)) for start in range(0, len(epochs), _BLOCK_ROWS))


def _points(epochs: Epochs) -> Iterator[_Point]:
    latitude_rad, longitude_rad, height_m = to_geodetic(epochs.position_ecef_m)
    places = np.stack((np.degrees(longitude_rad).round(9), np.degrees(latitude_rad).round(9), height_m.round(4)), -1)
    columns = {name: getattr(epochs, name).tolist() for name in ("satellites", "vpl_m", "lpl_m", "val_m", "lal_m")}
    columns |= {f"{axis}_error_m": epochs.error_enu_m[:, n].tolist() for n, axis in enumerate(("east", "north", "up"))}
    columns["integers"] = epochs.integers.tolist()
    columns |= dict(zip(DEVIATIONS, epochs.deviations.T.tolist(), strict=True))
    labels = epochs.mode_labels, epochs.estimator_labels, epochs.reason_labels
    rows = zip(epochs.time_s.tolist(), places.tolist(), zip(*labels, strict=True), strict=True)
    for row, (time_s, (x, y, z), (mode, estimator, reason)) in enumerate(rows):
        numbers = {name: column[row] for name, column in columns.items()}
        yield _Point(time_s, (x, y, z) if math.isfinite(z) else None, mode, estimator, reason, numbers)


def _utc(time_s: float) -> str:
    return to_utc(round(time_s, 3) + 1e-5).isoformat(timespec="milliseconds") + "Z"  # which truncates
