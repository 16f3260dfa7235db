"""Navigation messages as an F9P reports them: 32-bit words with true parity.

See IS-GPS-200, which QZSS follows, the Galileo OS SIS ICD, and BDS-SIS-ICD-B1I.
"""

from functools import lru_cache

from gbas_core.ephemeris import Ephemeris
from gbas_core.gps_time import WEEK_S
from gbas_core.signals import System, prn_of, system_of
from gbas_emulator.nav_fields import counts, message_offset_s, time_step_s
from gbas_formats.navbits import beidou
from gbas_formats.navbits.crc import crc24q
from gbas_formats.navbits.lnav import PREAMBLE, parity

Words = tuple[int, ...]
Field = tuple[int, int]  # a value, and its bits

GALILEO_FIRST_WEEK = 1024
SISA_3_M = 107
# For each page of D2's first subframe: the reserved bits that come first, and how many of the ephemeris's follow.
_D2_PAGES = ((0, 60), (0, 0), (38, 28), (0, 64), (0, 64), (0, 64), (0, 64), (0, 66), (0, 64), (0, 19))
# The word in each 2 s of a subframe, with almanacs left out. E1-B is a second behind E5b-I.
_E1B_WORDS = (2, 4, 6, 0, 0, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0)
_E5B_WORDS = (1, 3, 5, 0, 0, 0, 0, 0, 0, 0, 2, 4, 6, 0, 0)


def packed(size: int, *fields: Field) -> int:
    """Fields from the top bit down, in two's complement, filled up with zeros."""
    bits = 0
    for value, width in fields:
        bits = bits << width | value & ((1 << width) - 1)
        size -= width
    return bits << size


def _split(bits: int, count: int, width: int = 32) -> Words:
    return tuple(bits >> width * place & ((1 << width) - 1) for place in reversed(range(count)))


def _crc(bits: int) -> int:
    return crc24q(bits.to_bytes(35))


def _week_and_second(time_s: float) -> tuple[int, int]:
    return divmod(round(time_s), int(WEEK_S))


def _elements(ephemeris: Ephemeris) -> dict[str, int]:
    offset_s, step_s = message_offset_s(ephemeris.message), time_step_s(ephemeris)
    times = {name: round((getattr(ephemeris, name) - offset_s) % WEEK_S / step_s) for name in ("toe_s", "toc_s")}
    return counts(ephemeris) | times


def with_parity(data: Words, first: int) -> Words:
    """Words from place `first` on. The receiver turns the data upright, and leaves what parity needs in the top bit."""
    words, d29, d30 = [], 0, 0
    for place, bits in enumerate(data, first):
        if place in (2, 10):  # their last two data bits are chosen so that the word ends in two zeros
            bits = next(bits | spare for spare in range(4) if not parity(bits | spare, d29, d30) & 3)
        words.append((d29 ^ d30) << 31 | bits << 6 | parity(bits, d29 ^ d30, 0))
        d29, d30 = divmod(parity(bits, d29, d30) & 3, 2)
    return tuple(words)


