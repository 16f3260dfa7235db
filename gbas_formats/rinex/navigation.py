"""The LNAV, I/NAV, F/NAV, D1 and D2 ephemerides of a RINEX navigation file."""

import math
from collections.abc import Iterator
from datetime import datetime

from gbas_core import gps_time
from gbas_core.ephemeris import BEIDOU_MESSAGES, Ephemeris, NavMessage
from gbas_core.errors import InputError
from gbas_core.signals import SLOT_BY_NAME, System, constellation_of, system_of
from gbas_formats.decoding.facts import CUT_SHORT, FileFacts
from gbas_formats.navbits import beidou
from gbas_formats.navbits.ephemerides import first_band_message
from gbas_formats.navbits.sanity import IMPLAUSIBLE, NO_ACCURACY, is_plausible, relevant_health
from gbas_formats.rinex.header import RinexHeader

MAX_LINE_BYTES = 4096

_WIDTH = 19
_RECORD_LINES = 8
_EXPONENTS = bytes.maketrans(b"Dd", b"EE")
# A record is four fields to a line; the first holds the date.
_PLACES = {
    "af0_s": 1, "af1": 2, "af2_per_s": 3,
    "crs_m": 5, "mean_motion_offset_rad_s": 6, "mean_anomaly_rad": 7,
    "cuc_rad": 8, "eccentricity": 9, "cus_rad": 10, "sqrt_a": 11,
    "cic_rad": 13, "node_rad": 14, "cis_rad": 15,
    "inclination_rad": 16, "crc_m": 17, "perigee_rad": 18, "node_rate_rad_s": 19,
    "inclination_rate_rad_s": 20,
}  # fmt: skip
_IOD, _TOE, _SOURCES, _ACCURACY, _HEALTH, _DELAY, _SECOND_DELAY, _SENT = 4, 12, 21, 24, 25, 26, 27, 28
_WEEK, _IODC = 22, 27
_MESSAGES_4 = {message.name.encode(): message for message in NavMessage}
_UNDECODED_4 = {b"CNAV": "CNAV", b"CNV1": "B-CNAV1", b"CNV2": "CNAV-2 or B-CNAV2", b"CNV3": "B-CNAV3"}
# RINEX 2 names the constellation in the file's type, or after the type N.
_LETTERS_2 = {"E": "E", "L": "E", "G": "R", "H": "S", "J": "J", "Q": "J", "C": "C"}
_WORST_ACCURACY_M = 6144.0


def read_navigation(header: RinexHeader, chunks: Iterator[bytes], facts: FileFacts) -> Iterator[Ephemeris]:
    own_letter = header.system if header.system in ("E", "J", "C") else "G"
    letter_2 = own_letter if header.kind == "N" else _LETTERS_2.get(header.kind, "?")
    kind, message = b"", None
    damaged_last = False
    for record in _records(header, chunks):
        first = record[0]
        if first.startswith(b">"):
            words = first.split()
            kind = words[3] if len(words) > 3 and words[1] == b"EPH" else b""
            message = _MESSAGES_4.get(kind)
            continue
        indent = 4 if header.version >= 3 or first[:1].isalpha() else 3  # QZSS's RINEX 2.12 has the letter too
        name = (first[:3].decode("latin-1") if indent == 4 else letter_2 + first[:2].decode("latin-1")).replace(
            " ", "0"
        )
        if name not in SLOT_BY_NAME:
            if name.isascii() and name[0].isupper() and name[1:].isdigit():
                facts.other_satellites.add(name)
            continue
        if header.version >= 4 and message is None:
            if kind in _UNDECODED_4:
                facts.messages.undecoded[system_of(SLOT_BY_NAME[name])].add(_UNDECODED_4[kind])
            continue
        facts.messages.decoded.add(system_of(SLOT_BY_NAME[name]))
        ephemeris = _ephemeris(SLOT_BY_NAME[name], record, indent, message)
        damaged_last = ephemeris is None and (
            len(record) < _RECORD_LINES or (len(record[-1].rstrip()) - indent) % _WIDTH > 0
        )
        if ephemeris is None:
            facts.left_out[IMPLAUSIBLE] += 1
            facts.skipped_bytes += sum(map(len, record))
        else:
            yield ephemeris
    if damaged_last:
        facts.remark(CUT_SHORT)


def _lines(header: RinexHeader, chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        yield from filter(None, lines)
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"{header.path} has a line of more than {MAX_LINE_BYTES} bytes, so it is damaged. Download it again."
            )
    yield rest.rstrip(b"\x1a\x00")


def _records(header: RinexHeader, chunks: Iterator[bytes]) -> Iterator[list[bytes]]:
    """A record starts at each line that is not indented. The header of a file joined on is passed over."""
    record: list[bytes] = []
    in_header = False
    for line in _lines(header, chunks):
        if in_header or line[60:73] == b"RINEX VERSION":
            in_header = b"END OF HEADER" not in line
        elif line[:2].strip():
            if record:
                yield record
            record = [line]
        elif record and len(record) <= _RECORD_LINES and line.strip():
            record.append(line)
    if record:
        yield record


