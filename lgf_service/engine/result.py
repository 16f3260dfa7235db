"""What the ground engine returns for a block of epochs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats
from gbas_core.broadcast import Broadcast, Station
from gbas_core.reasons import Event


@dataclass(frozen=True, slots=True, kw_only=True)
class GroundResult:
    """The broadcast, and the monitor data that operators are shown. Arrays have its epochs and satellites."""

    broadcast: Broadcast
    events: list[Event]
    azimuth_rad: Floats  # (T, S)
    elevation_rad: Floats  # (T, S)
    iono_rate_m_s: Floats  # (T, R, S)
    iono_rate_limit_m_s: Floats  # (T, R, S)
    divergence_limit_m_s: Floats  # (T, R, S) for SFCS; NaN where the monitor has no statistic
    cn0_dbhz: Floats  # (T, R, S) on L1
    second_cn0_dbhz: Floats  # (T, R, S) on the strongest other band
    receiver_reason: NDArray[np.uint8]  # (T, R) OK while in use
    # (T, R) from the surveyed position to the receiver's own fix; NaN where its ranges do not give a valid fix.
    own_fix_offset_m: Floats
    # (T, R, 3) from the surveyed position to the mean of its fixes; NaN unless that is beyond its limit.
    misplacement_enu_m: Floats
    survey_accuracy_m: Floats  # (T,) as in Station, with NaN for None
    antenna_shift_m: Floats  # (T,) as in Station
    failed_constellation: Bools  # (T, S) the satellite is excluded with its whole constellation
    offset_in_doubt: Bools  # (T, R) its carriers do not fit its offset from the other antennas
    channel_reason: NDArray[np.uint8]  # (T, R, S) why a channel is left out of an average that the others still give
    taken: dict[str, Bools]  # (T, S) by a plug-in's name, the satellites that it excludes at every receiver
    details: dict[str, Floats]  # each broadcasts to (T, R, S), by column name; empty unless the settings ask

    def station_at(self, epoch: int, station: Station) -> Station:
        """The station's data as it is broadcast with one epoch."""
        accuracy_m = float(self.survey_accuracy_m[epoch])
        return replace(
            station,
            survey_accuracy_m=None if math.isnan(accuracy_m) else accuracy_m,
            antenna_shift_m=float(self.antenna_shift_m[epoch]),
        )

    def stations(self, station: Station) -> list[Station]:
        """The station's data at each epoch."""
        return [described for described, part in self.stretches(station) for _ in range(len(part))]

    def stretches(self, station: Station) -> Iterator[tuple[Station, Broadcast]]:
        """The broadcast, cut wherever the station's data changes."""
        changed = (np.abs(np.diff([self.survey_accuracy_m, self.antenna_shift_m])) > 0).any(0)
        for start, end in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), len(self.broadcast)]):
            yield self.station_at(start, station), self.broadcast.take(slice(start, end))
