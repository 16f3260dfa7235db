"""Ionospheric fronts: the threat model, and the delay that a front puts on a signal.

Slopes and delays are slant values on L1, and speeds are over the ground, as in Lee et al. (2006) section 2.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gbas_core.arrays import Floats
from gbas_core.atmosphere import EARTH_RADIUS_M, SHELL_HEIGHT_M
from gbas_core.geodesy import enu_axes
from gbas_core.protection import MAX_GRADIENT_M_PER_M

Points = tuple[tuple[float, float], ...]  # joined by straight lines, level beyond the ends


@dataclass(frozen=True, slots=True, kw_only=True)
class ThreatModel:
    """The defaults are Lee's for the conterminous United States: eq. 1 and table 1."""

    name: str = "lee-conus"
    slope_by_speed: Points = ((90, 125e-6), (108, 177e-6), (115, 211e-6), (158, 258e-6), (354, 330e-6))  # m/s, m/m
    slope_by_elevation: Points = ((0, 50e-6), (35, 330e-6))  # degrees, m/m
    min_slope_m_per_m: float = 30e-6
    width_m: tuple[float, float] = (25e3, 200e3)
    max_speed_m_s: float = 750.0
    # The largest delay across a front: up to `slow_m_s`, then faster ones below and above `low_deg`.
    slow_m_s: float = 90.0
    low_deg: float = 12.0
    slow_delay_m: float = 25.0
    fast_low_delay_m: float = 30.0
    fast_high_delay_m: float = 50.0

    def max_slope_m_per_m(self, speed_m_s: ArrayLike, elevation_rad: ArrayLike) -> Floats:
        """Lee eq. 1."""
        by_speed = np.interp(np.abs(speed_m_s), *np.array(self.slope_by_speed).T)
        by_elevation = np.interp(np.degrees(elevation_rad), *np.array(self.slope_by_elevation).T)
        return np.minimum(by_speed, by_elevation)

    def max_delay_m(self, speed_m_s: ArrayLike, elevation_rad: ArrayLike) -> Floats:
        fast_m = np.where(
            np.less(elevation_rad, np.radians(self.low_deg)), self.fast_low_delay_m, self.fast_high_delay_m
        )
        return np.where(np.abs(speed_m_s) <= self.slow_m_s, self.slow_delay_m, fast_m)

    def draw(self, rng: "np.random.Generator", elevation_rad: float) -> tuple[float, float, float]:
        """The slope, width and speed of a front, each uniform over what those drawn before it allow."""
        speed_m_s = rng.uniform(0, self.max_speed_m_s)
        delay_m = float(self.max_delay_m(speed_m_s, elevation_rad))
        steepest = min(float(self.max_slope_m_per_m(speed_m_s, elevation_rad)), delay_m / self.width_m[0])
        slope = rng.uniform(min(self.min_slope_m_per_m, steepest), steepest)
        widest_m = max(self.width_m[0], min(self.width_m[1], delay_m / slope))
        return slope, rng.uniform(self.width_m[0], widest_m), speed_m_s


LEE_CONUS = DEFAULT_THREAT_MODEL = ThreatModel()

# Konno (2007) table 1. He sets no limit on the delay, so it is that of his steepest and widest front.
KONNO = ThreatModel(
    name="konno",
    slope_by_speed=((0, MAX_GRADIENT_M_PER_M),),
    slope_by_elevation=((0, MAX_GRADIENT_M_PER_M),),
    min_slope_m_per_m=35e-6,
    width_m=(25e3, 100e3),
    slow_delay_m=40.0,
    fast_low_delay_m=40.0,
    fast_high_delay_m=40.0,
)

THREAT_MODELS = {model.name: model for model in (LEE_CONUS, KONNO)}


def pierce_point_en_m(receiver_ecef_m: ArrayLike, satellite_ecef_m: ArrayLike, origin_ecef_m: ArrayLike) -> Floats:
    """(..., 2): where a signal crosses the ionosphere's shell, east and north of one origin in its level plane."""
    receiver_m = np.asarray(receiver_ecef_m)
    line_m = satellite_ecef_m - receiver_m
    length_m2, outward_m2 = _dot(line_m, line_m), _dot(line_m, receiver_m)
    # The shell is taken above the origin, so that it lies at the same height whatever the latitude.
    origin_m = np.asarray(origin_ecef_m)
    radius_m = min(float(np.sqrt(_dot(origin_m, origin_m))), EARTH_RADIUS_M) + SHELL_HEIGHT_M
    share = (np.sqrt(outward_m2**2 + length_m2 * (radius_m**2 - _dot(receiver_m, receiver_m))) - outward_m2) / length_m2
    offset_m = receiver_m - origin_m + share[..., None] * line_m
    east, north, _ = enu_axes(origin_m)
    return np.stack((_dot(offset_m, east), _dot(offset_m, north)), -1)


def _dot(a: Floats, b: Floats) -> Floats:
    # Written out, because a matrix product may round differently for different numbers of epochs.
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def wedge_delay_m(depth_m: Floats, slope_m_per_m: Floats | float, width_m: Floats | float) -> Floats:
    """The delay `depth_m` behind a front's leading edge (Lee fig. 2)."""
    return slope_m_per_m * np.clip(depth_m, 0.0, width_m)


def along_heading(east_north: Floats, heading_rad: float) -> Floats:
    return east_north[..., 0] * np.sin(heading_rad) + east_north[..., 1] * np.cos(heading_rad)


@dataclass(frozen=True, slots=True, kw_only=True)
class Wedge:
    """A straight front that moves at a constant speed."""

    slope_m_per_m: float
    width_m: float
    speed_m_s: float
    heading_rad: float  # where it moves to, clockwise from north
    edge_m: float  # the leading edge at `time_s`, along the heading from the pierce points' origin
    time_s: float

    def delay_m(self, pierce_en_m: Floats, time_s: Floats | float) -> Floats:
        edge_m = self.edge_m + self.speed_m_s * (time_s - self.time_s)
        return wedge_delay_m(edge_m - along_heading(pierce_en_m, self.heading_rad), self.slope_m_per_m, self.width_m)
