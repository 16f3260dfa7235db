"""Single differences of code and carrier between the aircraft and the station, as the carrier estimator takes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints

_BY_EPOCH = ("time_s", "interval_s", "age_s", "baseline_m", "distance_m", "iono_alarm")
_BY_SIGNAL = (
    "arc_s", "integer", "line_of_sight", "elevation_rad", "carrier_m", "code_m", "rate_m_s", "code_m2", "obstructed_m2",
    "carrier_m2", "added_m2", "height_tropo_m", "iono_rate_limit_m_s", "own_carrier_m", "own_code_m", "issue",
)  # fmt: skip


@dataclass(frozen=True, slots=True, kw_only=True)
class Differences:
    """Measured less expected at the linearisation point. The T epochs' M signals count where `arc_s` is finite."""

    signals: Ints  # (M,) increasing, as in signal_keys
    rate_lag_s: float  # by how much the station's rates trail the truth

    time_s: Floats  # (T,)
    interval_s: Floats  # since the aircraft's epoch before; NaN at the start and after a gap
    age_s: Floats  # of the corrections
    baseline_m: Floats  # (T, 3) from the station, in ECEF
    distance_m: Floats  # to the farthest reference antenna
    iono_alarm: Bools  # the rate monitor at either end holds a satellite

    arc_s: Floats  # (T, M) when the carrier's arc began
    integer: Bools  # its ambiguity is a whole number of cycles
    line_of_sight: Floats  # (T, M, 3)
    elevation_rad: Floats
    carrier_m: Floats  # (T, M, COLUMNS): the difference, and then each reference receiver's B-value
    code_m: Floats  # likewise
    own_carrier_m: Floats  # (T, M) the aircraft's part of that difference
    own_code_m: Floats
    issue: Ints  # of the ephemeris
    rate_m_s: Floats  # at which the corrections were extrapolated
    code_m2: Floats  # white noise and multipath at both ends
    obstructed_m2: Floats  # a lasting delay of the code by obstacles
    carrier_m2: Floats  # white noise and multipath at both ends
    added_m2: Floats  # to the carrier's, by wind-up and obstacles
    height_tropo_m: Floats  # one sigma of the troposphere's correction for the aircraft's height
    iono_rate_limit_m_s: Floats  # the rate monitor's threshold; NaN for a satellite that it cannot watch

    def with_noise(self, ratio: float) -> "Differences":
        """With the carriers' variance as it was measured, and with what is added to that."""
        return replace(self, carrier_m2=ratio * self.carrier_m2 + self.added_m2)

    def in_arcs(self, row: int) -> "Differences":
        """One epoch, with only the signals that count in it."""
        return self.take(slice(row, row + 1), np.flatnonzero(np.isfinite(self.arc_s[row])))

    def take(self, epochs: slice, columns: Ints) -> "Differences":
        arrays: dict[str, Any] = {name: getattr(self, name)[epochs] for name in _BY_EPOCH}
        arrays |= {name: getattr(self, name)[epochs].take(columns, 1) for name in _BY_SIGNAL}
        return replace(self, signals=self.signals[columns], **arrays)
