"""WGS 84 positions and local frames. Every function of arrays broadcasts over leading axes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gbas_core.arrays import Floats, clipped, side_by_side

SEMI_MAJOR_AXIS_M = 6_378_137.0
EARTH_RATE_RAD_S = 7.2921151467e-5
GROUND_HEIGHTS_M = (-1000.0, 9000.0)  # where a fixed antenna can be
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY2 = _FLATTENING * (2 - _FLATTENING)

Position = tuple[float, float, float]


def as_position(ecef_m: Iterable[float]) -> Position:
    x_m, y_m, z_m = map(float, ecef_m)
    return x_m, y_m, z_m


def to_ecef_m(latitude_rad: ArrayLike, longitude_rad: ArrayLike, height_m: ArrayLike) -> Floats:
    sin_latitude, height = np.sin(latitude_rad), np.asarray(height_m)
    normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY2 * sin_latitude**2)
    radial_m = (normal_m + height) * np.cos(latitude_rad)
    z_m = (normal_m * (1 - _ECCENTRICITY2) + height) * sin_latitude
    return np.stack(np.broadcast_arrays(radial_m * np.cos(longitude_rad), radial_m * np.sin(longitude_rad), z_m), -1)


def to_geodetic(ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in radians and ellipsoidal height in metres (Bowring's closed form)."""
    position_m = np.asarray(ecef_m, dtype=float)
    x_m, y_m, z_m = position_m[..., 0], position_m[..., 1], position_m[..., 2]
    radial_m = np.hypot(x_m, y_m)
    reduced = np.arctan2(z_m, radial_m * (1 - _FLATTENING))
    bulge_m = _ECCENTRICITY2 * SEMI_MAJOR_AXIS_M
    latitude = np.arctan2(
        z_m + bulge_m / (1 - _FLATTENING) * np.sin(reduced) ** 3, radial_m - bulge_m * np.cos(reduced) ** 3
    )
    sin_latitude = np.sin(latitude)
    surface_m = SEMI_MAJOR_AXIS_M * np.sqrt(1 - _ECCENTRICITY2 * sin_latitude**2)
    return latitude, np.arctan2(y_m, x_m), radial_m * np.cos(latitude) + z_m * sin_latitude - surface_m


def enu_axes(ecef_m: ArrayLike) -> Floats:
    """(..., 3, 3): the rows are the east, north and up unit vectors at a position."""
    latitude, longitude, _ = to_geodetic(ecef_m)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(latitude), np.cos(latitude), np.sin(longitude), np.cos(longitude)
    east = (-sin_lon, cos_lon, 0 * sin_lon)
    north = (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat)
    up = (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)
    return side_by_side(*east, *north, *up).reshape(*latitude.shape, 3, 3)


def to_enu_m(ecef_m: ArrayLike, origin_ecef_m: ArrayLike) -> Floats:
    offset_m = np.asarray(ecef_m) - np.asarray(origin_ecef_m)
    return np.einsum("...ij,...j->...i", enu_axes(origin_ecef_m), offset_m)


def from_enu_m(enu_m: ArrayLike, origin_ecef_m: ArrayLike) -> Floats:
    return np.asarray(origin_ecef_m) + np.einsum("...ij,...i->...j", enu_axes(origin_ecef_m), np.asarray(enu_m))


def length(vector: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vector, vector))


def azimuth_elevation_rad(direction_enu: Floats) -> tuple[Floats, Floats]:
    """Azimuth clockwise from north in [0, 2 pi), and elevation, of a unit vector."""
    azimuth_rad = np.arctan2(-direction_enu[..., 0], -direction_enu[..., 1]) + np.pi
    return np.where(azimuth_rad == 2 * np.pi, 0.0, azimuth_rad), np.arcsin(clipped(direction_enu[..., 2], -1.0, 1.0))


def direction_enu(azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
    level = np.cos(elevation_rad)
    return np.stack((level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)), -1)
