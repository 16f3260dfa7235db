"""Where an antenna really was."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.gps_time import TAG_TOLERANCE_S

# A straight line between rows this far apart is off by at most 0.14 m at an acceleration of 1 m/s^2.
MAX_INTERPOLATION_S = 1.05


@dataclass(frozen=True, slots=True)
class Trajectory:
    time_s: Floats  # (T,) increasing, at least one
    position_ecef_m: Floats  # (T, 3) NaN in a row that must not be trusted

    def at(self, time_s: Floats) -> Floats:
        """(T, 3): the position at these GPS times, or NaN. Nothing is guessed across a gap or an untrusted row."""
        later = np.searchsorted(self.time_s, time_s)
        before, after = np.maximum(later - 1, 0), np.minimum(later, len(self.time_s) - 1)
        since_s, until_s = time_s - self.time_s[before], self.time_s[after] - time_s
        span_s = since_s + until_s
        close = (before < after) & (span_s <= MAX_INTERPOLATION_S)
        weight = np.divide(since_s, span_s, out=np.full(len(time_s), np.nan), where=close)[:, None]
        between_m = (1 - weight) * self.position_ecef_m[before] + weight * self.position_ecef_m[after]
        nearest = np.where(np.abs(since_s) < np.abs(until_s), before, after)
        same_epoch = np.abs(self.time_s[nearest] - time_s) <= TAG_TOLERANCE_S
        return np.where(same_epoch[:, None] & np.isnan(between_m), self.position_ecef_m[nearest], between_m)
