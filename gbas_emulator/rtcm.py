"""A reference receiver as the base of an RTK kit: MSM4, its position and ephemerides in RTCM 3."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET

from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.geodesy import Position
from gbas_core.gps_time import WEEK_S, nominal_time_s
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import LIGHT_M_S, SIGNALS, Band, System, prn_of, prns_of, system_of, systems_of
from gbas_emulator.emulation import Emulation
from gbas_emulator.nav_bits import GALILEO_FIRST_WEEK, SISA_3_M, Field, packed
from gbas_emulator.nav_fields import message_offset_s
from gbas_formats.measurements.framing import rtcm_frame
from gbas_formats.navbits import beidou
from gbas_formats.rtcm.records import EPHEMERIDES, EPHEMERIS_NUMBERS

_STATION = 1
_REPEAT_S = 10  # of the position and of each ephemeris
_MAX_CELLS = 64
_MILLISECOND_M = LIGHT_M_S / 1000
_FIRST_WEEKS = {System.GALILEO: GALILEO_FIRST_WEEK, System.BEIDOU: beidou.FIRST_WEEK}
_CLOCK_ISSUE_FIELDS = ("DF085", "DF456")


class RtcmWriter:
    """The first reference receiver's messages. Its time tags are the receiver's own, a few milliseconds off."""

    def __init__(self, emulation: Emulation) -> None:
        self._navigation = emulation.navigation
        self._position = _position_frame(emulation.ground_settings().antennas[0].position_ecef_m)

    def encode(self, epoch: Observations) -> bytes:
        """One epoch, on a whole second. The ephemerides take turns, so that no second has many."""
        time_s = float(nominal_time_s(epoch.time_s)[0])
        if Band.L1 not in epoch.tracks:
            return b""
        epoch = epoch.keep(np.isfinite(epoch.tracks[Band.L1].code_m[0]))
        due = (satellite for satellite in epoch.satellites.tolist() if (satellite + round(time_s)) % _REPEAT_S == 0)
        ephemerides = filter(None, (self._navigation.on_air(satellite, time_s) for satellite in due))
        groups = list(_groups(epoch))
        measurements = (_msm4(*group, more_follow=group is not groups[-1]) for group in groups)
        position = self._position * (round(time_s) % _REPEAT_S == 0)
        return b"".join((position, *map(_ephemeris_frame, ephemerides), *measurements))


def _frame(*fields: Field) -> bytes:
    size = math.ceil(sum(bits for _, bits in fields) / 8)
    return rtcm_frame(packed(8 * size, *fields).to_bytes(size))


def _position_frame(position_ecef_m: Position) -> bytes:
    x, y, z = (round(axis_m * 1e4) for axis_m in position_ecef_m)
    return _frame((1005, 12), (_STATION, 12), (0, 6), (0b1010, 4), (x, 38), (0b10, 2), (y, 38), (0, 2), (z, 38))


@lru_cache(maxsize=256)
def _ephemeris_frame(ephemeris: Ephemeris) -> bytes:
    system = system_of(ephemeris.satellite)
    number, offset_s = EPHEMERIS_NUMBERS[system], message_offset_s(ephemeris.message)
    week, toe_tow_s = divmod(ephemeris.toe_s - offset_s, WEEK_S)
    derived = {
        "prn": prn_of(ephemeris.satellite),
        "week": week - _FIRST_WEEKS.get(system, 0),
        "toe_tow_s": toe_tow_s,
        "toc_tow_s": (ephemeris.toc_s - offset_s) % WEEK_S,
        "accuracy": SISA_3_M * (ephemeris.message == NavMessage.INAV),
        "e1b_health": ephemeris.health >> 1,
        "e5b_health": ephemeris.health >> 7,
    }
    values: dict[str, float] = {"DF002": number} | dict.fromkeys(_CLOCK_ISSUE_FIELDS, ephemeris.iod)
    for name, field in EPHEMERIDES[number][2].items():
        value = derived.get(name, getattr(ephemeris, name, 0))
        if "_rad" in name and not name.startswith("c"):
            value /= math.pi
        elif name.endswith("group_delay_s") and system == System.BEIDOU:
            value *= 1e9
        values[f"DF{field:03d}"] = value
    layout = ((name, *RTCM_DATA_FIELDS[name][1:3]) for name in RTCM_PAYLOADS_GET[str(number)])
    return _frame(*((round(values.get(name, 0) / (scale or 1)), bits) for name, bits, scale in layout))


def _groups(epoch: Observations) -> Iterator[tuple[System, dict[int, Band], Observations]]:
    """What goes in each message: a constellation, its bands by signal number, and as many satellites as fit."""
    for system in System:
        own = systems_of(epoch.satellites) == system
        signals = {
            _signal_number(system, band): band
            for band, track in epoch.tracks.items()
            if np.isfinite(track.code_m[0, own]).any()
        }
        turns = (own.cumsum() - 1) // (_MAX_CELLS // max(len(signals), 1))
        for turn in np.unique(turns[own]):
            yield system, dict(sorted(signals.items())), epoch.keep(own & (turns == turn))


def _signal_number(system: System, band: Band) -> int:
    """That of the component which a u-blox receiver tracks."""
    signal = SIGNALS[system, band]
    return next(number for number, code in signal.msm.items() if code == next(iter(signal.ubx.values())))


def _msm4(system: System, signals: dict[int, Band], epoch: Observations, *, more_follow: bool) -> bytes:
    row = CONSTELLATIONS[system]
    code_m, carrier_m, lock_s, flags, cn0_dbhz = (
        np.stack([getattr(epoch.tracks[band], name)[0] for band in signals.values()], -1)
        for name in ("code_m", "carrier_m", "lock_s", "flags", "cn0_dbhz")
    )
    cells = np.isfinite(code_m)
    rough = np.round(epoch.tracks[Band.L1].code_m[0] / _MILLISECOND_M * 1024).astype(np.int64)

    def column(values: np.ndarray, bits: int) -> list[Field]:
        return [(int(value), bits) for value in values.tolist()]

    def fine(range_m: np.ndarray, step_ms: float, bits: int) -> list[Field]:
        counts, invalid = np.round((range_m / _MILLISECOND_M - rough[:, None] / 1024) / step_ms), -(1 << bits - 1)
        return column(np.where(np.abs(counts) < -invalid, counts, invalid)[cells], bits)

    lock = np.floor(np.log2(np.fmax(1000 * lock_s, 16))).clip(4, 19) - 4
    tow_ms = round(1000 * (float(epoch.time_s[0]) - row.time_offset_s)) % round(1000 * WEEK_S)
    return _frame(
        (10 * row.msm_family + 4, 12), (_STATION, 12), (tow_ms, 30), (more_follow, 1), (0, 18),
        (sum(1 << 64 - prn for prn in prns_of(epoch.satellites).tolist()), 64),
        (sum(1 << 32 - number for number in signals), 32), *column(cells.ravel(), 1),
        *column(rough >> 10, 8), *column(rough, 10), *fine(code_m, 2**-24, 15), *fine(carrier_m, 2**-29, 22),
        *column(lock[cells], 4), *column(flags[cells] & CarrierFlag.HALF_CYCLE_UNKNOWN > 0, 1),
        *column(np.nan_to_num(cn0_dbhz[cells]).clip(0, 63), 6),
    )  # fmt: skip
