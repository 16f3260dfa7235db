"""MSM4 to MSM7 (RTCM 10403.3, 3.5.12).

Read here rather than by pyrtcm, which takes milliseconds for each message. The tests compare the two.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.gps_time import WEEK_S
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import LIGHT_M_S, System, slot
from gbas_formats.decoding.components import Components, band_of, signal_number
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import SYSTEM_NAMES, Readings, assemble

SYSTEMS = {CONSTELLATIONS[system].msm_family: system for system in System}
OTHER_SYSTEMS = {family: letter for family, letter in enumerate("GRESJCI", 107) if family not in SYSTEMS}

_CODES = [{key: code for one in row.signals.values() for key, code in one.msm.items()} for row in CONSTELLATIONS]
_OTHER_CODES = {
    System.GPS: {3: "1P", 4: "1W", 30: "1S", 31: "1L", 32: "1X"},
    System.GALILEO: {3: "1A", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X", 12: "6Z", 18: "8I", 19: "8Q", 20: "8X"},
    System.BEIDOU: {25: "7D"},
    System.QZSS: {9: "6S", 10: "6L", 11: "6X", 30: "1S", 31: "1L", 32: "1X"},
}
_HEADER_BYTES, _MASKS_AT, _CELL_MASK_AT = 33, 97, 193  # of the frame; the last two in bits
_MAX_CELLS = 64
_WEEK_MS = round(1000 * WEEK_S)
_MILLISECOND_M = LIGHT_M_S / 1000

# In bits, by level. For each satellite: whole milliseconds, extra information, their fraction, and the rough rate.
_SATELLITE_FIELDS = {4: (8, 0, 10, 0), 5: (8, 4, 10, 14), 6: (8, 0, 10, 0), 7: (8, 4, 10, 14)}
# For each signal: fine code, fine carrier, lock time, half-cycle ambiguity, C/N0, and the fine rate.
_CELL_FIELDS = {
    4: (15, 22, 4, 1, 6, 0), 5: (15, 22, 4, 1, 6, 15), 6: (20, 24, 10, 1, 10, 0), 7: (20, 24, 10, 1, 10, 15)
}  # fmt: skip
_FIELDS = 10
_POSITION, _WIDTH, _SATELLITE, _SIGNAL = slice(0, _FIELDS), slice(_FIELDS, 2 * _FIELDS), -2, -1


class MsmHeader(NamedTuple):
    """What the MSM of every constellation start with."""

    station: int
    tow_s: float  # on the GPS scale for the constellations in SYSTEMS only
    more_follow: bool  # for this epoch
    smoothed: bool
    satellite_mask: int
    signal_mask: int
    cell_mask: int  # the 64 bits from its start


class Msm(NamedTuple):
    frame: bytes
    cells: Ints  # a column for each signal that we use: where its fields are, their widths, its slot and its number


def read_header(frame: bytes) -> MsmHeader:
    top = int.from_bytes(frame[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\0"))

    def bits(start: int, count: int) -> int:
        return top >> (8 * _HEADER_BYTES - start - count) & ((1 << count) - 1)

    masks = bits(_MASKS_AT, 64), bits(_MASKS_AT + 64, 32), bits(_CELL_MASK_AT, _MAX_CELLS)
    tow_ms, system = bits(48, 30), SYSTEMS.get(bits(24, 12) // 10)
    if system is not None:
        # In the first 14 s of a GPS week, some stations let BeiDou's time go negative, so that its 30 bits wrap round.
        shifted_ms = (tow_ms + round(1000 * CONSTELLATIONS[system].time_offset_s)) % (1 << 30)
        tow_ms = shifted_ms % _WEEK_MS if tow_ms < _WEEK_MS else shifted_ms
    return MsmHeader(bits(36, 12), tow_ms / 1000, bool(bits(78, 1)), bool(bits(94, 3)), *masks)


@lru_cache(maxsize=64)
def numbers_in(mask: int, size: int) -> tuple[int, ...]:
    """The set bits, counted from 1 at the top."""
    return tuple(number for number in range(1, size + 1) if mask >> (size - number) & 1)


@lru_cache(maxsize=64)
def other_signals(number: int, signal_mask: int) -> list[str]:
    system = SYSTEMS[number // 10]
    unused = (signal for signal in numbers_in(signal_mask, 32) if signal not in _CODES[system])
    names = _OTHER_CODES.get(system, {})
    return [f"{SYSTEM_NAMES[system]} {names.get(signal, f'signal {signal}')}" for signal in unused]


def read_message(frame: bytes, number: int, header: MsmHeader) -> Msm | None:
    """None if the masks ask for more than the frame holds."""
    count = header.satellite_mask.bit_count() * header.signal_mask.bit_count()
    if count > _MAX_CELLS:
        return None
    cells, size_bits = _cells(number, header.satellite_mask, header.signal_mask, header.cell_mask >> _MAX_CELLS - count)
    return Msm(frame, cells) if size_bits <= 8 * (len(frame) - 3) else None


@lru_cache(maxsize=64)
def _cells(number: int, satellite_mask: int, signal_mask: int, cell_mask: int) -> tuple[Ints, int]:
    """The masks seldom change, so the places of all fields are worked out once for many epochs."""
    system, level = SYSTEMS[number // 10], number % 10
    prns, signals = numbers_in(satellite_mask, 64), numbers_in(signal_mask, 32)
    present = numbers_in(cell_mask, len(prns) * len(signals))
    widths = _SATELLITE_FIELDS[level] + _CELL_FIELDS[level]
    sizes = np.multiply(widths, [len(prns)] * 4 + [len(present)] * 6)
    ends = _CELL_MASK_AT + len(prns) * len(signals) + np.cumsum(sizes)
    columns = []
    for cell, place in enumerate(present):
        row, column = divmod(place - 1, len(signals))
        satellite, code = slot(system, prns[row]), _CODES[system].get(signals[column])
        if satellite is not None and code:
            columns.append([*[row] * 4, *[cell] * 6, *widths, satellite, signal_number(system, code)])
    cells = np.array(columns, np.int64).reshape(-1, 2 * _FIELDS + 2).T
    cells[_POSITION] = (ends - sizes)[:, None] + cells[_POSITION] * cells[_WIDTH]
    return cells, int(ends[-1])


class MsmDecoder:
    def __init__(self, facts: FileFacts) -> None:
        self._components = Components(facts)

    def decode(self, times_s: list[float], epochs: list[list[Msm]]) -> Observations:
        messages = [message for epoch in epochs for message in epoch]
        counts = [message.cells.shape[1] for message in messages]
        epoch = np.repeat([index for index, epoch in enumerate(epochs) for _ in epoch], counts)
        cells = np.concatenate([message.cells for message in messages], axis=1)
        starts = np.cumsum([0, *(8 * len(message.frame) for message in messages[:-1])])
        data = b"".join([message.frame for message in messages])
        fields = _gather(data, cells[_POSITION] + np.repeat(starts, counts), cells[_WIDTH])
        readings = Readings(epoch, cells[_SATELLITE], band_of(cells[_SIGNAL]), *_measurements(fields, cells[_WIDTH]))
        chosen = self._components.choose(readings, cells[_SIGNAL])
        return assemble(np.array(times_s), np.zeros(len(times_s), bool), chosen)


def _gather(data: bytes, position: Ints, width: Ints) -> Ints:
    windows = np.ndarray(len(data), ">i8", data + bytes(8), strides=(1,))
    return windows[position >> 3] >> (64 - (position & 7) - width) & ((1 << width) - 1)


def _signed(raw: Ints, width: Ints) -> Floats:
    """The most negative value means invalid, and a field of no width is absent."""
    half = (1 << width) >> 1
    return np.where(raw == half, np.nan, np.where(raw > half, raw - 2 * half, raw))


def _measurements(fields: Ints, widths: Ints) -> tuple[Floats, Floats, Floats, Floats, Floats, Ints]:
    whole_ms, _, fraction, _, _, _, lock, half_cycle, cn0, _ = fields
    rough_rate, code, carrier, fine_rate = _signed(fields[[3, 4, 5, 9]], widths[[3, 4, 5, 9]])
    extended = widths[6] == 10
    rough_ms = np.where((whole_ms == 255) | (whole_ms == 0), np.nan, whole_ms + fraction / 1024)
    return (
        _MILLISECOND_M * (rough_ms + code * np.where(extended, 2.0**-29, 2.0**-24)),
        _MILLISECOND_M * (rough_ms + carrier * np.where(extended, 2.0**-31, 2.0**-29)),
        rough_rate + fine_rate * 1e-4,
        np.where(cn0 == 0, np.nan, cn0 * np.where(extended, 1 / 16, 1)),
        _LOCK_S[lock + 16 * extended],
        half_cycle * int(CarrierFlag.HALF_CYCLE_UNKNOWN),
    )


def _lock_table_s() -> Floats:
    """DF402's 16 values, which double at each step; then DF407's 1024, whose step doubles at every 32nd."""
    short_ms = [0, *(16 << step for step in range(1, 15)), np.inf]
    long_ms = [*range(64), *((step % 32 + 32) << (step // 32 - 1) for step in range(64, 704)), np.inf]
    return np.array(short_ms + long_ms + [np.nan] * (1024 - len(long_ms))) / 1000


_LOCK_S = _lock_table_s()
