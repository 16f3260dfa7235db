"""What a station did in stretches of time. Stretches merge into longer ones: epochs into minutes, those into hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

import numpy as np

from gbas_core.arrays import Floats, Ints

BAND_DEG = 10
BANDS = 90 // BAND_DEG


class Measure(IntEnum):
    """Of an antenna's signals."""

    CN0_DBHZ = 0
    SECOND_CN0_DBHZ = 1
    OVER_OTHERS_DB = 2  # on the same satellite
    SECOND_OVER_OTHERS_DB = 3
    MULTIPATH_M2 = 4
    SLIPS_PER_HOUR = 5  # on each satellite


# Each says how its rows merge.
Summed = Annotated[Floats, np.add]
Least = Annotated[Floats, np.fmin]
Greatest = Annotated[Floats, np.fmax]


@dataclass(frozen=True, slots=True, kw_only=True)
class Tallies:
    """A row for each stretch. Times are Unix times. A name that ends in `_total` is a quantity times seconds."""

    start_s: Least
    end_s: Greatest
    started: Greatest  # 1 where the station has just been started
    up_s: Summed
    available_s: Summed  # (CHOICES,)
    bounded_s: Summed  # (CHOICES,) with a VPL
    vpl_total: Summed  # (CHOICES,)
    vpl_max_m: Greatest
    satellites_total: Summed
    out_from_s: Least  # the first and the last moment without service
    out_to_s: Greatest
    reason_s: Summed  # (REASONS,)

    arrival_reason: Greatest  # of an aircraft that landed in the stretch, like the next two; else NaN
    arrival_mode: Greatest
    arrival_vpl_m: Greatest

    iono_from_s: Least  # the first and the last moment with a rate over its threshold
    iono_to_s: Greatest
    iono_peak_m_s: Greatest  # of those rates
    iono_alarm_s: Summed  # (SLOTS,) like the next four
    iono_rate_m_s: Greatest
    visible_s: Summed
    corrected_s: Summed
    elevation_rad: Greatest

    in_use_s: Summed  # (R,) like the next five
    solved_s: Summed
    horizontal_m2_total: Summed
    vertical_m2_total: Summed
    vertical_max_m: Greatest
    misleading_s: Summed
    measured_s: Summed  # (R, Measure, BANDS) summed over satellites
    measure_total: Summed  # (R, Measure, BANDS)

    def __len__(self) -> int:
        return len(self.start_s)

    def arrays(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in self.__slots__}

    def take(self, rows: slice | Ints) -> "Tallies":
        return Tallies(**{name: array[rows] for name, array in self.arrays().items()})

    def merged(self, firsts: Ints) -> "Tallies":
        """One row from each of these rows up to the next."""
        merges = {name: kind.__metadata__[0] for name, kind in Tallies.__annotations__.items()}
        return Tallies(**{name: merges[name].reduceat(array, firsts) for name, array in self.arrays().items()})

    def periods(self, period_s: float) -> Ints:
        """Which round period each stretch ends in."""
        return np.ceil(self.end_s / period_s - 1e-6).astype(np.intp)


def joined(parts: Sequence[Tallies]) -> Tallies:
    return Tallies(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in Tallies.__slots__})


def mean(total: Floats, seconds: Floats) -> Floats:
    return total / np.where(seconds > 0, seconds, np.nan)


class Merger:
    """Merges stretches into round periods as they come. With `unbroken`, a gap in time ends a period too."""

    def __init__(self, period_s: float, unbroken: bool = False) -> None:
        self._period_s, self._unbroken = period_s, unbroken
        self._open: list[Tallies] = []

    def add(self, stretches: Tallies) -> Tallies:
        """Every period that these add to. The last may grow yet, and comes again with the next call."""
        rows = joined([*self._open, stretches])
        new = np.diff(rows.periods(self._period_s)) != 0
        if self._unbroken:
            new |= rows.start_s[1:] > rows.end_s[:-1] + 1e-3
        periods = rows.merged(np.flatnonzero(np.append(True, new)))
        self._open = [periods.take(slice(-1, None))]
        return periods
