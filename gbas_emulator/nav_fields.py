"""The numbers in a navigation message: their sizes and scales (IS-GPS-200 20.3.3; Galileo OS SIS ICD 5.1;
BDS-SIS-ICD-B1I 5.2.4).
"""

from dataclasses import replace
from math import pi

from gbas_core.ephemeris import BEIDOU_MESSAGES, Ephemeris, NavMessage
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import System

_ORBIT = {
    "sqrt_a": 2.0**-19,
    "eccentricity": 2.0**-33,
    **dict.fromkeys(("mean_anomaly_rad", "inclination_rad", "node_rad", "perigee_rad"), pi * 2.0**-31),
    **dict.fromkeys(("mean_motion_offset_rad_s", "inclination_rate_rad_s", "node_rate_rad_s"), pi * 2.0**-43),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 2.0**-29),
    **dict.fromkeys(("crc_m", "crs_m"), 2.0**-5),
}
_GPS = _ORBIT | {"af0_s": 2.0**-31, "af1": 2.0**-43, "af2_per_s": 2.0**-55, "group_delay_s": 2.0**-31}
_GALILEO = _ORBIT | {"af0_s": 2.0**-34, "af1": 2.0**-46, "af2_per_s": 2.0**-59, "group_delay_s": 2.0**-32}
_BEIDOU = _ORBIT | {
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 2.0**-31),
    **dict.fromkeys(("crc_m", "crs_m"), 2.0**-6),
    "af0_s": 2.0**-33,
    "af1": 2.0**-50,
    "af2_per_s": 2.0**-66,
    **dict.fromkeys(("group_delay_s", "second_group_delay_s"), 1e-10),
}


def _scales(ephemeris: Ephemeris) -> dict[str, float]:
    if ephemeris.message in BEIDOU_MESSAGES:
        return _BEIDOU
    return _GPS if ephemeris.message == NavMessage.LNAV else _GALILEO


def time_step_s(ephemeris: Ephemeris) -> float:
    """Of toe and toc."""
    return 8.0 if ephemeris.message in BEIDOU_MESSAGES else 16.0 if ephemeris.message == NavMessage.LNAV else 60.0


def message_offset_s(message: NavMessage) -> float:
    """Added to a time in this message, it gives GPS time."""
    return CONSTELLATIONS[System.BEIDOU].time_offset_s if message in BEIDOU_MESSAGES else 0.0


def counts(ephemeris: Ephemeris) -> dict[str, int]:
    """Each element as the whole number that is sent."""
    return {name: round(getattr(ephemeris, name) / scale) for name, scale in _scales(ephemeris).items()}


def as_broadcast(ephemeris: Ephemeris) -> Ephemeris:
    """Rounded to what its message can carry."""
    scales = _scales(ephemeris)
    rounded = {name: count * scales[name] for name, count in counts(ephemeris).items()}
    if ephemeris.message in BEIDOU_MESSAGES:
        rounded["iod"] = ephemeris.iod % 32
    return replace(ephemeris, **rounded)  # type: ignore[arg-type]
