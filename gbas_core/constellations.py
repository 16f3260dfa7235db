"""Nominal constellations, as ephemerides for `gbas_core.orbits`. The orbits are valid at any time."""

from dataclasses import replace
from functools import partial
from math import acos, atan2, cos, degrees, radians, sin, sqrt, tau

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.gps_time import WEEK_S, from_week
from gbas_core.signals import System, constellation_of, prn_of, slots_of, system_of

# RTCA DO-229, appendix B: week 703, and each plane's node and mean anomalies in degrees. The node is read
# as a YUMA almanac's is, at the start of the week.
REFERENCE_TIME_S = from_week(703, 344_063.0)
_GPS_PLANES_DEG = (
    (272.847, (268.126, 161.786, 11.676, 41.806)),
    (332.847, (80.956, 173.336, 309.976, 204.376)),
    (32.847, (111.876, 11.796, 339.666, 241.556)),
    (92.847, (135.226, 265.446, 35.156, 167.356)),
    (152.847, (197.046, 302.596, 66.066, 333.686)),
    (212.847, (238.886, 345.226, 105.206, 135.346)),
)
# BeiDou as it was in 2025, by number, with BDS-2 up to 18. The longitudes are round figures, and the phases arbitrary.
_BEIDOU_3_MEDIUM = (*range(19, 31), *range(32, 38), *range(41, 47))
_BEIDOU_2_MEDIUM_DEG = {11: (50.0, 22.5), 12: (50.0, 67.5), 14: (170.0, 172.5)}  # node and mean anomaly
# The longitude about which each geosynchronous satellite swings, and its argument of latitude; None if it stands still.
_GEOSYNCHRONOUS_DEG: dict[System, dict[int, tuple[float, float | None]]] = {
    System.BEIDOU: {
        1: (144.5, None), 2: (84.0, None), 3: (110.5, None), 4: (160.0, None), 5: (58.75, None),
        6: (118.0, 20.0), 7: (118.0, 140.0), 8: (118.0, 260.0), 9: (95.0, 43.0), 10: (95.0, 163.0),
        13: (95.0, 283.0), 16: (112.0, 50.0), 38: (118.0, 320.0), 39: (118.0, 80.0), 40: (118.0, 200.0),
        59: (140.0, None), 60: (80.0, None), 61: (110.5, None),
    },
    System.QZSS: {2: (139.0, 10.0), 3: (139.0, 130.0), 4: (139.0, 250.0), 7: (127.0, None)},
}  # fmt: skip
_QUASI_ZENITH_ECCENTRICITY, _QUASI_ZENITH_PERIGEE_DEG = 0.075, 270.0


def nominal_orbits(system: System, toe_s: float = REFERENCE_TIME_S) -> list[Ephemeris]:
    """In the order of their slots. At `toe_s` the sky is that of the reference time.

    GPS has its 24 standard slots. BeiDou has BDS-3's 24 medium, 3 inclined and 3 geostationary orbits, and BDS-2's 15.
    QZSS has three quasi-zenith orbits and a geostationary one. Medium orbits other than GPS's have Galileo's
    Walker 24/3/1 pattern. The phase between constellations is arbitrary, since the real one drifts.
    """
    turn_deg, slots = 50.0 * (system - System.GALILEO), slots_of(system).tolist()
    walker_deg = [(120.0 * plane + turn_deg, 45.0 * at + 15.0 * plane) for plane in range(3) for at in range(8)]
    if system == System.GPS:
        places_deg = dict(enumerate(((node, at) for node, anomalies in _GPS_PLANES_DEG for at in anomalies), 1))
    elif system == System.BEIDOU:
        places_deg = dict(zip(_BEIDOU_3_MEDIUM, walker_deg, strict=True)) | _BEIDOU_2_MEDIUM_DEG
    else:
        places_deg = {} if system == System.QZSS else dict(enumerate(walker_deg[: len(slots)], 1))
    orbits = [_circle(slots[prn - 1], *place, toe_s) for prn, place in places_deg.items()]
    synchronous_deg = _GEOSYNCHRONOUS_DEG.get(system, {})
    orbits += [_geosynchronous(slots[prn - 1], *place, toe_s) for prn, place in synchronous_deg.items()]
    return sorted(orbits, key=lambda orbit: orbit.satellite)


gps_24 = partial(nominal_orbits, System.GPS)
galileo_24 = partial(nominal_orbits, System.GALILEO)


def moved_to(ephemeris: Ephemeris, toe_s: float) -> Ephemeris:
    """The same orbit and clock from another reference time, as a satellite's next issue would give them."""
    since_s, clock_age_s = toe_s - ephemeris.toe_s, toe_s - ephemeris.toc_s
    row = constellation_of(ephemeris.satellite)
    motion_rad_s = sqrt(row.gm_m3_s2) / ephemeris.sqrt_a**3 + ephemeris.mean_motion_offset_rad_s
    weeks = (toe_s - row.time_offset_s) // WEEK_S - (ephemeris.toe_s - row.time_offset_s) // WEEK_S
    node_rad = ephemeris.node_rad + ephemeris.node_rate_rad_s * since_s - row.earth_rate_rad_s * WEEK_S * weeks
    moved = replace(
        ephemeris,
        toe_s=toe_s,
        toc_s=toe_s,
        mean_anomaly_rad=_wrapped(ephemeris.mean_anomaly_rad + motion_rad_s * since_s),
        inclination_rad=ephemeris.inclination_rad + ephemeris.inclination_rate_rad_s * since_s,
        node_rad=_wrapped(node_rad),
        af0_s=ephemeris.af0_s + clock_age_s * (ephemeris.af1 + clock_age_s * ephemeris.af2_per_s),
        af1=ephemeris.af1 + 2 * clock_age_s * ephemeris.af2_per_s,
    )
    if row.geostationary_tilt_rad and prn_of(ephemeris.satellite) in row.geostationary_prns:
        return _in_own_tilted_frame(moved, row.earth_rate_rad_s * since_s)
    return moved