@lru_cache(maxsize=512)
def _lnav_body(ephemeris: Ephemeris, subframe: int, week: int) -> Words:
    e, iod = _elements(ephemeris), ephemeris.iod
    fields: tuple[Field, ...] = {
        1: (
            (week, 10), (1, 2), (0, 4), (ephemeris.health, 6), (0, 2), (0, 88), (e["group_delay_s"], 8), (iod, 8),
            (e["toc_s"], 16), (e["af2_per_s"], 8), (e["af1"], 16), (e["af0_s"], 22),
        ),
        2: (
            (iod, 8), (e["crs_m"], 16), (e["mean_motion_offset_rad_s"], 16), (e["mean_anomaly_rad"], 32),
            (e["cuc_rad"], 16), (e["eccentricity"], 32), (e["cus_rad"], 16), (e["sqrt_a"], 32), (e["toe_s"], 16),
        ),
        3: (
            (e["cic_rad"], 16), (e["node_rad"], 32), (e["cis_rad"], 16), (e["inclination_rad"], 32), (e["crc_m"], 16),
            (e["perigee_rad"], 32), (e["node_rate_rad_s"], 24), (iod, 8), (e["inclination_rate_rad_s"], 14),
        ),
    }.get(subframe, ((1, 2), (0, 6), (2**182 // 3 * 2, 182)))  # fmt: skip
    return with_parity(_split(packed(192, *fields), 8, 24), 3)


def lnav_subframe(ephemeris: Ephemeris, sent_s: float) -> Words:
    """The 6 s from `sent_s`. Subframes 4 and 5 hold the dummy satellite's page."""
    week, second = _week_and_second(sent_s)
    subframe = second // 6 % 5 + 1
    handover = packed(24, ((second + 6) % int(WEEK_S) // 6, 17), (0, 1), (1, 1), (subframe, 3))
    return with_parity((PREAMBLE << 16, handover), 1) + _lnav_body(ephemeris, subframe, week)


def cnav_message(ephemeris: Ephemeris, end_s: float) -> Words:
    """Message 10 without its orbit: the time, and the health of L1, L2 and L5. As in the sky, GPS L5 is bad."""
    week, second = _week_and_second(end_s)
    head = (PREAMBLE, 8), (prn_of(ephemeris.satellite), 6), (10, 6), (second // 6, 17), (0, 1)
    bits = packed(276, *head, (week, 13), (system_of(ephemeris.satellite) == System.GPS, 3))
    return _split(packed(320, (bits, 276), (_crc(bits), 24)), 10)


def _galileo_time(sent_s: float) -> tuple[Field, Field]:
    week, second = _week_and_second(sent_s)
    return (week - GALILEO_FIRST_WEEK, 12), (second, 20)


def _galileo_clock(e: dict[str, int]) -> tuple[Field, ...]:
    return (e["toc_s"], 14), (e["af0_s"], 31), (e["af1"], 21), (e["af2_per_s"], 6)


@lru_cache(maxsize=256)
def _inav_words(*fields: Field) -> Words:
    word = packed(128, *fields)
    even, odd = word >> 16, 0b10 << 80 | (word & 0xFFFF) << 64
    # With the empty ninth word of the F9P's firmware, without which RTKLIB 2.4.3 passes over the page.
    return _split(packed(288, (even, 114), (0, 14), (odd, 82), (_crc(even << 82 | odd), 24)), 9)


@lru_cache(maxsize=512)
def _inav_orbit_page(ephemeris: Ephemeris, word_type: int) -> Words:
    e = _elements(ephemeris)
    fields: tuple[Field, ...] = {
        1: ((e["toe_s"], 14), (e["mean_anomaly_rad"], 32), (e["eccentricity"], 32), (e["sqrt_a"], 32)),
        2: ((e["node_rad"], 32), (e["inclination_rad"], 32), (e["perigee_rad"], 32), (e["inclination_rate_rad_s"], 14)),
        3: (
            (e["node_rate_rad_s"], 24), (e["mean_motion_offset_rad_s"], 16), (e["cuc_rad"], 16), (e["cus_rad"], 16),
            (e["crc_m"], 16), (e["crs_m"], 16), (SISA_3_M, 8),
        ),
        4: ((prn_of(ephemeris.satellite), 6), (e["cic_rad"], 16), (e["cis_rad"], 16), *_galileo_clock(e)),
    }[word_type]  # fmt: skip
    return _inav_words((word_type, 6), (ephemeris.iod, 10), *fields)


def inav_page(ephemeris: Ephemeris, sent_s: float, *, e5b: bool) -> Words:
    """The 2 s from `sent_s`, which is an odd second on E1-B and an even one on E5b-I."""
    word_type = (_E5B_WORDS if e5b else _E1B_WORDS)[round(sent_s) % 30 // 2]
    if word_type == 0:
        return _inav_words((0, 6), (2, 2), (0, 88), *_galileo_time(sent_s))
    if word_type == 6:
        return _inav_words((6, 6), (0, 99), _galileo_time(sent_s)[1])
    if word_type < 5:
        return _inav_orbit_page(ephemeris, word_type)
    delay, health = (counts(ephemeris)["group_delay_s"], 10), ephemeris.health
    signal_states = (health >> 7, 2), (health >> 1, 2), (health >> 6, 1), (health, 1)
    return _inav_words((5, 6), (0, 41), delay, delay, *signal_states, *_galileo_time(sent_s))


def fnav_page(ephemeris: Ephemeris, sent_s: float) -> Words:
    """The 10 s from `sent_s`. The fifth page of a subframe, an almanac's place, is a dummy."""
    e, iod, time = _elements(ephemeris), (ephemeris.iod, 10), _galileo_time(sent_s)
    page_type = (1, 2, 3, 4, 63)[round(sent_s) % 50 // 10]
    fields: tuple[Field, ...] = {
        1: (
            (prn_of(ephemeris.satellite), 6), iod, *_galileo_clock(e), (SISA_3_M, 8), (0, 41),
            (e["group_delay_s"], 10), (ephemeris.health >> 1, 2), *time,
        ),
        2: (
            iod, (e["mean_anomaly_rad"], 32), (e["node_rate_rad_s"], 24), (e["eccentricity"], 32), (e["sqrt_a"], 32),
            (e["node_rad"], 32), (e["inclination_rate_rad_s"], 14), *time,
        ),
        3: (
            iod, (e["inclination_rad"], 32), (e["perigee_rad"], 32), (e["mean_motion_offset_rad_s"], 16),
            (e["cuc_rad"], 16), (e["cus_rad"], 16), (e["crc_m"], 16), (e["crs_m"], 16), (e["toe_s"], 14), *time,
        ),
        4: (iod, (e["cic_rad"], 16), (e["cis_rad"], 16), (0, 141), time[1]),
    }.get(page_type, ())  # fmt: skip
    bits = packed(214, (page_type, 6), *fields)
    return _split(packed(256, (bits, 214), (_crc(bits), 24)), 8)


def _beidou_state(ephemeris: Ephemeris, e: dict[str, int], week: int) -> tuple[Field, ...]:
    delays = (e["group_delay_s"], 10), (e["second_group_delay_s"], 10)
    return (ephemeris.health, 1), (1, 5), (0, 4), (week - beidou.FIRST_WEEK, 13), (e["toc_s"], 17), *delays


def _beidou_words(subframe: int, second: int, *fields: Field) -> Words:
    return beidou.with_parity(packed(224, (beidou.PREAMBLE, 11), (0, 4), (subframe, 3), (second, 20), *fields))


def d1_subframe(ephemeris: Ephemeris, sent_s: float) -> Words:
    """The 6 s from `sent_s`. Subframes 4 and 5, the almanac's, are empty."""
    week, second = _week_and_second(sent_s - message_offset_s(ephemeris.message))
    e, subframe = _elements(ephemeris), second // 6 % 5 + 1
    fields: tuple[Field, ...] = {
        1: (
            *_beidou_state(ephemeris, e, week), (0, 64), (e["af2_per_s"], 11), (e["af0_s"], 24), (e["af1"], 22),
            (ephemeris.iod, 5),
        ),
        2: (
            (e["mean_motion_offset_rad_s"], 16), (e["cuc_rad"], 18), (e["mean_anomaly_rad"], 32),
            (e["eccentricity"], 32), (e["cus_rad"], 18), (e["crc_m"], 18), (e["crs_m"], 18), (e["sqrt_a"], 32),
            (e["toe_s"] >> 15, 2),
        ),
        3: (
            (e["toe_s"], 15), (e["inclination_rad"], 32), (e["cic_rad"], 18), (e["node_rate_rad_s"], 24),
            (e["cis_rad"], 18), (e["inclination_rate_rad_s"], 14), (e["node_rad"], 32), (e["perigee_rad"], 32),
        ),
    }.get(subframe, ())  # fmt: skip
    return _beidou_words(subframe, second, *fields)


def d2_page(ephemeris: Ephemeris, sent_s: float) -> Words:
    """The first subframe of the 3 s from `sent_s`. The others, with integrity data and the almanac, are left out."""
    week, second = _week_and_second(sent_s - message_offset_s(ephemeris.message))
    e, page = _elements(ephemeris), second // 3 % 10
    whole = packed(
        sum(bits for _, bits in _D2_PAGES), *_beidou_state(ephemeris, e, week), (e["af0_s"], 24), (e["af1"], 22),
        (e["af2_per_s"], 11), (ephemeris.iod, 5), (e["mean_motion_offset_rad_s"], 16), (e["cuc_rad"], 18),
        (e["mean_anomaly_rad"], 32), (e["cus_rad"], 18), (e["eccentricity"], 32), (e["sqrt_a"], 32),
        (e["cic_rad"], 18), (e["cis_rad"], 18), (e["toe_s"], 17), (e["inclination_rad"], 32), (e["crc_m"], 18),
        (e["crs_m"], 18), (e["node_rate_rad_s"], 24), (e["node_rad"], 32), (e["perigee_rad"], 32),
        (e["inclination_rate_rad_s"], 14),
    )  # fmt: skip
    (reserved, bits), later = _D2_PAGES[page], sum(bits for _, bits in _D2_PAGES[page + 1 :])
    return _beidou_words(1, second, (page + 1, 4), (0, reserved), (whole >> later, bits))
