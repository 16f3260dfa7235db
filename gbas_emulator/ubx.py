"""Measurements and navigation bits as the RXM-RAWX and RXM-SFRBX frames of a u-blox F9P."""

import math
import struct
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gbas_core.ephemeris import Ephemeris
from gbas_core.gps_time import leap_seconds, nominal_time_s, to_week
from gbas_core.observations import CarrierFlag, Observations, Track
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SIGNALS, Band, System, is_geostationary, prn_of, prns_of, systems_of, wavelength_m
from gbas_emulator import nav_bits
from gbas_emulator.emulation import Emulation
from gbas_emulator.tracking import LOCK_COUNTER_TOP_S
from gbas_formats.ubx import rawx, sfrbx

_GNSS_IDS = np.array([row.ubx_gnss_id for row in CONSTELLATIONS])
_SIGNAL_IDS = {key: next(iter(signal.ubx)) for key, signal in SIGNALS.items() if signal.ubx}
_D1_SIGNAL_IDS = {Band.L1: 0, Band.L2: 2, Band.L2P: 4}
_D2_SIGNAL_IDS = {Band.L1: 1, Band.L2: 3, Band.L2P: 10}
_FLIGHT_S = 0.09
_LONGEST_BACKLOG_S = 65.0


class _DataSignal(NamedTuple):
    system: System
    band: Band
    signal_id: int
    period_s: int
    phase_s: int
    words: Callable[[Ephemeris, float], nav_bits.Words]
    geostationary: bool | None = None  # if only those satellites send it, or only the others


_DATA_SIGNALS = (
    _DataSignal(System.GPS, Band.L1, 0, 6, 0, nav_bits.lnav_subframe),
    _DataSignal(System.GPS, Band.L2, 4, 12, 0, lambda orbit, sent_s: nav_bits.cnav_message(orbit, sent_s + 12)),
    _DataSignal(System.GPS, Band.L5, 6, 6, 0, lambda orbit, sent_s: nav_bits.cnav_message(orbit, sent_s + 6)),
    _DataSignal(System.GALILEO, Band.L1, 1, 2, 1, partial(nav_bits.inav_page, e5b=False)),
    _DataSignal(System.GALILEO, Band.L2, 5, 2, 0, partial(nav_bits.inav_page, e5b=True)),
    _DataSignal(System.GALILEO, Band.L5, 3, 10, 0, nav_bits.fnav_page),
    # BeiDou's frames start 14 s after GPS's.
    *(_DataSignal(System.BEIDOU, band, one, 6, 2, nav_bits.d1_subframe, False) for band, one in _D1_SIGNAL_IDS.items()),
    *(_DataSignal(System.BEIDOU, band, one, 3, 2, nav_bits.d2_page, True) for band, one in _D2_SIGNAL_IDS.items()),
    _DataSignal(System.QZSS, Band.L1, 0, 6, 0, nav_bits.lnav_subframe),
    _DataSignal(System.QZSS, Band.L2, 4, 12, 0, lambda orbit, sent_s: nav_bits.cnav_message(orbit, sent_s + 12)),
    _DataSignal(System.QZSS, Band.L5, 8, 6, 0, lambda orbit, sent_s: nav_bits.cnav_message(orbit, sent_s + 6)),
)


class UbxEpoch(NamedTuple):
    time_s: float  # the tag
    rawx: bytes
    sfrbx: list[bytes]  # completed since the epoch before


def frame(kind: bytes, payload: bytes) -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))


