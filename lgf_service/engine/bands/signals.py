"""All bands side by side on the last axis, so that one pass serves them all. C counts their signals, band by band.

On a live epoch, numpy's time goes into each call and not into the arithmetic.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats
from gbas_core.signals import (
    CLOCK_GROUPS,
    RANGING_BANDS,
    SLOTS,
    Band,
    clock_groups_of,
    iono_ratio,
    iono_scale,
    is_geostationary,
    wavelength_m,
)
from gbas_core.statistics import median, median_by_system
from gbas_core.voting import established_first

SIGNAL_SLOTS = len(RANGING_BANDS) * SLOTS
PHASE_GROUPS = len(RANGING_BANDS) * CLOCK_GROUPS  # the signals of one band and clock group share a receiver's phase


class Signals:
    """The first band comes first. Attributes are (C,) unless stated."""

    def __init__(self, bands: tuple[Band, ...], satellites: tuple[int, ...]) -> None:
        self.bands, self.satellites = bands, np.array(satellites, np.intp)
        self.band_numbers = np.array([RANGING_BANDS.index(band) for band in bands])  # (B,)
        self.band_index, self._satellite_index = np.indices((len(bands), len(satellites))).reshape(2, -1)
        numbers = self.band_numbers.take(self.band_index)
        self.slots = numbers * SLOTS + self.repeated(self.satellites)
        self.groups = numbers * CLOCK_GROUPS + self.repeated(clock_groups_of(self.satellites))
        self.member = np.eye(PHASE_GROUPS).take(self.groups, 0)  # (C, PHASE_GROUPS)
        self.first = self.band_index == 0
        self.geostationary = self.repeated(is_geostationary(self.satellites))
        self.wavelength_m = self.joined(wavelength_m(band, self.satellites) for band in bands)
        ratio = self.joined(iono_ratio(band, self.satellites) for band in bands)
        self.iono_scale = ratio * self.repeated(iono_scale(self.satellites))  # the delay over that on GPS L1
        self._iono_free_gain = 1 / np.where(self.first, np.nan, ratio - 1)

    @staticmethod
    def joined(by_band: Iterable[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate(list(by_band), -1)

    def split(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., B, S)."""
        return values.reshape(*values.shape[:-1], len(self.bands), len(self.satellites))

    def repeated(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each signal, its satellite's value in a (..., S) array, or its first band's in a (..., C) one."""
        return values.take(self._satellite_index, -1)

    def on_any_band(self, flags: Bools) -> Bools:
        return self.repeated(np.logical_or.reduce(self.split(flags), -2))

    def band_medians(self, values: Floats) -> Floats:
        """(..., B)."""
        return median(established_first(self.split(values), self.satellites))[..., 0]

    def less_band_median(self, values: Floats) -> Floats:
        return values - self.band_medians(values).take(self.band_index, -1)

    def group_median(self, values: Floats) -> Floats:
        return median_by_system(self.split(values), self.satellites).reshape(values.shape)

    def less_group_median(self, values: Floats) -> Floats:
        return values - self.group_median(values)

    def iono_free_m(self, values_m: Floats) -> Floats:
        """Each second band combined with the first; NaN in the first's own place."""
        first_m = self.repeated(values_m)
        return first_m + (first_m - values_m) * self._iono_free_gain

    def iono_free_m2(self, variance_m2: Floats) -> Floats:
        return self.repeated(variance_m2) * (1 + self._iono_free_gain) ** 2 + variance_m2 * self._iono_free_gain**2


signals_of = lru_cache(maxsize=4)(Signals)
