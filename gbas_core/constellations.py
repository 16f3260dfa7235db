"""Nominal constellations, as ephemerides for `gbas_core.orbits`. The orbits are circles, valid at any time."""

from dataclasses import replace
from functools import partial
from math import radians, sqrt, tau

from gbas_core.ephemeris import Ephemeris
from gbas_core.gps_time import WEEK_S, from_week
from gbas_core.signals import System, constellation_of, slots_of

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


def nominal_orbits(system: System, toe_s: float = REFERENCE_TIME_S) -> list[Ephemeris]:
    """Up to 24 satellites, numbered from 1. At `toe_s` the sky is that of the reference time.

    GPS has its 24 standard slots, and any other constellation has Galileo's Walker 24/3/1 pattern. The phase between
    constellations is arbitrary, since the real one drifts.
    """
    if system == System.GPS:
        places_deg = [(node, anomaly) for node, anomalies in _GPS_PLANES_DEG for anomaly in anomalies]
    else:
        turn_deg = 50.0 * (system - System.GALILEO)
        places_deg = [(120.0 * plane + turn_deg, 45.0 * at + 15.0 * plane) for plane in range(3) for at in range(8)]
    return [_circle(slot, *place, toe_s) for slot, place in zip(slots_of(system).tolist(), places_deg, strict=False)]


gps_24 = partial(nominal_orbits, System.GPS)
galileo_24 = partial(nominal_orbits, System.GALILEO)


def moved_to(ephemeris: Ephemeris, toe_s: float) -> Ephemeris:
    """The same orbit and clock from another reference time, as a satellite's next issue would give them."""
    since_s, clock_age_s = toe_s - ephemeris.toe_s, toe_s - ephemeris.toc_s
    row = constellation_of(ephemeris.satellite)
    motion_rad_s = sqrt(row.gm_m3_s2) / ephemeris.sqrt_a**3 + ephemeris.mean_motion_offset_rad_s
    weeks = (toe_s - row.time_offset_s) // WEEK_S - (ephemeris.toe_s - row.time_offset_s) // WEEK_S
    node_rad = ephemeris.node_rad + ephemeris.node_rate_rad_s * since_s - row.earth_rate_rad_s * WEEK_S * weeks
    return replace(
        ephemeris,
        toe_s=toe_s,
        toc_s=toe_s,
        mean_anomaly_rad=_wrapped(ephemeris.mean_anomaly_rad + motion_rad_s * since_s),
        inclination_rad=ephemeris.inclination_rad + ephemeris.inclination_rate_rad_s * since_s,
        node_rad=_wrapped(node_rad),
        af0_s=ephemeris.af0_s + clock_age_s * (ephemeris.af1 + clock_age_s * ephemeris.af2_per_s),
        af1=ephemeris.af1 + 2 * clock_age_s * ephemeris.af2_per_s,
    )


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
