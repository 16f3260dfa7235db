"""Satellite positions and clocks from Kepler elements (IS-GPS-200 table 20-IV), and ranges to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from gbas_core.arrays import Floats, Ints, anywhere, side_by_side
from gbas_core.ephemeris import Ephemeris
from gbas_core.geodesy import EARTH_RATE_RAD_S, length
from gbas_core.gps_time import WEEK_S
from gbas_core.signals import LIGHT_M_S, Band, System, constellation_of, prn_of, systems_of

_read_elements = attrgetter(
    "toe_s", "toc_s", "sqrt_a", "eccentricity", "mean_anomaly_rad", "mean_motion_offset_rad_s", "inclination_rad",
    "inclination_rate_rad_s", "node_rad", "node_rate_rad_s", "perigee_rad", "cuc_rad", "cus_rad", "crc_m", "crs_m",
    "cic_rad", "cis_rad", "af0_s", "af1", "af2_per_s",
)  # fmt: skip
ELEMENT_COUNT = 25
_NODE, _NODE_RATE = 8, 9  # the table holds the ascending node at toe, and its rate, in the earth-fixed frame
_FIRST_DELAY, _SECOND_DELAY = 23, 24


@dataclass(frozen=True, slots=True)
class SatelliteState:
    position_ecef_m: Floats  # (..., 3)
    velocity_ecef_m_s: Floats  # (..., 3) good to a few cm/s: the harmonic terms are left out
    clock_m: Floats  # ahead of GPS time, with relativity and without group delay


def elements(ephemerides: Sequence[Ephemeris]) -> Floats:
    """(ELEMENT_COUNT, N): the table that `propagate` takes. Index its last axis to pick satellites or issues."""
    rows = []
    for item in ephemerides:
        system = constellation_of(item.satellite)
        # The elements of BeiDou's geostationary satellites refer to a tilted frame that stands still from toe on.
        tilt_rad = system.geostationary_tilt_rad * (prn_of(item.satellite) in system.geostationary_prns)
        spin_rad_s = system.earth_rate_rad_s if tilt_rad else 0.0
        row = [*_read_elements(item), system.gm_m3_s2, tilt_rad, spin_rad_s]
        row += item.group_delay_s, item.second_group_delay_s
        row[_NODE] -= system.earth_rate_rad_s * ((item.toe_s - system.time_offset_s) % WEEK_S)
        row[_NODE_RATE] -= system.earth_rate_rad_s - spin_rad_s
        rows.append(row)
    return np.array(rows, dtype=float).reshape(-1, ELEMENT_COUNT).T.copy()


def propagate(table: Floats, time_s: Floats, offset_s: Floats | float = 0.0) -> SatelliteState:
    """The state at GPS time `time_s + offset_s`, in the earth-fixed frame of that instant.

    The times broadcast against `table[0]`. A small offset given apart keeps digits that a full GPS time drops.
    """
    toe_s, toc_s, sqrt_a, e, m0, dn, i0, i_rate, node0, turn_rad_s, perigee = table[:11]
    cuc, cus, crc, crs, cic, cis, af0, af1, af2, gm, tilt_rad, spin_rad_s = table[11:_FIRST_DELAY]
    since_s = (time_s - toe_s) + offset_s
    axis_m, root_gm = sqrt_a * sqrt_a, np.sqrt(gm)
    motion_rad_s = root_gm / (axis_m * sqrt_a) + dn
    mean = m0 + motion_rad_s * since_s
    sin_e, cos_e = np.sin(mean), np.cos(mean)
    lead = np.zeros_like(mean)  # eccentric minus mean anomaly
    # Newton's method. Four steps reach a micrometre at e = 0.17 (E14 and E18), and a fixed count keeps
    # the result the same however epochs are grouped.
    for step in range(4):
        change = (e * sin_e - lead) / (1 - e * cos_e)
        lead = lead + change
        if step == 0:
            sin_e, cos_e = np.sin(mean + lead), np.cos(mean + lead)
        else:
            sin_e, cos_e = _turn(sin_e, cos_e, change)

    radius_ratio, flatness = 1 - e * cos_e, np.sqrt(1 - e * e)
    sin_true, cos_true = flatness * sin_e / radius_ratio, (cos_e - e) / radius_ratio
    sin_w, cos_w = np.sin(perigee), np.cos(perigee)
    sin_u, cos_u = sin_true * cos_w + cos_true * sin_w, cos_true * cos_w - sin_true * sin_w
    sin_2u, cos_2u = 2 * sin_u * cos_u, 1 - 2 * sin_u * sin_u
    sin_u, cos_u = _turn(sin_u, cos_u, cus * sin_2u + cuc * cos_2u)
    radius_m = axis_m * radius_ratio + crs * sin_2u + crc * cos_2u
    sin_i, cos_i = _turn(np.sin(i0), np.cos(i0), i_rate * since_s + cis * sin_2u + cic * cos_2u)
    node = node0 + turn_rad_s * since_s
    sin_n, cos_n = np.sin(node), np.cos(node)

    def from_plane(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        level = y * cos_i
        return x * cos_n - level * sin_n, x * sin_n + level * cos_n, y * sin_i

    x_m, y_m, z_m = from_plane(radius_m * cos_u, radius_m * sin_u)
    speed_m_s = axis_m * motion_rad_s / radius_ratio
    outward_m_s, onward_m_s = speed_m_s * e * sin_e, speed_m_s * flatness
    vx, vy, vz = from_plane(outward_m_s * cos_u - onward_m_s * sin_u, outward_m_s * sin_u + onward_m_s * cos_u)
    clock_age_s = (time_s - toc_s) + offset_s
    clock_s = af0 + clock_age_s * (af1 + clock_age_s * af2) - (2 * root_gm / LIGHT_M_S**2 * e * sqrt_a) * sin_e
    vx, vy = vx - turn_rad_s * y_m, vy + turn_rad_s * x_m
    if anywhere(tilt_rad > 0):
        x_m, y_m, z_m = _earth_fixed(x_m, y_m, z_m, tilt_rad, spin_rad_s * since_s)
        vx, vy, vz = _earth_fixed(vx, vy, vz, tilt_rad, spin_rad_s * since_s)
        vx, vy = vx + spin_rad_s * y_m, vy - spin_rad_s * x_m
    return SatelliteState(side_by_side(x_m, y_m, z_m), side_by_side(vx, vy, vz), LIGHT_M_S * clock_s)


def _earth_fixed(x: Floats, y: Floats, z: Floats, tilt_rad: Floats, spun_rad: Floats) -> tuple[Floats, Floats, Floats]:
    """A vector of the tilted frame in that of the earth, which has turned by `spun_rad` (BDS-SIS-ICD-B1I 5.2.4.12)."""
    sin_t, cos_t, sin_s, cos_s = np.sin(tilt_rad), np.cos(tilt_rad), np.sin(spun_rad), np.cos(spun_rad)
    level = y * cos_t - z * sin_t
    return x * cos_s + level * sin_s, level * cos_s - x * sin_s, y * sin_t + z * cos_t


def _turn(sin: Floats, cos: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    """Advance a sine and cosine by an angle under 0.01 rad, at a fraction of the cost of new ones."""
    square = angle_rad * angle_rad
    small_sin, small_cos = angle_rad * (1 - square / 6), 1 - square * (0.5 - square / 24)
    return sin * small_cos + cos * small_sin, cos * small_cos - sin * small_sin


def at_transmission(table: Floats, tag_s: Floats, code_m: Floats) -> SatelliteState:
    """The state at the time of transmission. Time tag minus pseudorange is satellite time, free of receiver clock."""
    state = propagate(table, tag_s, -code_m / LIGHT_M_S)
    position_m = state.position_ecef_m - state.velocity_ecef_m_s * (state.clock_m / LIGHT_M_S)[..., None]
    return SatelliteState(position_m, state.velocity_ecef_m_s, state.clock_m)


def code_delay_m(table: Floats, satellites: Ints, band: Band) -> Floats:
    """What to take off a band's code before the broadcast clock applies to it. `satellites` is the table's last axis.

    BeiDou's clock refers to B3I alone, so its delays of up to 15 m grow in an ionosphere-free pair. That of B2a is not
    in D1 or D2, and is NaN. Nor is B1C's: as a first band it takes B1I's, which is within a few nanoseconds of it.
    The other clocks refer to such a pair, and their small delays are left in.
    """
    known_s = {Band.L1: table[_FIRST_DELAY], Band.L2: table[_SECOND_DELAY], Band.L2P: np.zeros_like(table[0])}
    delay_s = known_s.get(band, np.full_like(table[0], np.nan))
    return np.where(systems_of(satellites) == System.BEIDOU, LIGHT_M_S * delay_s, 0.0)


def geometric_range(satellite_ecef_m: Floats, receiver_ecef_m: Floats) -> tuple[Floats, Floats]:
    """The range with the Sagnac correction, and the unit vector to the satellite."""
    line_m = satellite_ecef_m - receiver_ecef_m
    distance_m = length(line_m)
    swept_m2 = satellite_ecef_m[..., 0] * receiver_ecef_m[..., 1] - satellite_ecef_m[..., 1] * receiver_ecef_m[..., 0]
    return distance_m + EARTH_RATE_RAD_S / LIGHT_M_S * swept_m2, line_m / distance_m[..., None]
