"""What any decoded ephemeris must satisfy, whichever format it came in."""

import math

from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.signals import System, system_of

# Set in `health`, above the bits that RINEX defines, when a satellite gives no accuracy prediction
# (URA index 15, or Galileo's SISA 255). Every system tells users not to rely on such a signal.
NO_ACCURACY = 1 << 9

IMPLAUSIBLE = "ephemerides that are damaged or describe no possible orbit"

# The most that the broadcast fields of any system can hold.
_LIMITS = {
    "mean_anomaly_rad": 7.0,
    "node_rad": 7.0,
    "perigee_rad": 7.0,
    "inclination_rad": 3.2,
    "mean_motion_offset_rad_s": 1.2e-8,
    "inclination_rate_rad_s": 3e-9,
    "node_rate_rad_s": 3e-6,
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 6.2e-5),
    **dict.fromkeys(("crc_m", "crs_m"), 2049.0),
    "af0_s": 0.0626,
    "af1": 1.5e-8,
    "af2_per_s": 3.6e-15,
    **dict.fromkeys(("group_delay_s", "second_group_delay_s"), 1.2e-7),
}
# Ranges of the root of the semi-major axis. The first has room for the two Galileo satellites in eccentric orbits.
_MEDIUM, _GEOSYNCHRONOUS = (4900, 5700), (6400, 6600)
_ORBITS = {System.BEIDOU: (_MEDIUM, _GEOSYNCHRONOUS), System.QZSS: (_GEOSYNCHRONOUS,)}

# From the top, QZSS's health has a bit for L1 as a whole, L1 C/A, L2C, L5, L1C and L1C/B. We use neither of the last
# two, and a sound satellite that sends L1 C/A has the last one set.
_QZSS_UNUSED_SIGNALS = 0b000011


def relevant_health(satellite: int, health: int) -> int:
    return health & ~_QZSS_UNUSED_SIGNALS if system_of(satellite) == System.QZSS else health


def is_plausible(ephemeris: Ephemeris) -> bool:
    """NaN fails every comparison here."""
    return (
        any(low < ephemeris.sqrt_a < high for low, high in _ORBITS.get(system_of(ephemeris.satellite), (_MEDIUM,)))
        and 0 <= ephemeris.eccentricity < 0.3
        and 0 <= ephemeris.iod < (256 if ephemeris.message == NavMessage.LNAV else 1024)
        and 0 <= ephemeris.health < 2 * NO_ACCURACY
        and math.fabs(ephemeris.toe_s - ephemeris.toc_s) <= 86_400
        and all(abs(getattr(ephemeris, name)) <= limit for name, limit in _LIMITS.items())
    )
