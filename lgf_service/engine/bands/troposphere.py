"""The troposphere between each antenna and the reference point."""

import numpy as np

from gbas_core.arrays import Floats, clipped
from gbas_core.atmosphere import standard_tropo_m, tropo_difference_m
from gbas_core.broadcast import Station
from gbas_core.geodesy import enu_axes, length, to_geodetic

_SATELLITE_RANGE_M = 2.4e7


class LocalTroposphere:
    """The aircraft models the troposphere from the reference point, where no antenna need stand."""

    def __init__(self, antennas_ecef_m: Floats, station: Station) -> None:
        self._station = station
        reference_m, axes = np.array(station.reference_ecef_m), enu_axes(station.reference_ecef_m)
        self._at_reference = bool((length(antennas_ecef_m - reference_m) < 1e-3).all())
        self._height_m = float(to_geodetic(reference_m)[2])
        self._above_m = (to_geodetic(antennas_ecef_m)[2] - self._height_m)[:, None]
        # A place's vertical leans by the Earth's curvature, and its line of sight by the parallax.
        places_m = np.vstack((antennas_ecef_m, reference_m))
        self._up_enu = enu_axes(places_m)[:, 2] @ axes.T
        self._parallax_enu = (places_m - antennas_ecef_m.mean(0)) @ axes.T / _SATELLITE_RANGE_M

    def excess_m(self, direction_enu: Floats) -> Floats | float:
        """(T, R, S): each antenna's delay less the reference point's, for lines of sight from the antennas' centre."""
        if self._at_reference:
            return 0.0
        direction = direction_enu.swapaxes(1, 2)
        sine = (self._up_enu @ direction) * (1 + self._parallax_enu @ direction)
        elevation_rad = np.arcsin(clipped(sine - (self._up_enu * self._parallax_enu).sum(1, keepdims=True), -1, 1))
        level_m, station = standard_tropo_m(elevation_rad, self._height_m), self._station
        spared_m = tropo_difference_m(
            elevation_rad[:, -1:], self._above_m, station.refractivity, station.scale_height_m
        )
        return level_m[:, :-1] - level_m[:, -1:] - spared_m
