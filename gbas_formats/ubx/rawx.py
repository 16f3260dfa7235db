"""RXM-RAWX: one epoch of code, carrier and Doppler."""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from gbas_core import gps_time
from gbas_core.arrays import Bools, Ints
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import Band, System, slot, systems_of
from gbas_formats.decoding.components import Components, band_of, signal_number
from gbas_formats.decoding.facts import L5_NOT_HEALTHY, FileFacts
from gbas_formats.decoding.readings import BANDS, SYSTEM_NAMES, WAVELENGTH_M, Readings, assemble

KIND = b"\x02\x15"
HEADER = struct.Struct("<dHbBBB2x")  # rcvTow, week, leapS, numMeas, recStat, version
BLOCK = np.dtype(
    [
        ("code_m", "<f8"), ("carrier_cycles", "<f8"), ("doppler_hz", "<f4"),
        ("gnss", "u1"), ("prn", "u1"), ("signal", "u1"), ("frequency_slot", "u1"),
        ("lock_ms", "<u2"), ("cn0_dbhz", "u1"),
        ("code_sigma", "u1"), ("carrier_sigma", "u1"), ("doppler_sigma", "u1"), ("tracking", "u1"), ("reserved", "u1"),
    ]
)  # fmt: skip

_BLOCKS_AT = 6 + HEADER.size  # in the frame
_COUNT_AT, _STATUS_AT = 17, 18
_CLOCK_RESET = 2
_CODE_VALID, _CARRIER_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_NO_CARRIER_SIGMA = 15
_TOP_LOCK_MS = 64_500
_LAST_WEEK = 9999

# Wide enough for a clock that is 50 minutes off; they only keep nonsense out of the arithmetic.
_MAX_CODE_M, _MAX_CARRIER_CYCLES, _MAX_DOPPLER_HZ = 1e12, 1e13, 1e6

_SYSTEMS = {CONSTELLATIONS[system].ubx_gnss_id: system for system in System}
_OTHER_SYSTEMS = {1: "S", 6: "R", 7: "I"}
_OTHER_CODES = {(5, 1): "1Z", (5, 12): "1E"}  # QZSS's L1S and L1C/B, by gnssId and sigId


class Epoch(NamedTuple):
    frame: bytes
    allowed_l5: frozenset[int] | None  # the GPS satellites whose L5 may be used at that moment; None for all
    spoofed: bool = False


def time_of(frame: bytes, facts: FileFacts) -> float | None:
    """The frame's time tag, or None if it cannot be used."""
    if len(frame) < _BLOCKS_AT + 2 or len(frame) != _BLOCKS_AT + frame[_COUNT_AT] * BLOCK.itemsize + 2:
        facts.left_out["RXM-RAWX messages of an impossible length"] += len(frame) > 8  # 8 bytes are a poll
        return None
    tow_s, week, *_ = HEADER.unpack_from(frame, 6)
    if not (0 < week <= _LAST_WEEK and -1 < tow_s < gps_time.WEEK_S + 1):
        facts.left_out["epochs from before the receiver knew the time"] += 1
        return None
    return gps_time.from_week(week, tow_s)


