"""One satellite's broadcast orbit and clock (IS-GPS-200 table 20-III; Galileo OS SIS ICD 5.1; BDS-SIS-ICD-B1I 5.2.4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

# Added to a Galileo issue number to tell F/NAV from I/NAV: they share IODnav but not their clocks.
FNAV_ISSUE_OFFSET = 1024


class NavMessage(StrEnum):
    LNAV = "lnav"
    INAV = "inav"
    FNAV = "fnav"
    D1 = "d1"
    D2 = "d2"  # from BeiDou's geostationary satellites


@dataclass(frozen=True, slots=True, kw_only=True)
class Ephemeris:
    satellite: int
    message: NavMessage
    iod: int  # IODE or IODnav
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
    # TGD, or the BGD of the message's own pair. It cancels between ground and air, so neither applies it.
    group_delay_s: float = 0.0

    @property
    def issue(self) -> int:
        """What the ground broadcasts so that the aircraft picks the same ephemeris."""
        return self.iod + (FNAV_ISSUE_OFFSET if self.message == NavMessage.FNAV else 0)


def middle_toe_s(ephemerides: Sequence[Ephemeris]) -> float | None:
    """The median toe, which gives the week to a recording that does not state it."""
    return sorted(item.toe_s for item in ephemerides)[len(ephemerides) // 2] if ephemerides else None
