"""A first, rough position, about which every mode's solution is linear; and the velocity."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from airborne_client.engine.solver import exclude_faults, solve
from gbas_core.arrays import Bools, Floats, Ints, clipped, filled
from gbas_core.atmosphere import tropo_difference_m, tropo_mapping
from gbas_core.broadcast import Station
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import Position, azimuth_elevation_rad, enu_axes, length, to_geodetic
from gbas_core.geometry import fit, project
from gbas_core.memory import Memory
from gbas_core.orbits import SatelliteState, geometric_range
from gbas_core.signals import clock_groups_of

# Within this distance of the rough position, taking the ranges as linear costs under 3 cm.
LINEAR_M = 1000.0
_SETTLED_M = 300.0
_MOST_STEPS = 6
_ROUGH_SIGMA_M = 30.0
_APPROACH_SPEED_M_S = 70.0  # assumed where the speed is not known


@dataclass(frozen=True, slots=True)
class LinearisationPoint:
    """Where there is no rough position, the station's stands in, so that the sky can still be shown."""

    located: Bools  # (T,) there is a rough position
    position_ecef_m: Floats  # (T, 3)
    axes: Floats  # (T, 3, 3) east, north and up there
    distance_m: Floats  # (T,) to the station, and from a virtual one on to the real antennas
    height_m: Floats  # (T,) above the station
    expected_m: Floats  # (T, S) what a corrected range would be there
    line_of_sight: Floats  # (T, S, 3) how much shorter it gets with each metre east, north and up; finite
    azimuth_rad: Floats  # (T, S)
    elevation_rad: Floats  # (T, S)

    def shown(self) -> dict[str, Floats]:
        """To plug-ins."""
        return {"distance_m": self.distance_m, "height_m": self.height_m}


@lru_cache(maxsize=4)
def station_frame(reference_ecef_m: Position) -> tuple[float, Floats]:
    """The station's height, and the unit vector up from it."""
    return float(to_geodetic(reference_ecef_m)[2]), enu_axes(reference_ecef_m)[2]


def locate(state: SatelliteState, corrected_m: Floats, satellites: Ints, station: Station) -> LinearisationPoint:
    """Each epoch starts from the station, so none depends on the one before."""
    reference_m = np.array(station.reference_ecef_m)
    position_m, located = _rough_position(state.position_ecef_m, corrected_m + state.clock_m, satellites, reference_m)
    range_m, direction = geometric_range(state.position_ecef_m, position_m[:, None])
    axes = enu_axes(position_m)
    line_of_sight = direction @ axes.swapaxes(1, 2)
    azimuth_rad, elevation_rad = azimuth_elevation_rad(line_of_sight)
    height_m = clipped(to_geodetic(position_m)[2] - station_frame(station.reference_ecef_m)[0], -10e3, 100e3)
    above_m = height_m[:, None]
    spared_m = tropo_difference_m(elevation_rad, above_m, station.refractivity, station.scale_height_m)
    line_of_sight[..., 2] += (
        1e-6 * station.refractivity * np.exp(-above_m / station.scale_height_m) * tropo_mapping(elevation_rad)
    )
    return LinearisationPoint(
        located=located,
        position_ecef_m=position_m,
        axes=axes,
        distance_m=length(position_m - reference_m) + station.virtual_distance_m * located,
        height_m=height_m,
        expected_m=range_m - state.clock_m - spared_m,
        line_of_sight=filled(line_of_sight),
        azimuth_rad=azimuth_rad,
        elevation_rad=elevation_rad,
    )


def _rough_position(satellite_m: Floats, range_m: Floats, satellites: Ints, start_m: Floats) -> tuple[Floats, Bools]:
    """Also where one was found. Elsewhere it is `start_m`."""
    position_m, groups = start_m[None].repeat(len(range_m), 0), clock_groups_of(satellites)
    weight = np.isfinite(range_m) / _ROUGH_SIGMA_M**2
    satellite_m = filled(satellite_m)
    rows = np.arange(len(range_m))
    for step in range(_MOST_STEPS):
        distance_m, direction = geometric_range(satellite_m.take(rows, 0), position_m.take(rows, 0)[:, None])
        pre_fit_m, kept = range_m.take(rows, 0) - distance_m, weight.take(rows, 0)
        if step == 0:  # so far the residuals show the curvature, not faults
            shift_m = fit(project(direction, kept, groups), pre_fit_m, kept, groups)[0]
            located = np.asarray(np.isfinite(shift_m).all(1))
        else:
            shift_m = exclude_faults(solve(direction, pre_fit_m, kept, groups), direction, pre_fit_m, groups).shift_m
        position_m[rows] += filled(shift_m)
        rows = rows[length(shift_m) > _SETTLED_M]
        if not len(rows):
            break
    return position_m, located


class VelocityEstimator:
    """The mean velocity since the epoch before, from the carriers."""

    def __init__(self, smoothing_s: float) -> None:
        self._smoothing_s = smoothing_s
        self._speeds = Memory()
        self._channels = Memory()
        self._axes = Memory()

    def process(
        self, channels: Channels, point: LinearisationPoint, issue: Ints, usable: Bools
    ) -> tuple[Floats, Floats]:
        """(T, 3) east, north and up; and (T,) the horizontal speed whose path is still in the smoothing filters."""
        velocity_m_s = self._velocity_m_s(channels, point, issue, usable)
        speed_m_s = length(velocity_m_s[:, :2])[:, None, None]
        gain = np.minimum(channels.steps.interval_s / self._smoothing_s, 1)
        speed_m_s = np.maximum(speed_m_s, self._speeds.low_pass("speed", speed_m_s, gain))
        return velocity_m_s, filled(speed_m_s[:, 0, 0], _APPROACH_SPEED_M_S)

    def _velocity_m_s(self, channels: Channels, point: LinearisationPoint, issue: Ints, usable: Bools) -> Floats:
        memory, groups = self._channels.begin(channels.satellites), clock_groups_of(channels.satellites)
        expected_m = np.where(usable, point.expected_m, np.nan)[:, None]
        miss_m = (channels.steps.carrier_m - expected_m + memory.previous("expected", expected_m))[:, 0]
        same_issue = issue == memory.previous("issue", issue[:, None], -1)[:, 0]
        weight = np.where(same_issue & np.isfinite(miss_m), np.sin(point.elevation_rad) ** 2, 0.0)
        shift_m = fit(project(point.line_of_sight, weight, groups), miss_m, weight, groups)[0]
        before_m = self._axes.begin(np.arange(3)).previous("position", point.position_ecef_m[:, None])[:, 0]
        moved_m = np.einsum("tij,tj->ti", point.axes, point.position_ecef_m - before_m) + shift_m
        return moved_m / channels.steps.interval_s[:, 0]
