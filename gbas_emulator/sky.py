"""The emulated satellites: where they really are, and the ephemerides that they send on a good day."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import pi

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.constellations import moved_to, nominal_orbits
from gbas_core.ephemeris import BEIDOU_MESSAGES, Ephemeris, NavMessage
from gbas_core.gps_time import DAY_S
from gbas_core.orbits import elements, propagate
from gbas_core.signals import LIGHT_M_S, Band, System, constellation_of, is_geostationary, system_of
from gbas_emulator.nav_fields import as_broadcast, message_offset_s
from gbas_emulator.peculiarities import BEIDOU_GROUP_DELAY_SHARES

# How often a message has a new issue, and how many of those periods its toe lies after the start of the present one.
_SCHEDULES = {NavMessage.LNAV: (7200.0, 1), NavMessage.INAV: (600.0, -1), NavMessage.D1: (3600.0, 0)}
_QZSS_SCHEDULE = (3600.0, 1)
_GEOSTATIONARY_INCLINATION_RAD = 0.02  # station keeping leaves about a degree
# An issue's error, along the orbit and in the clock. It cancels only if both ends use the same issue.
_ORBIT_ERROR_M = 1.0
_CLOCK_ERROR_M = 0.3
_HALF_STEP_S = 0.005


@dataclass(frozen=True, slots=True)
class SatelliteMotion:
    """Satellites at some epochs."""

    satellites: Ints  # (S,)
    position_ecef_m: Floats  # (T, S, 3)
    velocity_ecef_m_s: Floats
    clock_m: Floats  # (T, S) with relativity
    clock_rate_m_s: Floats


def motion(table: Floats, satellites: Ints, time_s: Floats, offset_s: float = 0.0) -> SatelliteMotion:
    """Rates come from differences, so that Doppler and carrier agree to the last harmonic."""
    before, after = (propagate(table, time_s[:, None], offset_s + step_s) for step_s in (-_HALF_STEP_S, _HALF_STEP_S))
    return SatelliteMotion(
        satellites,
        0.5 * (after.position_ecef_m + before.position_ecef_m),
        (after.position_ecef_m - before.position_ecef_m) / (2 * _HALF_STEP_S),
        0.5 * (after.clock_m + before.clock_m),
        (after.clock_m - before.clock_m) / (2 * _HALF_STEP_S),
    )


class EmulatedSky:
    """The nominal constellations. It depends on the time alone: every seed sees the same sky."""

    def __init__(self, start_s: float, systems: tuple[System, ...]) -> None:
        self._day_s = start_s // DAY_S * DAY_S
        orbits = [orbit for orbit in _true_orbits(self._day_s).values() if system_of(orbit.satellite) in systems]
        self.satellites: Ints = np.array([orbit.satellite for orbit in orbits])
        self._table = elements(orbits)
        self._group_delay_m = LIGHT_M_S * np.array([orbit.group_delay_s for orbit in orbits])

    def motion(self, satellites: Ints, time_s: Floats, offset_s: float = 0.0) -> SatelliteMotion:
        return motion(self._table[:, np.searchsorted(self.satellites, satellites)], satellites, time_s, offset_s)

    def group_delay_m(self, satellites: Ints) -> Floats:
        """On the first band."""
        return self._group_delay_m[np.searchsorted(self.satellites, satellites)]

    def routine_issue(self, satellite: int, time_s: float) -> Ephemeris | None:
        """GPS and QZSS send an issue before its toe, BeiDou for the hour after it, and Galileo some time after."""
        (period_s, lead), offset_s = _schedule(satellite), message_offset_s(constellation_of(satellite).message)
        return _issue(self._day_s, satellite, ((time_s - offset_s) // period_s + lead) * period_s + offset_s)


def _schedule(satellite: int) -> tuple[float, int]:
    return _QZSS_SCHEDULE if system_of(satellite) == System.QZSS else _SCHEDULES[constellation_of(satellite).message]


@lru_cache(maxsize=32)
def _true_orbits(day_s: float) -> dict[int, Ephemeris]:
    """The nominal slots, with eccentricity, perturbations and clocks of the sizes that real satellites have."""
    orbits = {}
    for circle in (circle for system in System for circle in nominal_orbits(system)):
        size = iter(np.random.default_rng(circle.satellite).uniform(-1, 1, 12).tolist()).__next__
        gps = circle.message == NavMessage.LNAV
        slot = moved_to(circle, day_s)
        perigee_rad = pi * size()
        orbits[circle.satellite] = replace(
            slot,
            from_file=False,
            eccentricity=(0.008 + 0.007 * size()) * (1 if gps else 0.04),
            perigee_rad=perigee_rad,
            mean_anomaly_rad=slot.mean_anomaly_rad + slot.perigee_rad - perigee_rad,
            mean_motion_offset_rad_s=4.5e-9 if gps else 3e-9,
            inclination_rate_rad_s=4e-10 * size(),
            node_rate_rad_s=-8e-9 if gps else -5.5e-9,
            cuc_rad=5e-6 * size(),
            cus_rad=1e-5 * size(),
            crc_m=250 + 100 * size(),
            crs_m=100 * size(),
            cic_rad=2e-7 * size(),
            cis_rad=2e-7 * size(),
            af0_s=5e-4 * size(),
            af1=1e-11 * size(),
            group_delay_s=1e-8 * size(),
        )
        if circle.message in BEIDOU_MESSAGES:
            delay_s = BEIDOU_GROUP_DELAY_SHARES[Band.L2] * orbits[circle.satellite].group_delay_s
            orbits[circle.satellite] = replace(orbits[circle.satellite], second_group_delay_s=delay_s)
        if circle.eccentricity:
            shape = {name: getattr(slot, name) for name in ("eccentricity", "perigee_rad", "mean_anomaly_rad")}
            orbits[circle.satellite] = replace(orbits[circle.satellite], **shape)
        elif is_geostationary(np.array(circle.satellite)):
            orbits[circle.satellite] = _kept_on_station(orbits[circle.satellite])
    return orbits


def _kept_on_station(orbit: Ephemeris) -> Ephemeris:
    """Its plane stands still, so that every issue describes the same orbit, whichever plane it refers to."""
    return replace(
        orbit,
        eccentricity=min(orbit.eccentricity, 5e-4),
        inclination_rad=orbit.inclination_rad + _GEOSTATIONARY_INCLINATION_RAD,
        inclination_rate_rad_s=0.0,
        node_rate_rad_s=0.0,
        cic_rad=0.0,
        cis_rad=0.0,
    )


@lru_cache(maxsize=4096)
def _issue(day_s: float, satellite: int, toe_s: float) -> Ephemeris:
    exact = moved_to(_true_orbits(day_s)[satellite], toe_s)
    along, clock = np.random.default_rng([satellite, int(toe_s)]).standard_normal(2).tolist()
    period_s = _schedule(satellite)[0]
    return as_broadcast(
        replace(
            exact,
            iod=int(toe_s // period_s + satellite) % 120,
            mean_anomaly_rad=exact.mean_anomaly_rad + along * _ORBIT_ERROR_M / exact.sqrt_a**2,
            af0_s=exact.af0_s + clock * _CLOCK_ERROR_M / LIGHT_M_S,
        )
    )
