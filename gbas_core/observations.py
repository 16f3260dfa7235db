"""A block of one receiver's measurements. Live use passes blocks of one epoch."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.ephemeris import Ephemeris
from gbas_core.signals import LIGHT_M_S, Band, System, systems_of


class CarrierFlag(IntFlag):
    LOST_LOCK = 1  # since the epoch before: RINEX LLI bit 0
    HALF_CYCLE_UNKNOWN = 2  # RINEX LLI bit 1; UBX halfCyc clear
    HALF_CYCLE_SUBTRACTED = 4  # UBX subHalfCyc


_ALL_SYSTEMS = frozenset(System)
_HALF_CYCLE = int(CarrierFlag.HALF_CYCLE_UNKNOWN | CarrierFlag.HALF_CYCLE_SUBTRACTED)


@dataclass(frozen=True, slots=True)
class Track:
    """One band's measurements, each (T, S). NaN stands for missing or invalid."""

    code_m: Floats
    carrier_m: Floats
    range_rate_m_s: Floats  # from Doppler; positive while the range grows
    cn0_dbhz: Floats
    lock_s: Floats  # a lower bound on the time in lock; +inf once the receiver's counter has stopped at its top
    flags: NDArray[np.uint8]  # CarrierFlag

    @classmethod
    def blank(cls, epochs: int, satellites: int) -> "Track":
        code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s = np.full((5, epochs, satellites), np.nan)
        return cls(code_m, carrier_m, rate_m_s, cn0_dbhz, lock_s, np.zeros((epochs, satellites), np.uint8))

    def arrays(self) -> list[NDArray[Any]]:
        return [self.code_m, self.carrier_m, self.range_rate_m_s, self.cn0_dbhz, self.lock_s, self.flags]

    def lost_lock(self, flags_before: NDArray[np.uint8], lock_before_s: Floats, interval_s: Floats) -> Bools:
        """True where the receiver reports a loss of lock since the previous epoch."""
        flagged = (self.flags & int(CarrierFlag.LOST_LOCK)) | ((self.flags ^ flags_before) & _HALF_CYCLE)
        # Lock counters are coarse, so only a decrease, or a lock time shorter than the interval, counts as a loss.
        return (flagged != 0) | (self.lock_s < lock_before_s) | (self.lock_s < 0.5 * interval_s)


@dataclass(frozen=True, slots=True)
class Observations:
    time_s: Floats  # (T,) the receiver's exact tags, increasing
    satellites: Ints  # (S,) slots, increasing
    tracks: Mapping[Band, Track]  # a band that nothing was measured on may be left out
    clock_reset: Bools  # (T,) the receiver says that it stepped its clock
    # (T,) the receiver reports spoofing, or has just done so. Left out, it is false at every epoch.
    spoofed: Bools = field(default_factory=lambda: np.empty(0, bool))

    def __post_init__(self) -> None:
        if not len(self.spoofed):
            object.__setattr__(self, "spoofed", np.zeros(len(self.time_s), bool))

    def __len__(self) -> int:
        return len(self.time_s)

    @classmethod
    def empty(cls) -> "Observations":
        return cls(np.empty(0), np.empty(0, np.intp), {}, np.empty(0, bool))

    def take(self, epochs: slice | Bools | Ints) -> "Observations":
        tracks = {band: Track(*(array[epochs] for array in track.arrays())) for band, track in self.tracks.items()}
        time_s, clock_reset, spoofed = self.time_s[epochs], self.clock_reset[epochs], self.spoofed[epochs]
        return Observations(time_s, self.satellites, tracks, clock_reset, spoofed)

    def epochs(self) -> Iterator["Observations"]:
        """Blocks of one epoch."""
        for epoch in range(len(self)):
            yield self if len(self) == 1 else self.take(slice(epoch, epoch + 1))

    def keep(self, columns: Bools) -> "Observations":
        """The same epochs with only some of the satellites."""
        tracks = {band: Track(*(array[:, columns] for array in track.arrays())) for band, track in self.tracks.items()}
        return Observations(self.time_s, self.satellites[columns], tracks, self.clock_reset, self.spoofed)

    def with_clock_set_back(self, offset_s: Floats) -> "Observations":
        """What the receiver would have measured at the same instants with its clock (T,) `offset_s` further behind."""
        offset_m = LIGHT_M_S * offset_s[:, None]
        tracks = {
            band: replace(track, code_m=track.code_m - offset_m, carrier_m=track.carrier_m - offset_m)
            for band, track in self.tracks.items()
        }
        return replace(self, time_s=self.time_s - offset_s, tracks=tracks)

    def only(self, systems: Collection[System]) -> "Observations":
        return (
            self if _ALL_SYSTEMS.issubset(systems) else self.keep(np.isin(systems_of(self.satellites), list(systems)))
        )


@dataclass(frozen=True, slots=True)
class Batch:
    """Part of a stream or file. Give an engine the ephemerides first: each carries its own time of reception."""

    observations: Observations = field(default_factory=Observations.empty)
    ephemerides: Sequence[Ephemeris] = ()


def concatenate(blocks: Sequence[Observations]) -> Observations:
    """Join consecutive blocks, over all the satellites and bands that any of them has."""
    blocks = [block for block in blocks if len(block)]
    if len(blocks) < 2:
        return blocks[0] if blocks else Observations.empty()
    time_s = np.concatenate([block.time_s for block in blocks])
    satellites = np.array(sorted({slot for block in blocks for slot in block.satellites.tolist()}), np.intp)
    bands = [band for band in Band if any(band in block.tracks for block in blocks)]
    tracks = {band: Track.blank(len(time_s), len(satellites)) for band in bands}
    start = 0
    for block in blocks:
        columns = np.searchsorted(satellites, block.satellites)
        for band, track in block.tracks.items():
            for whole, part in zip(tracks[band].arrays(), track.arrays(), strict=True):
                whole[start : start + len(block), columns] = part
        start += len(block)
    clock_reset = np.concatenate([block.clock_reset for block in blocks])
    return Observations(time_s, satellites, tracks, clock_reset, np.concatenate([block.spoofed for block in blocks]))
