"""What a site sees through a day, with the epochs gathered by how many sources are in view."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import radians

import numpy as np

from gbas_analysis.availability.maths.outages import Counts
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.ephemeris import Ephemeris
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import Position, azimuth_elevation_rad, enu_axes, to_ecef_m
from gbas_core.orbits import elements, propagate
from gbas_core.signals import ORDINARY_SLOTS, clock_groups_of

_GEOSTATIONARY_RADIUS_M = 42_164_170.0
_FIRST_SLOTS = np.unique(clock_groups_of(np.arange(ORDINARY_SLOTS)), return_index=True)[1]  # of each clock group
_CLOCK_GROUPS = len(_FIRST_SLOTS)


@dataclass(frozen=True, slots=True)
class Location:
    latitude_deg: float
    longitude_deg: float
    name: str = ""


@dataclass(frozen=True, slots=True)
class Geostationary:
    longitude_deg: float
    ground_m: float = np.nan  # NaN: the same sigma as a GPS satellite


@dataclass(frozen=True, slots=True)
class Pseudolite:
    offset_enu_m: Position  # from the aircraft
    ground_m: float
    like_elevation_deg: float  # the airborne sigma is that of a satellite this high


FixedSource = Geostationary | Pseudolite  # both keep GPS time


@dataclass(frozen=True, slots=True)
class Tracks:
    """Where the satellites are, for any site."""

    position_ecef_m: Floats  # (T, S, 3), in the order of the constellations
    satellites: Ints  # (S,)

    @classmethod
    def of(cls, ephemerides: Sequence[Ephemeris], time_s: Floats) -> "Tracks":
        ordered = sorted(ephemerides, key=lambda one: one.satellite)
        satellites = np.array([one.satellite for one in ordered])
        return cls(propagate(elements(ordered), time_s[:, None]).position_ecef_m, satellites)

    @property
    def epochs(self) -> int:
        return len(self.position_ecef_m)

    @property
    def fleets(self) -> Counts:
        return tuple(np.bincount(clock_groups_of(self.satellites), minlength=_CLOCK_GROUPS).tolist())


@dataclass(frozen=True, slots=True)
class Skies:
    """E epochs that have the same numbers in view. Arrays are (E, S)."""

    epochs: Ints  # (E,)
    in_view: Counts
    direction_enu: Floats  # (E, S, 3)
    elevation_rad: Floats  # for the error curves
    ground_m: Floats  # NaN, unless a source has a ground sigma of its own
    in_space: Bools  # its signal crosses the ionosphere
    satellites: Ints  # a fixed source counts as a GPS satellite

    @classmethod
    def of(cls, direction_enu: Floats, counts: Counts = ()) -> "Skies":
        """From (E, S, 3) directions, with `counts` satellites of each clock group in turn. The default is GPS."""
        epochs, count, _ = direction_enu.shape
        elevation_rad = azimuth_elevation_rad(direction_enu)[1]
        unset, everyone = np.full((epochs, count), np.nan), np.ones((epochs, count), bool)
        in_view = (*(counts or (count,)), *[0] * _CLOCK_GROUPS)[: _CLOCK_GROUPS + 1]
        satellites = np.broadcast_to(np.repeat([*_FIRST_SLOTS, 0], in_view), unset.shape)
        return cls(np.arange(epochs), in_view, direction_enu, elevation_rad, unset, everyone, satellites)

    @property
    def clock_groups(self) -> Ints:
        return clock_groups_of(self.satellites[0])

    def pieces(self, epochs: int) -> Iterator["Skies"]:
        for start in range(0, len(self.epochs), epochs):
            part = slice(start, start + epochs)
            yield Skies(
                self.epochs[part], self.in_view, self.direction_enu[part], self.elevation_rad[part],
                self.ground_m[part], self.in_space[part], self.satellites[part],
            )  # fmt: skip


def skies_over(
    sites: Sequence[Location],
    tracks: Tracks,
    mask_deg: float,
    fixed: Sequence[FixedSource] = (),
    horizons: Sequence[ErrorModel] = (),
) -> Iterator[Skies]:
    """Epochs are counted on from one site's day to the next's. A satellite must clear the mask and each horizon."""
    direction = np.concatenate([_directions(site, tracks, fixed) for site in sites], 1)
    unset = [np.nan] * len(tracks.satellites)
    ground_m = np.array(unset + [source.ground_m for source in fixed])
    like_rad = np.radians(unset + [getattr(source, "like_elevation_deg", np.nan) for source in fixed])
    in_space = np.isnan(like_rad)

    visible = _visible(direction.transpose(1, 2, 0), mask_deg, horizons) | ~in_space
    satellites = np.append(tracks.satellites, np.zeros(len(fixed), np.intp))
    kinds = np.append(clock_groups_of(tracks.satellites), np.full(len(fixed), _CLOCK_GROUPS))
    key = visible @ 256.0**kinds  # a byte for each kind's count
    for value in sorted(set(key.tolist())):
        rows = np.flatnonzero(key == value)
        columns = (np.flatnonzero(visible[rows]) % len(in_space)).reshape(len(rows), -1)
        seen = direction.reshape(3, -1).take(rows[:, None] * len(in_space) + columns, 1)
        elevation_rad = np.where(in_space[columns], np.arcsin(np.minimum(seen[2], 1)), like_rad[columns])
        in_view = tuple(int(value).to_bytes(_CLOCK_GROUPS + 1, "little"))
        by_source = ground_m[columns], in_space[columns], satellites[columns]
        yield Skies(rows, in_view, seen.transpose(1, 2, 0), elevation_rad, *by_source)


def _directions(site: Location, tracks: Tracks, fixed: Sequence[FixedSource]) -> Floats:
    """(3, T, S): east, north and up, from the ellipsoid's surface. The fixed sources come last."""
    site_m = to_ecef_m(radians(site.latitude_deg), radians(site.longitude_deg), 0.0)
    axes = enu_axes(site_m)
    line_m = axes @ tracks.position_ecef_m.reshape(-1, 3).T - (axes @ site_m)[:, None]
    line_m = line_m.reshape(3, tracks.epochs, -1)
    for source in fixed:
        offset_m = source.offset_enu_m if isinstance(source, Pseudolite) else axes @ (_at(source) - site_m)
        line_m = np.append(line_m, np.tile(np.reshape(offset_m, (3, 1, 1)), (1, tracks.epochs, 1)), 2)
    return line_m / np.sqrt((line_m * line_m).sum(0))


def _at(source: Geostationary) -> Floats:
    longitude_rad = radians(source.longitude_deg)
    return _GEOSTATIONARY_RADIUS_M * np.array([np.cos(longitude_rad), np.sin(longitude_rad), 0.0])


def _visible(direction_enu: Floats, mask_deg: float, horizons: Sequence[ErrorModel]) -> Bools:
    visible = direction_enu[..., 2] >= np.sin(radians(mask_deg))
    for model in horizons:
        azimuth_rad, elevation_rad = azimuth_elevation_rad(direction_enu)
        visible &= elevation_rad >= model.horizon_rad(azimuth_rad)
    return visible