def _ephemeris(satellite: int, record: list[bytes], indent: int, message: NavMessage | None) -> Ephemeris | None:
    rows = [line[indent:].rstrip() for line in record]
    # Numbers end at their field's edge; anything else is a line that was cut or has slipped.
    if len(rows) != _RECORD_LINES or any(len(row) % _WIDTH for row in rows):
        return None
    text = b"".join(row[: 4 * _WIDTH].ljust(4 * _WIDTH) for row in rows).translate(_EXPONENTS)
    fields = [text[start : start + _WIDTH] for start in range(_WIDTH, (_SENT + 1) * _WIDTH, _WIDTH)]
    try:
        values = [math.nan, *(math.nan if field.isspace() else float(field) for field in fields)]
        ephemeris = _build(satellite, _toc_s(rows[0][:_WIDTH]), values, message)
    except (ValueError, OverflowError):
        return None
    return ephemeris if is_plausible(ephemeris) else None


def _toc_s(date: bytes) -> float:
    *words, second = date.split()
    year, month, day, hour, minute = map(int, words)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2200 and 0 <= float(second) <= 60):
        raise ValueError(date)
    return gps_time.from_calendar(datetime(year, month, day, hour, minute)) + float(second)


def _build(satellite: int, toc_s: float, values: list[float], message: NavMessage | None) -> Ephemeris:
    row = constellation_of(satellite)
    if row.message != NavMessage.INAV:
        message = first_band_message(satellite)
    elif message not in (NavMessage.INAV, NavMessage.FNAV):
        sources = int(values[_SOURCES])
        is_fnav = sources & 0b111 == 0b010 or (sources & 0b111 not in (1, 4, 5) and sources & 0x300 == 0x100)
        message = NavMessage.FNAV if is_fnav else NavMessage.INAV
    # Writers disagree on the week number (modulo 1024, Galileo's own, that of transmission); the date is safe.
    toe_s = gps_time.nearest_time_s(values[_TOE], toc_s)
    heard_s = math.nan
    if abs(values[_SENT]) <= 2 * gps_time.WEEK_S and values[_SENT] != 0:  # "unknown" is written as 0 or 0.9999e9
        heard_s = gps_time.nearest_time_s(values[_SENT], toe_s)
    delay_s = values[_SECOND_DELAY if message == NavMessage.INAV else _DELAY]
    second_delay_s = values[_SECOND_DELAY] if system_of(satellite) == System.BEIDOU else 0.0
    no_accuracy = values[_ACCURACY] < 0 or values[_ACCURACY] > _WORST_ACCURACY_M
    return Ephemeris(
        satellite=satellite,
        message=message,
        iod=int(values[_IOD]),
        health=relevant_health(satellite, math.ceil(values[_HEALTH])) | (NO_ACCURACY if no_accuracy else 0),
        toe_s=toe_s + row.time_offset_s,
        toc_s=toc_s + row.time_offset_s,
        heard_s=heard_s + row.time_offset_s if abs(heard_s - toe_s) <= 86_400 else math.nan,
        from_file=True,
        group_delay_s=0.0 if math.isnan(delay_s) else delay_s,
        second_group_delay_s=0.0 if math.isnan(second_delay_s) else second_delay_s,
        **{name: values[place] for name, place in _PLACES.items()},
    )


def record_values(item: Ephemeris) -> list[float]:
    """The fields of a record that reads back as this ephemeris. The first is the date's place."""
    values = [0.0] * (_SENT + 1)
    for name, place in _PLACES.items():
        values[place] = getattr(item, name)
    values[_WEEK], values[_TOE] = divmod(item.toe_s, gps_time.WEEK_S)
    values[_IOD], values[_HEALTH] = item.iod, item.health & ~NO_ACCURACY
    values[_SENT] = 0.9999e9 if math.isnan(item.heard_s) else item.heard_s - values[_WEEK] * gps_time.WEEK_S
    values[_ACCURACY] = 8192.0 if item.health & NO_ACCURACY else 2.0
    if item.message == NavMessage.LNAV:
        values[_DELAY], values[_IODC] = item.group_delay_s, item.iod
        return [*values, 0.0 if system_of(item.satellite) == System.QZSS else 4.0]  # the flag for 2 hours of fit, or 4
    if item.message in BEIDOU_MESSAGES:
        values[_WEEK] -= beidou.FIRST_WEEK
        values[_DELAY], values[_SECOND_DELAY] = item.group_delay_s, item.second_group_delay_s
        return [*values, 0.0]  # the age of the clock's data
    values[_ACCURACY] = -1.0 if item.health & NO_ACCURACY else 3.12
    is_inav = item.message == NavMessage.INAV
    values[_SOURCES], values[_SECOND_DELAY if is_inav else _DELAY] = 0x205 if is_inav else 0x102, item.group_delay_s
    return values
