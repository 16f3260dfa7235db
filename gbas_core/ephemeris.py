"""A satellite's broadcast orbit and clock (IS-GPS-200 table 20-III; Galileo OS SIS ICD 5.1; BDS-SIS-ICD-B1I 5.2.4)."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

# Added to a Galileo issue number to tell F/NAV from I/NAV: they share IODnav but not their clocks.
FNAV_ISSUE_OFFSET = 1024
BEIDOU_TIME_OFFSET_S = 14.0  # GPS time minus BeiDou time

# The steps in which BeiDou broadcasts its orbit and clock. Counted in these, the values are the same in every format.
_BEIDOU_STEPS = {
    "sqrt_a": 2**-19, "eccentricity": 2**-33, "af0_s": 2**-33, "af1": 2**-50, "af2_per_s": 2**-66,
    **dict.fromkeys(("mean_anomaly_rad", "inclination_rad", "node_rad", "perigee_rad"), 2**-31 * math.pi),
    **dict.fromkeys(("mean_motion_offset_rad_s", "inclination_rate_rad_s", "node_rate_rad_s"), 2**-43 * math.pi),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 2**-31),
    **dict.fromkeys(("crc_m", "crs_m"), 2**-6),
}  # fmt: skip


class NavMessage(StrEnum):
    LNAV = "lnav"
    INAV = "inav"
    FNAV = "fnav"
    D1 = "d1"
    D2 = "d2"  # from BeiDou's geostationary satellites


BEIDOU_MESSAGES = (NavMessage.D1, NavMessage.D2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Ephemeris:
    satellite: int
    message: NavMessage
    iod: int  # IODE, IODnav, or BeiDou's AODE, which is an age and names no issue
    health: int = 0  # the bits as RINEX writes them; 0 is healthy
    toe_s: float  # full GPS time, like every time here
    toc_s: float
    # When it was received: the receiver's last time tag before it was complete, or a file's transmission time. It is
    # NaN where a file does not give one.
    heard_s: float = float("nan")
    # A navigation file is known in advance; what a receiver decodes is never used before `heard_s`.
    from_file: bool = False
    sqrt_a: float  # m^0.5
    eccentricity: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float = 0.0
    inclination_rad: float
    inclination_rate_rad_s: float = 0.0
    node_rad: float  # at the start of toe's week
    node_rate_rad_s: float = 0.0
    perigee_rad: float
    cuc_rad: float = 0.0
    cus_rad: float = 0.0
    crc_m: float = 0.0
    crs_m: float = 0.0
    cic_rad: float = 0.0
    cis_rad: float = 0.0
    af0_s: float = 0.0
    af1: float = 0.0
    af2_per_s: float = 0.0
    # TGD, BeiDou's TGD1, or the BGD of the message's own pair. It cancels between ground and air, which ignore it.
    group_delay_s: float = 0.0
    second_group_delay_s: float = 0.0  # BeiDou's TGD2, of B2I. Its clock refers to B3I.

    @property
    def issue(self) -> int:
        """What the ground broadcasts so that the aircraft picks the same ephemeris."""
        if self.message in BEIDOU_MESSAGES:
            return _beidou_issue(self)
        return self.iod + (FNAV_ISSUE_OFFSET if self.message == NavMessage.FNAV else 0)


def _beidou_issue(ephemeris: Ephemeris) -> int:
    """A number below 2048 that stands in for the issue of data which BeiDou does not send.

    Each new ephemeris has a new toe, and no two toes less than 3.4 hours apart get the same number. The usual toe, a
    whole hour, leaves room for a checksum of seven bits, so that two copies which differ are seldom taken for one.
    """
    toe_s = round(ephemeris.toe_s - BEIDOU_TIME_OFFSET_S)
    if toe_s % 3600:
        return 512 + toe_s // 8 % 1536
    counts = [round(getattr(ephemeris, name) / step) % 2**32 for name, step in _BEIDOU_STEPS.items()]
    return toe_s // 3600 % 4 * 128 + zlib.crc32(b"".join(count.to_bytes(4) for count in counts)) % 128


def middle_toe_s(ephemerides: Sequence[Ephemeris]) -> float | None:
    """The median toe, which gives the week to a recording that does not state it."""
    return sorted(item.toe_s for item in ephemerides)[len(ephemerides) // 2] if ephemerides else None
