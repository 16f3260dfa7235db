"""The satellites over a station at one moment, and how their pierce points move."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.geodesy import Position, enu_axes
from gbas_core.orbits import geometric_range, propagate
from gbas_core.signals import clock_groups_of
from gbas_core.threat import pierce_point_en_m


@dataclass(frozen=True, slots=True)
class PiercedSky:
    satellites: Ints  # (S,) slots
    direction_enu: Floats  # (S, 3)
    pierce_en_m_s: Floats  # (S, 2)

    @property
    def elevation_rad(self) -> Floats:
        return np.arcsin(np.clip(self.direction_enu[:, 2], -1, 1))

    @property
    def clock_groups(self) -> Ints:
        return clock_groups_of(self.satellites)

    def take(self, which: Bools | Ints) -> "PiercedSky":
        return PiercedSky(self.satellites[which], self.direction_enu[which], self.pierce_en_m_s[which])

    def above(self, mask_rad: float) -> "PiercedSky":
        return self.take(self.elevation_rad >= mask_rad)

    def direction_from_runway(self, heading_rad: float) -> Floats:
        """(S, 3): forward, left and up."""
        sin, cos = np.sin(heading_rad), np.cos(heading_rad)
        return self.direction_enu @ np.array([[sin, -cos, 0], [cos, sin, 0], [0, 0, 1]])


def skies(table: Floats, satellites: Ints, time_s: Floats, site_ecef_m: Position) -> list[PiercedSky]:
    """The sky at each time, with every satellite of an `orbits.elements` table, whether it has risen or not."""
    site_m = np.array(site_ecef_m)
    state = propagate(table, time_s[:, None])
    direction_enu = geometric_range(state.position_ecef_m, site_m)[1] @ enu_axes(site_m).T
    now_m, in_a_second_m = (
        pierce_point_en_m(site_m, position_m, site_m)
        for position_m in (state.position_ecef_m, state.position_ecef_m + state.velocity_ecef_m_s)
    )
    return [PiercedSky(satellites, *one) for one in zip(direction_enu, in_a_second_m - now_m, strict=True)]
