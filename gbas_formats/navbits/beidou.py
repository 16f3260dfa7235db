"""BeiDou's D1 and D2 messages, which B1I, B2I and B3I all carry (BDS-SIS-ICD-B1I 5.1.3, 5.2.3 and 5.3.2).

A subframe is ten words of 30 bits. Without their parity, the first has 26 bits and each of the others 22. An ephemeris
is spread over several subframes, with fields that run on from one into the next.
"""

from typing import NamedTuple

from gbas_core.ephemeris import NavMessage
from gbas_formats.navbits import layout as orbit
from gbas_formats.navbits.layout import Layout, signed, unsigned, unused

PREAMBLE = 0b11100010010
SUBFRAME_BITS = 224
FIRST_WEEK = 1356  # BeiDou's week 0, as GPS counts
_GENERATOR = 0b10011  # of BCH(15, 11)

# The time is BeiDou's, at the start of this subframe. Only D2 has a page number here.
HEAD = Layout(
    SUBFRAME_BITS, unsigned("preamble", 11), unused(4), unsigned("subframe", 3), unsigned("tow_s", 20),
    unsigned("page", 4),
)  # fmt: skip


class Share(NamedTuple):
    """The stretch of one subframe that belongs to the ephemeris."""

    start: int  # counted from the top of its SUBFRAME_BITS
    bits: int
    delay_s: int  # from the start of the ephemeris's first subframe to the start of this one


# By D1's subframe number, and by the page number of D2's first subframe. D2's page 2 has only the ionosphere.
SHARES = {
    NavMessage.D1: {1: Share(38, 186, 0), 2: Share(38, 186, 6), 3: Share(38, 185, 12)},
    NavMessage.D2: {
        1: Share(42, 60, 0), 3: Share(80, 28, 6), 4: Share(42, 64, 9), 5: Share(42, 64, 12), 6: Share(42, 64, 15),
        7: Share(42, 64, 18), 8: Share(42, 66, 21), 9: Share(42, 64, 24), 10: Share(42, 19, 27),
    },
}  # fmt: skip

_STATE = (
    unsigned("health", 1), unsigned("clock_age", 5), unsigned("accuracy", 4), unsigned("week", 13),
    unsigned("toc_tow_s", 17, 8), signed("group_delay_s", 10, 1e-10), signed("second_group_delay_s", 10, 1e-10),
)  # fmt: skip
STATE = Layout(60, *_STATE)  # what the first share of either message begins with
_AF0, _AF1, _AF2 = signed("af0_s", 24, 2**-33), signed("af1", 22, 2**-50), signed("af2_per_s", 11, 2**-66)
_AGE, _TOE = unsigned("iod", 5), unsigned("toe_tow_s", 17, 8)
_CUC, _CUS, _CIC, _CIS = (signed(name, 18, 2**-31) for name in ("cuc_rad", "cus_rad", "cic_rad", "cis_rad"))
_CRC, _CRS = (signed(name, 18, 2**-6) for name in ("crc_m", "crs_m"))

# Of the shares joined end to end.
LAYOUTS = {
    NavMessage.D1: Layout(
        557, *_STATE, unused(64), _AF2, _AF0, _AF1, _AGE, orbit.MEAN_MOTION_OFFSET, _CUC, orbit.MEAN_ANOMALY,
        orbit.ECCENTRICITY, _CUS, _CRC, _CRS, orbit.SQRT_A, _TOE, orbit.INCLINATION, _CIC, orbit.NODE_RATE, _CIS,
        orbit.INCLINATION_RATE, orbit.NODE, orbit.PERIGEE,
    ),
    NavMessage.D2: Layout(
        493, *_STATE, _AF0, _AF1, _AF2, _AGE, orbit.MEAN_MOTION_OFFSET, _CUC, orbit.MEAN_ANOMALY, _CUS,
        orbit.ECCENTRICITY, orbit.SQRT_A, _CIC, _CIS, _TOE, orbit.INCLINATION, _CRC, _CRS, orbit.NODE_RATE, orbit.NODE,
        orbit.PERIGEE, orbit.INCLINATION_RATE,
    ),
}  # fmt: skip


def _remainder(data: int) -> int:
    data <<= 4
    for shift in range(10, -1, -1):
        if data >> shift + 4:
            data ^= _GENERATOR << shift
    return data


_PARITY = [_remainder(data) for data in range(1 << 11)]


def with_parity(subframe: int) -> tuple[int, ...]:
    """The ten words of these SUBFRAME_BITS, not interleaved: each has its data bits first, and then their parity."""
    first, others = subframe >> 198, [subframe >> shift & 0x3FFFFF for shift in range(176, -1, -22)]
    words = (data << 8 | _PARITY[data >> 11] << 4 | _PARITY[data & 0x7FF] for data in others)
    return first << 4 | _PARITY[first & 0x7FF], *words


def without_parity(words: tuple[int, ...]) -> int:
    subframe = words[0] >> 4
    for word in words[1:]:
        subframe = subframe << 22 | word >> 8
    return subframe
