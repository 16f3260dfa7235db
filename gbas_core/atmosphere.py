"""The residual ionospheric and tropospheric errors of a differentially corrected range."""

import numpy as np

from gbas_core.arrays import Floats

EARTH_RADIUS_M = 6_378_136.3
SHELL_HEIGHT_M = 350_000.0


def obliquity(elevation_rad: Floats) -> Floats:
    """The obliquity factor of the thin-shell ionosphere: slant delay divided by vertical delay."""
    return 1 / np.sqrt(1 - (EARTH_RADIUS_M / (EARTH_RADIUS_M + SHELL_HEIGHT_M) * np.cos(elevation_rad)) ** 2)


def sigma_iono_m(
    elevation_rad: Floats, sigma_vig_m_per_m: Floats | float, distance_m: Floats | float, lag_m: Floats | float = 0.0
) -> Floats:
    """The sigma of the error from a nominal gradient (Konno eq. 22). `lag_m` is 2 tau v for SFCS, and 0 for DFree."""
    return obliquity(elevation_rad) * sigma_vig_m_per_m * (distance_m + lag_m)


def tropo_mapping(elevation_rad: Floats) -> Floats:
    return 1 / np.sqrt(0.002 + np.sin(elevation_rad) ** 2)


def standard_tropo_m(elevation_rad: Floats, height_m: Floats | float) -> Floats:
    """The whole delay of an average atmosphere, for fixes that have no corrections."""
    return 2.4 * np.exp(-np.maximum(height_m, -500) / 7500) * tropo_mapping(elevation_rad)


def tropo_difference_m(
    elevation_rad: Floats, height_m: Floats | float, refractivity: float, scale_height_m: float
) -> Floats:
    """The tropospheric correction for an aircraft `height_m` above the station (ICAO Annex 10, B 3.6.5.3).

    With the refractivity's sigma in place of the refractivity, its magnitude is sigma_tropo.
    """
    return refractivity * scale_height_m * 1e-6 * -np.expm1(-height_m / scale_height_m) * tropo_mapping(elevation_rad)
