"""Running totals of one quantity by elevation. Their size is the same for an hour of data as for a month."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from gbas_core.arrays import Floats, Ints

# One row for each degree of elevation, and a last one for samples whose satellite has no ephemeris.
DEGREES = 90
_ROWS = DEGREES + 1

# Sizes are counted in steps of 1% from 1e-5 to 1e4, in the quantity's own unit.
_SMALLEST = 1e-5
_STEP = 0.01
_COLUMNS = 2073
SIZES = _SMALLEST * np.exp(_STEP * (np.arange(_COLUMNS) + 0.5))

MASK_DEG = 5  # nothing lower is modelled
LONGEST_LAG_S = 1200.0


def _rows_of(elevation_deg: Floats) -> Ints:
    return np.where(np.isnan(elevation_deg), DEGREES, np.clip(elevation_deg, 0, DEGREES - 1)).astype(np.intp)


@dataclass(slots=True)
class ElevationTally:
    counts: Ints = field(default_factory=lambda: np.zeros((_ROWS, _COLUMNS), np.int32))  # by row and size
    squares: Floats = field(default_factory=lambda: np.zeros(_ROWS))
    # Each levelled arc gives up one degree of freedom, shared here among the rows that it crossed.
    levelled: Floats = field(default_factory=lambda: np.zeros(_ROWS))
    # The number of samples, in which those of a slow satellite count for less than one.
    paced: Floats = field(default_factory=lambda: np.zeros(_ROWS))

    @property
    def samples(self) -> Floats:
        return self.counts.sum(1, dtype=float)

    def add(self, values: Floats, elevation_deg: Floats, levelled: bool, pace: float = 1.0) -> None:
        rows = _rows_of(elevation_deg)
        columns = np.minimum(np.log(np.maximum(np.abs(values) / _SMALLEST, 1)) / _STEP, _COLUMNS - 1).astype(np.intp)
        np.add.at(self.counts.reshape(-1), rows * _COLUMNS + columns, np.int32(1))
        self.squares += np.bincount(rows, values * values, _ROWS)
        self.paced += pace * np.bincount(rows, minlength=_ROWS)
        if levelled:
            self.levelled += np.bincount(rows, minlength=_ROWS) / len(values)


class Autocorrelation:
    """The mean autocorrelation of many arcs, each weighted by its length and not by its noise."""

    def __init__(self, interval_s: float) -> None:
        self.interval_s = interval_s
        self.sums = np.zeros(max(round(LONGEST_LAG_S / interval_s), 2) + 1)

    def add(self, values: Floats) -> None:
        lags = min(len(self.sums), len(values))
        size = fft.next_fast_len(len(values) + lags, real=True)
        spectrum = fft.rfft(values, size)
        products = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:lags]
        if products[0] > 0:
            self.sums[:lags] += products * (len(values) / products[0])

    def values(self) -> Floats:
        return self.sums / (self.sums[0] or 1.0)

    def spacing_s(self) -> float:
        """The time that holds one independent sample: twice the correlation time of a Gauss-Markov process.

        It is the area under the autocorrelation up to its first zero, so slow multipath under white noise counts.
        """
        tail = self.values()[1:]
        return self.interval_s * float(1 + 2 * tail[np.logical_and.accumulate(tail > 0)].sum())


@dataclass(slots=True)
class SeriesStatistics:
    """One series of one constellation."""

    autocorrelation: Autocorrelation
    tally: ElevationTally = field(default_factory=ElevationTally)


def pooled_autocorrelation(records: Sequence[SeriesStatistics]) -> Floats:
    sums = np.sum([record.autocorrelation.sums for record in records], 0)
    return sums / (sums[0] or 1.0)
