"""Placing an ionosphere front in a world, and the delay that it puts on a receiver's signals."""

import math
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.atmosphere import obliquity
from gbas_core.geodesy import Position, azimuth_elevation_rad, enu_axes
from gbas_core.orbits import geometric_range
from gbas_core.signals import SLOT_BY_NAME, SLOTS
from gbas_core.threat import Wedge, along_heading, pierce_point_en_m
from gbas_emulator.events import GROUND, Front, Gradient
from gbas_emulator.world import Stretch, World

_STEP_S = 0.01


def pierce_points(world: World, receiver: str, satellites: Ints, elapsed_s: float) -> tuple[Floats, Floats]:
    """(S, 2) each: east and north of the world's origin in metres, and their velocities."""
    times_s = np.array([elapsed_s - 0.5, elapsed_s + 0.5])
    if receiver == GROUND:
        antenna_m = np.array([world.station.reference_ecef_m] * 2)
    else:
        antenna_m = world.antenna_ecef_m(receiver, times_s)
    sky_m = world.motion(satellites, world.start_s + times_s).position_ecef_m
    before_m, after_m = pierce_point_en_m(antenna_m[:, None], sky_m, world.origin_ecef_m)
    return 0.5 * (before_m + after_m), after_m - before_m


def wedge_of(front: Front, world: World, satellite: int) -> Wedge:
    """Its times count from the scenario's start."""
    arrival_s = front.start_s if front.arrival_s is None else front.arrival_s
    heading_rad = math.radians(front.heading_deg)
    point_m, velocity_m_s = pierce_points(world, front.receiver, np.array([satellite]), arrival_s)
    return Wedge(
        slope_m_per_m=front.slope_mm_km * 1e-6,
        width_m=front.width_km * 1e3,
        speed_m_s=front.speed_m_s + front.follow * float(along_heading(velocity_m_s, heading_rad)[0]),
        heading_rad=heading_rad,
        edge_m=float(along_heading(point_m, heading_rad)[0]) + front.depth_km * 1e3,
        time_s=arrival_s,
    )


@dataclass(frozen=True, slots=True)
class PlacedFront:
    front: Front
    wedge: Wedge
    origin_ecef_m: Position
    level_m: Floats  # (SLOTS,) the wedge's delay that counts as none

    @classmethod
    def place(cls, front: Front, world: World, satellite: int) -> "PlacedFront":
        wedge = wedge_of(front, world, satellite)
        level_m = np.full(SLOTS, min(0.0, wedge.slope_m_per_m * wedge.width_m))
        if front.start_s:
            # Half the sky lies behind a new front. Lifting all that at once would look like no front at all.
            points_m, _ = pierce_points(world, GROUND, world.satellites, front.start_s)
            level_m[world.satellites] = np.nan_to_num(wedge.delay_m(points_m, front.start_s))
        return cls(front, wedge, world.origin_ecef_m, level_m)

    def delay(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """(T, S) each: the delay on L1 in metres, and its rate."""
        satellites = stretch.observations.satellites
        now_m = self._delay_m(stretch, np.arange(len(satellites)), 0.0)
        if self.front.only:
            now_m *= np.isin(satellites, [SLOT_BY_NAME[name] for name in self.front.only])
        # Over a single epoch nothing shows which pierce points are on the slope.
        moving = np.flatnonzero(np.ptp(now_m, axis=0) > 0 if len(stretch) > 1 else now_m[0] != 0)
        rate_m_s = np.zeros_like(now_m)
        rate_m_s[:, moving] = (self._delay_m(stretch, moving, _STEP_S) - now_m[:, moving]) / _STEP_S
        return now_m, rate_m_s

    def _delay_m(self, stretch: Stretch, columns: Ints, ahead_s: float) -> Floats:
        antenna_m, sky_m = stretch.antenna_ecef_m, stretch.satellite_ecef_m
        if ahead_s:
            antenna_m = antenna_m + ahead_s * stretch.antenna_velocity_m_s
            sky_m = sky_m[:, columns] + ahead_s * stretch.satellite_velocity_m_s[:, columns]
        elapsed_s = stretch.elapsed_s[:, None] + ahead_s
        points_m = pierce_point_en_m(antenna_m[:, None], sky_m, self.origin_ecef_m)
        delay_m = self.wedge.delay_m(points_m, elapsed_s) - self.level_m[stretch.observations.satellites[columns]]
        if self.front.start_s:
            delay_m *= np.clip((elapsed_s - self.front.start_s) / self.front.grow_s, 0, 1)
        return np.where(np.isnan(delay_m), 0.0, delay_m)


def gradient_delay(gradient: Gradient, stretch: Stretch, station_ecef_m: Position) -> tuple[Floats, Floats]:
    """(T, S) each: the delay on L1 in metres, and its rate."""
    axes, heading_rad = enu_axes(station_ecef_m), math.radians(gradient.heading_deg)
    uphill = 1e-6 * gradient.slope_mm_km * (math.sin(heading_rad) * axes[0] + math.cos(heading_rad) * axes[1])
    _, direction = geometric_range(stretch.satellite_ecef_m, stretch.antenna_ecef_m[:, None])
    slant = np.nan_to_num(obliquity(azimuth_elevation_rad(direction @ axes.T)[1]))

    def vertical_m(ahead_s: float) -> Floats:
        away_m = stretch.antenna_ecef_m + ahead_s * stretch.antenna_velocity_m_s - station_ecef_m
        grown = np.clip((stretch.elapsed_s + ahead_s - gradient.start_s) / gradient.grow_s, 0, 1)
        return (away_m @ uphill * (grown if gradient.start_s else 1.0))[:, None]

    return slant * vertical_m(0.0), slant * (vertical_m(_STEP_S) - vertical_m(0.0)) / _STEP_S
