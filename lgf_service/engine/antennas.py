"""Monitors of a whole receiver: is its antenna where it was surveyed, and are its errors as small as claimed?"""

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
_RETURN_SHARE = 0.5  # of the offset that last raised the alarm
_SPREAD_S = 100.0
_MAX_SPREAD = 2.0
_SPREAD_CAP = 16.0  # no single channel can convict its receiver


class AntennaMonitor:
    def __init__(self) -> None:
        self._receivers = Memory()

    def compare(
        self, channels: Channels, sky: StationSky, correction_m: Floats, variance_m2: Floats, misplaced: Bools
    ) -> list[tuple[Alarm, Bools | np.bool_]]:
        """Each receiver against the others: alarms, and where each still stands. `correction_m` is on one clock."""
        difference_m, spread_m2 = against_the_others(correction_m, variance_m2)
        offset = displacement(sky.direction_enu[:, None], difference_m, spread_m2, clock_groups_of(channels.satellites))
        # A faulty receiver spoils the others' figures too, but never as much as its own.
        moved = Alarm(
            Reason.ANTENNA_MOVED, _if_worst(offset.scaled_sigmas[..., None]), _OFFSET_SIGMAS, "sigmas", key="others"
        )
        # Sigmas also fall when the sky worsens or the filters restart, so an antenna returns on metres.
        offset_m = length(offset.shift_m)[..., None]
        back = offset_m < _RETURN_SHARE * self._receivers.latch("offset", offset_m, moved.raised)[1:]
        # Of two that disagreed, one is cleared when the other's own evidence convicts it.
        acquitted = ~misplaced & (misplaced.sum(1, keepdims=True) == misplaced.shape[1] - 1)
        away = self._receivers.latch("away", moved.raised, moved.raised | back | acquitted, False)[1:]

        squares = np.minimum(difference_m**2 / spread_m2, _SPREAD_CAP)
        count = np.isfinite(squares).sum(-1, keepdims=True)
        sample = filled(squares).sum(-1, keepdims=True) / np.where(count > 3, count, np.nan)
        spread = np.sqrt(self._receivers.low_pass("spread", sample, channels.steps.interval_s / _SPREAD_S))
        return [(moved, away), (Alarm(Reason.B_SPREAD, _if_worst(spread), _MAX_SPREAD, "sigmas"), np.False_)]


def _if_worst(statistic: Floats) -> Floats:
    return np.where(is_worst(statistic), statistic, np.nan)
