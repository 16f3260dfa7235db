"""Compares each receiver with the others, for a displaced antenna and for errors larger than its sigmas claim."""

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, filled
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import length
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import clock_groups_of
from lgf_service.engine.averaging import against_the_others, is_worst
from lgf_service.engine.displacement import displacement
from lgf_service.engine.sky import StationSky

_OFFSET_SIGMAS = 6.0
_READMISSION_SHARE = 0.5  # A receiver is readmitted below this share of the offset that last raised the alarm.
_SPREAD_S = 100.0
_MAX_SPREAD = 2.0
_MAX_SQUARED_SIGMAS = 16.0  # This keeps any single channel from excluding its receiver.


class AntennaMonitor:
    def __init__(self) -> None:
        self._receivers = Memory()

    def compare(
        self, channels: Channels, sky: StationSky, correction_m: Floats, variance_m2: Floats, misplaced: Bools
    ) -> list[tuple[Alarm, Bools | np.bool_]]:
        """The alarms, each with its latched flag. `correction_m` must be free of the receivers' clock offsets."""
        difference_m, difference_m2 = against_the_others(correction_m, variance_m2)
        offset = displacement(
            sky.direction_enu[:, None], difference_m, difference_m2, clock_groups_of(channels.satellites)
        )
        # A faulty receiver also raises the others' statistics, but never as much as its own.
        moved = Alarm(
            Reason.ANTENNA_MOVED, _if_worst(offset.scaled_sigmas[..., None]), _OFFSET_SIGMAS, "sigmas", key="others"
        )
        # The statistic also falls when the geometry worsens or the filters restart, so readmission goes by distance.
        offset_m = length(offset.shift_m)[..., None]
        returned = offset_m < _READMISSION_SHARE * self._receivers.latch("offset", offset_m, moved.raised)[1:]
        # Of two receivers that disagreed, one is readmitted once the other's own measurements show that it has moved.
        cleared = ~misplaced & (misplaced.sum(1, keepdims=True) == misplaced.shape[1] - 1)
        displaced = self._receivers.latch("displaced", moved.raised, moved.raised | returned | cleared, False)[1:]

        squares = np.minimum(difference_m**2 / difference_m2, _MAX_SQUARED_SIGMAS)
        count = np.isfinite(squares).sum(-1, keepdims=True)
        sample = filled(squares).sum(-1, keepdims=True) / np.where(count > 3, count, np.nan)
        spread = np.sqrt(self._receivers.low_pass("spread", sample, channels.steps.interval_s / _SPREAD_S))
        return [(moved, displaced), (Alarm(Reason.B_SPREAD, _if_worst(spread), _MAX_SPREAD, "sigmas"), np.False_)]


def _if_worst(statistic: Floats) -> Floats:
    return np.where(is_worst(statistic), statistic, np.nan)
