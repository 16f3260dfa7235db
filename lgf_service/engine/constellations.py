"""A fault of a whole constellation, such as a bad upload to all of its satellites.

A wrong antenna position spoils the ranges of every constellation alike. So where one constellation's ranges fit the
given position and most of another's do not, the fault is the second constellation's.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import System, systems_of
from gbas_core.statistics import median
from lgf_service.engine.code_residuals import CodeResiduals

# The residuals' sigmas are upper bounds, and the median residual of a healthy constellation is well below one.
_LIMIT_SIGMAS = 1.5
_CONTRAST = 3.0  # between that median and the RMS residual of the constellation that confirms the position
_MIN_TESTED = 3  # With fewer satellites, one faulty range would decide the median.
_MIN_CONFIRMING = 4  # Fewer ranges could fit a wrong position.


@dataclass(frozen=True, slots=True)
class ConstellationVerdict:
    alarm: Alarm  # Its statistic is (T, 1, S), and the same for all satellites of a constellation.
    excluded: Bools  # (T, 1, S)


class ConstellationMonitor:
    def __init__(self) -> None:
        self._memory = Memory().begin(np.arange(len(System)))

    def process(self, channels: Channels, ranges: CodeResiduals) -> ConstellationVerdict:
        systems = systems_of(channels.satellites)
        member = systems == np.arange(len(System))[:, None]
        residual_m = np.where(member, ranges.residual_m[..., None, :], np.nan)  # (kinds, T, R, systems, S)
        sigmas = np.abs(residual_m - median(residual_m)) / np.sqrt(ranges.variance_m2)[..., None, :]
        count = np.isfinite(sigmas).sum(-1)
        typical = np.where(count >= _MIN_TESTED, median(sigmas)[..., 0], np.nan)
        statistic = _agreed(typical)

        excluded = statistic > _LIMIT_SIGMAS
        if anywhere(excluded) or "failed" in self._memory:
            rms = np.sqrt(filled(sigmas**2).sum(-1) / np.where(count >= _MIN_CONFIRMING, count - 1, np.nan))
            best = np.fmin.reduce(rms, -1, keepdims=True)
            confirmed = (best < _LIMIT_SIGMAS) & (typical > _CONTRAST * best)
            detected = _agreed(typical * np.where(np.isnan(best), np.nan, confirmed)) > _LIMIT_SIGMAS
            # It stays out while it has too few satellites to be tested, or no other is left to compare it with.
            failed = self._memory.latch("failed", detected, detected | (statistic <= _LIMIT_SIGMAS), False)[1:]
            holding = Alarm(Reason.CORRECTION_LIMIT, 1.0 * failed, 0.0, "")
            excluded = holding.held(self._memory, channels.time_s, smoothing_s=channels.smoothing_s)
        alarm = Alarm(Reason.CORRECTION_LIMIT, statistic[..., systems], _LIMIT_SIGMAS, "sigmas")
        return ConstellationVerdict(alarm, excluded[..., systems])


def _agreed(statistic: Floats) -> Floats:
    """From (kinds, T, R, systems) to (T, 1, systems): what every receiver sees, on either kind of range."""
    return np.asarray(np.fmin.reduce(np.fmax.reduce(statistic), 1, keepdims=True))
