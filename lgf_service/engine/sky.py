"""Where the satellites are, and the range that each surveyed antenna should therefore measure."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats, anywhere, filled
from gbas_core.atmosphere import standard_tropo_m
from gbas_core.channels.processor import Channels
from gbas_core.ephemeris_store import EphemerisChoice
from gbas_core.geodesy import Position, azimuth_elevation_rad, enu_axes, to_geodetic
from gbas_core.memory import Memory
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import LIGHT_M_S


@dataclass(frozen=True, slots=True)
class StationSky:
    """The numbers are NaN where a satellite has no ephemeris or no pseudorange."""

    expected_m: Floats  # (T, R, S) the geometric range less the satellite's clock
    # (T, R, S) the same with the standard troposphere, and without the step that each new ephemeris makes.
    continuous_m: Floats
    tropo_m: Floats  # (T, S) the delay of a standard atmosphere
    direction_enu: Floats  # (T, S, 3)
    azimuth_rad: Floats  # (T, S)
    elevation_rad: Floats  # (T, S)
    elements: Floats  # (ELEMENT_COUNT, T, S)


class SkyModel:
    def __init__(self, antennas_ecef_m: Floats, reference_ecef_m: Position) -> None:
        self._antennas_ecef_m = antennas_ecef_m
        self._enu_axes = enu_axes(reference_ecef_m)
        self._height_m = float(to_geodetic(reference_ecef_m)[2])
        self._memory = Memory()

    def process(self, channels: Channels, choice: EphemerisChoice) -> StationSky:
        time_s = channels.time_s[:, None]
        flight_m = channels.code_m - LIGHT_M_S * (channels.tag_s - time_s[..., None])
        expected_m, direction = self._ranges(choice.table, time_s, flight_m)
        direction_enu = direction @ self._enu_axes.T
        azimuth_rad, elevation_rad = azimuth_elevation_rad(direction_enu)
        tropo_m = standard_tropo_m(elevation_rad, self._height_m)

        memory, table = self._memory.begin(channels.satellites), choice.table.swapaxes(0, 1)
        old_table = memory.latch("ephemeris", table, np.isfinite(tropo_m)[:, None])[:-1]
        changed = (np.abs(table - old_table) > 0).any(1) & np.isfinite(tropo_m)
        step_m = np.zeros(changed.shape)
        if anywhere(changed):
            rows = changed.any(1)
            old_m, _ = self._ranges(old_table[rows].swapaxes(0, 1), time_s[rows], flight_m[rows])
            step_m[rows] = changed[rows] * filled(np.fmax.reduce(expected_m[rows] - old_m, 1))
        steps_m = memory.recur("steps", np.ones(step_m[:, None].shape), step_m[:, None])
        continuous_m = expected_m + tropo_m[:, None] - steps_m
        return StationSky(expected_m, continuous_m, tropo_m, direction_enu, azimuth_rad, elevation_rad, choice.table)

    def _ranges(self, table: Floats, time_s: Floats, flight_m: Floats) -> tuple[Floats, Floats]:
        """The expected ranges, and the (T, S, 3) lines of sight from the station.

        Each orbit is computed once, and then moved by the milliseconds between the receivers' times of transmission.
        """
        antennas_ecef_m = self._antennas_ecef_m
        shortest_m = np.fmin.reduce(flight_m, axis=1)
        state = at_transmission(table, time_s, shortest_m)
        position_m = state.position_ecef_m[:, None]
        if len(antennas_ecef_m) > 1:
            earlier_s = (flight_m - shortest_m[:, None]) / LIGHT_M_S
            position_m = position_m - state.velocity_ecef_m_s[:, None] * earlier_s[..., None]
        range_m, direction = geometric_range(position_m, antennas_ecef_m[:, None])
        if len(antennas_ecef_m) > 1:
            direction = geometric_range(state.position_ecef_m, antennas_ecef_m.mean(0))[1][:, None]
        return range_m - state.clock_m[:, None], direction[:, 0]