class UbxWriter:
    def __init__(self, emulation: Emulation, name: str) -> None:
        self._navigation = emulation.navigation
        self._leap_s = leap_seconds(emulation.start_s)
        self._last_s: float | None = None
        # A receiver lists its signals by channel, which follows no order.
        self._channel_seed = sum(name.encode())

    def encode(self, observations: Observations) -> Iterator[UbxEpoch]:
        if not len(observations):
            return
        blocks, tracked = self._blocks(observations)
        weeks, tows_s = to_week(observations.time_s)
        for row, nominal_s in enumerate(nominal_time_s(observations.time_s).tolist()):
            present = blocks[row][tracked[row]]
            status = 1 | 2 * int(observations.clock_reset[row])
            head = rawx.HEADER.pack(tows_s[row], weeks[row], self._leap_s, len(present), status, 1)
            navigation = list(self._navigation_frames(observations, row, nominal_s))
            yield UbxEpoch(float(observations.time_s[row]), frame(rawx.KIND, head + present.tobytes()), navigation)

    def _blocks(self, observations: Observations) -> tuple[np.ndarray, np.ndarray]:
        """(T, signals) each: the 32-byte blocks, and which of them are sent."""
        satellites = observations.satellites
        parts = [_band_blocks(band, track, satellites) for band, track in observations.tracks.items()]
        blocks = np.concatenate([np.zeros((len(observations), 0), rawx.BLOCK), *parts], 1)
        name = blocks[0]["prn"] + 40 * blocks[0]["gnss"].astype(int) + 120 * blocks[0]["signal"].astype(int)
        blocks = blocks[:, np.argsort((name + self._channel_seed) * 389 % 1009)]
        return blocks, blocks["tracking"] & 3 > 0

    def _navigation_frames(self, observations: Observations, row: int, now_s: float) -> Iterator[bytes]:
        first = math.floor(max(self._last_s or now_s, now_s - _LONGEST_BACKLOG_S) - _FLIGHT_S) + 1
        self._last_s = now_s
        for end_s in range(first, math.floor(now_s - _FLIGHT_S) + 1):
            for signal in _DATA_SIGNALS:
                track = observations.tracks.get(signal.band)
                if track is None or end_s % signal.period_s != signal.phase_s:
                    continue
                sent_s = end_s - signal.period_s
                whole = np.isfinite(track.carrier_m[row]) & (track.lock_s[row] >= now_s - sent_s)
                whole &= systems_of(observations.satellites) == signal.system
                if signal.geostationary is not None:
                    whole &= is_geostationary(observations.satellites) == signal.geostationary
                for satellite in observations.satellites[whole].tolist():
                    if ephemeris := self._navigation.on_air(satellite, sent_s):
                        yield _sfrbx(signal, satellite, signal.words(ephemeris, sent_s))


def _sfrbx(signal: _DataSignal, satellite: int, words: nav_bits.Words) -> bytes:
    head = (_GNSS_IDS[signal.system], prn_of(satellite), signal.signal_id, 0, len(words), satellite, 2, 0)
    return frame(sfrbx.KIND, struct.pack(f"<8B{len(words)}I", *head, *words))


def _band_blocks(band: Band, track: Track, satellites: np.ndarray) -> np.ndarray:
    systems, length_m = systems_of(satellites), wavelength_m(band, satellites)
    sends_d2 = (systems == System.BEIDOU) & is_geostationary(satellites)
    has_code, has_carrier = np.isfinite(track.code_m), np.isfinite(track.carrier_m)
    resolved = has_carrier & (track.flags & CarrierFlag.HALF_CYCLE_UNKNOWN == 0)
    subtracted = resolved & (track.flags & CarrierFlag.HALF_CYCLE_SUBTRACTED > 0)
    cn0_dbhz = np.nan_to_num(track.cn0_dbhz, nan=45.0).clip(0, 63)
    weakness = np.round((52 - cn0_dbhz) / 6).clip(0)

    blocks = np.zeros(track.code_m.shape, rawx.BLOCK)
    blocks["gnss"], blocks["prn"] = _GNSS_IDS[systems], prns_of(satellites)
    blocks["signal"] = np.array([_SIGNAL_IDS.get((system, band), 255) for system in System])[systems]
    if band in _D2_SIGNAL_IDS:
        blocks["signal"][:, sends_d2] = _D2_SIGNAL_IDS[band]
    blocks["code_m"] = np.nan_to_num(track.code_m)
    # Like the real one, it fills an invalid phase with a plausible number.
    blocks["carrier_cycles"] = np.where(has_carrier, track.carrier_m, blocks["code_m"]) / length_m
    blocks["carrier_cycles"][:, sends_d2] -= 0.5  # as a u-blox receiver's are off from those of other makes
    blocks["doppler_hz"] = -track.range_rate_m_s / length_m  # NaN only where a real recording has none
    blocks["lock_ms"] = np.round(1000 * np.where(has_carrier, np.fmin(track.lock_s, LOCK_COUNTER_TOP_S), 0))
    blocks["cn0_dbhz"] = np.round(cn0_dbhz)
    blocks["code_sigma"], blocks["doppler_sigma"] = 4 + weakness, 5 + weakness
    blocks["carrier_sigma"] = np.where(has_carrier, np.maximum(weakness, 1), 15)
    blocks["tracking"] = has_code + 2 * has_carrier + 4 * resolved + 8 * subtracted
    return blocks


def ubx_bytes(emulation: Emulation, name: str) -> Iterator[bytes]:
    """One receiver's whole scenario, an epoch at a time."""
    writer = UbxWriter(emulation, name)
    for observations in emulation.observations(name):
        for epoch in writer.encode(observations):
            yield b"".join((*epoch.sfrbx, epoch.rawx))