def _in_own_tilted_frame(ephemeris: Ephemeris, spun_rad: float) -> Ephemeris:
    """Refer a geostationary orbit to the tilted plane of its own toe, which has turned by `spun_rad` since."""
    row = constellation_of(ephemeris.satellite)
    week_turn_rad = row.earth_rate_rad_s * ((ephemeris.toe_s - row.time_offset_s) % WEEK_S)
    tilt = _about_x(row.geostationary_tilt_rad)
    old_node_rad = ephemeris.node_rad - week_turn_rad + spun_rad
    # Its columns point to the old node, a quarter of the orbit further on, and along the orbit's axis.
    plane = tilt.T @ _about_z(-spun_rad) @ tilt @ _about_z(old_node_rad) @ _about_x(ephemeris.inclination_rad)
    lead_rad = atan2(plane[2, 0], plane[2, 1])  # of the old node over the new
    harmonics = {}
    for cosine, sine in (("cuc_rad", "cus_rad"), ("crc_m", "crs_m"), ("cic_rad", "cis_rad")):
        pair = _about_z(2 * lead_rad)[:2, :2] @ (getattr(ephemeris, cosine), getattr(ephemeris, sine))
        harmonics[cosine], harmonics[sine] = pair.tolist()
    return replace(
        ephemeris,
        inclination_rad=acos(plane[2, 2]),
        node_rad=_wrapped(atan2(plane[0, 2], -plane[1, 2]) + week_turn_rad),
        perigee_rad=_wrapped(ephemeris.perigee_rad + lead_rad),
        **harmonics,
    )


def _about_x(angle_rad: float) -> Floats:
    return np.array([[1, 0, 0], [0, cos(angle_rad), -sin(angle_rad)], [0, sin(angle_rad), cos(angle_rad)]])


def _about_z(angle_rad: float) -> Floats:
    return np.array([[cos(angle_rad), -sin(angle_rad), 0], [sin(angle_rad), cos(angle_rad), 0], [0, 0, 1]])


def _wrapped(angle_rad: float) -> float:
    """Wrap an angle into the range that a navigation message can carry."""
    return (angle_rad + tau / 2) % tau - tau / 2


def _circle(satellite: int, node_deg: float, anomaly_deg: float, toe_s: float) -> Ephemeris:
    row = constellation_of(satellite)
    radius_m, inclination_deg = row.nominal_orbit
    turned_rad = row.earth_rate_rad_s * ((toe_s - row.time_offset_s) % WEEK_S - REFERENCE_TIME_S % WEEK_S)
    return Ephemeris(
        satellite=satellite,
        message=row.message,
        iod=0,
        toe_s=toe_s,
        toc_s=toe_s,
        from_file=True,
        sqrt_a=sqrt(radius_m),
        eccentricity=0.0,
        mean_anomaly_rad=_wrapped(radians(anomaly_deg)),
        inclination_rad=radians(inclination_deg),
        node_rad=_wrapped(radians(node_deg) + turned_rad),
        perigee_rad=0.0,
    )


def _geosynchronous(
    satellite: int, longitude_deg: float, latitude_argument_deg: float | None, toe_s: float
) -> Ephemeris:
    row = constellation_of(satellite)
    # The equator crosses BeiDou's tilted plane northwards at 180 degrees of longitude.
    argument_deg = longitude_deg - 180.0 if latitude_argument_deg is None else latitude_argument_deg
    node_deg = longitude_deg - argument_deg + degrees(row.earth_rate_rad_s * (REFERENCE_TIME_S % WEEK_S))
    radius_m = (row.gm_m3_s2 / row.earth_rate_rad_s**2) ** (1 / 3)
    orbit = replace(_circle(satellite, node_deg, argument_deg, toe_s), sqrt_a=sqrt(radius_m))
    if latitude_argument_deg is None:
        message = NavMessage.D2 if row.message == NavMessage.D1 else row.message
        return replace(orbit, inclination_rad=row.geostationary_tilt_rad, message=message)
    if system_of(satellite) == System.QZSS:
        perigee_rad = _wrapped(radians(_QUASI_ZENITH_PERIGEE_DEG))
        anomaly_rad = _wrapped(orbit.mean_anomaly_rad - perigee_rad)
        return replace(
            orbit, eccentricity=_QUASI_ZENITH_ECCENTRICITY, perigee_rad=perigee_rad, mean_anomaly_rad=anomaly_rad
        )
    return orbit