class RawxDecoder:
    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._components = Components(facts)

    def decode(self, times_s: list[float], epochs: list[Epoch]) -> Observations:
        """Frames that `time_of` has accepted, all at once."""
        frames = [each.frame for each in epochs]
        blocks = np.frombuffer(b"".join([frame[_BLOCKS_AT:-2] for frame in frames]), BLOCK)
        epoch = np.arange(len(frames)).repeat([frame[_COUNT_AT] for frame in frames])
        slots, signals = _tables()
        gnss = blocks["gnss"].astype(np.intp) << 8
        name = gnss + blocks["prn"]
        satellite, signal = slots[name], signals[gnss + blocks["signal"]]
        (used,) = ((satellite >= 0) & (signal >= 0)).nonzero()
        if len(used) < len(blocks):
            self._note_others(name[satellite < 0])
            for key in set((gnss + blocks["signal"])[(satellite >= 0) & (signal < 0)].tolist()):
                code = _OTHER_CODES.get(divmod(key, 256), f"sigId {key & 255}")
                self._facts.other_signals.add(f"{SYSTEM_NAMES[_SYSTEMS[key >> 8]]} {code}")
        if epochs[0].allowed_l5 is not None:
            used = used[~self._barred(epochs, epoch[used], satellite[used], signal[used])]
        with np.errstate(invalid="ignore"):  # any bit pattern can arrive, signalling NaN included
            readings = self._readings(blocks.take(used), epoch[used], satellite[used], signal[used])
        clock_reset = np.array([frame[_STATUS_AT] & _CLOCK_RESET for frame in frames], bool)
        observations = assemble(np.array(times_s), clock_reset, self._components.choose(readings, signal[used]))
        observations.spoofed[:] = [each.spoofed for each in epochs]
        return observations

    def _barred(self, epochs: list[Epoch], epoch: Ints, satellite: Ints, signal: Ints) -> Bools:
        barred: Bools = (systems_of(satellite) == System.GPS) & (band_of(signal) == BANDS.index(Band.L5))
        for row in np.flatnonzero(barred).tolist():
            barred[row] = satellite[row] not in (epochs[epoch[row]].allowed_l5 or ())
        self._facts.left_out[L5_NOT_HEALTHY] += int(barred.sum())
        return barred

    def _note_others(self, names: Ints) -> None:
        for name in np.flatnonzero(np.bincount(names)).tolist():
            gnss, prn = divmod(name, 256)
            if gnss in _OTHER_SYSTEMS and prn != 255:  # a GLONASS satellite whose number is not yet known
                self._facts.other_satellites.add(f"{_OTHER_SYSTEMS[gnss]}{prn % 100:02d}")

    def _readings(self, blocks: np.ndarray, epoch: Ints, satellite: Ints, signal: Ints) -> Readings:
        band = band_of(signal)
        wavelength_m = WAVELENGTH_M[band, satellite]
        tracking, lock_ms = blocks["tracking"], blocks["lock_ms"]
        code_m, cycles, doppler_hz = blocks["code_m"], blocks["carrier_cycles"], blocks["doppler_hz"]
        has_code = (tracking & _CODE_VALID > 0) & (code_m != 0) & (np.abs(code_m) < _MAX_CODE_M)
        # An invalid phase holds a plausible number, and now and then has its valid flag set too.
        has_carrier = (tracking & _CARRIER_VALID > 0) & (blocks["carrier_sigma"] & 15 != _NO_CARRIER_SIGMA)
        has_carrier &= (np.abs(cycles) < _MAX_CARRIER_CYCLES) & (cycles != 0) & (cycles != -0.5)
        flags = (tracking & _HALF_CYCLE_KNOWN == 0) * int(CarrierFlag.HALF_CYCLE_UNKNOWN)
        flags |= (tracking & _HALF_CYCLE_SUBTRACTED > 0) * int(CarrierFlag.HALF_CYCLE_SUBTRACTED)
        return Readings(
            epoch,
            satellite,
            band,
            np.where(has_code, code_m, np.nan),
            np.where(has_carrier, cycles, np.nan) * wavelength_m,
            np.where(np.abs(doppler_hz) < _MAX_DOPPLER_HZ, -doppler_hz, np.nan) * wavelength_m,
            blocks["cn0_dbhz"].astype(float),
            np.where(lock_ms < _TOP_LOCK_MS, lock_ms / 1000, np.inf),
            flags,
        )


@cache
def _tables() -> tuple[Ints, Ints]:
    """Slots by 256 x gnssId + svId, and signal numbers by 256 x gnssId + sigId; -1 for what we do not use."""
    slots, signals = np.full((2, 256, 256), -1, np.intp)
    for gnss, system in _SYSTEMS.items():
        slots[gnss] = [-1 if (found := slot(system, prn)) is None else found for prn in range(256)]
        for signal in CONSTELLATIONS[system].signals.values():
            signals[gnss, list(signal.ubx)] = [signal_number(system, code) for code in signal.ubx.values()]
    return slots.ravel(), signals.ravel()
