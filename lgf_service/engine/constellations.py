"""A fault of a whole constellation, such as a bad upload to all of its satellites.

A wrong antenna position spoils the ranges of every constellation alike. So where one constellation's ranges fit the
given position and several of another's do not, the fault is the second constellation's.

An ionosphere front can also spoil several ranges of one constellation, but only on one band. The limit on one band
therefore grows by whatever two bands show of the ionosphere. That holds for satellites with one band too, which the
same front may cover. A fault that merely looks dispersive still shows in the ionosphere-free ranges.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import System, clock_groups_of, systems_of
from gbas_core.statistics import median_by_system
from lgf_service.engine.code_residuals import FIX_KINDS, ONE_BAND, CodeResiduals
from lgf_service.engine.displacement import displacement

_LIMITS_SIGMAS = np.array([kind.constellation_limit_sigmas for kind in FIX_KINDS])[:, None, None, None, None]
_CONTRAST = 4.0  # between the statistic and the RMS residual of the constellation that confirms the position
_FIT_CONTRAST = 2.0  # between the RMS residual of a fix from all constellations and that same RMS
_HEALTHY_RMS = 0.5  # in units of the limit
_MIN_TESTED = 3  # With fewer satellites, one faulty range would decide the median.
_MIN_CONFIRMING = 4  # Fewer ranges could fit a wrong position.


@dataclass(frozen=True, slots=True)
class ConstellationVerdict:
    alarm: Alarm  # Its statistic is (T, 1, S), in units of the limit, and the same throughout a constellation.
    excluded: Bools  # (T, 1, S)


class ConstellationMonitor:
    def __init__(self) -> None:
        self._memory = Memory().begin(np.arange(len(System)))

    def process(self, channels: Channels, ranges: CodeResiduals) -> ConstellationVerdict:
        systems = systems_of(channels.satellites)
        member = systems == np.arange(len(System))[:, None]
        residual_m = ranges.residual_m - median_by_system(ranges.residual_m, channels.satellites)
        residual_m = np.where(member, residual_m[..., None, :], np.nan)  # (kinds, T, R, systems, S)
        limits_m = _LIMITS_SIGMAS * np.sqrt(ranges.variance_m2)[..., None, :]
        limits_m[FIX_KINDS.index(ONE_BAND)] += ranges.iono_spread_m[..., None]
        shares = np.abs(residual_m) / limits_m
        count = np.isfinite(shares).sum(-1)
        # The statistic is the third largest residual, since two faulty satellites can be excluded one by one.
        # Of three or four satellites it is the second largest.
        descending = np.sort(-filled(shares))
        rank = np.minimum((count[..., None] - 1) // 2, 2).clip(0)
        by_receiver = np.where(count >= _MIN_TESTED, -np.take_along_axis(descending, rank, -1)[..., 0], np.nan)
        statistic = _agreed(by_receiver)

        excluded = statistic > 1
        if anywhere(excluded) or "failed" in self._memory:
            rms = np.sqrt(filled(shares**2).sum(-1) / np.where(count >= _MIN_CONFIRMING, count - 1, np.nan))
            best = np.fmin.reduce(rms, -1, keepdims=True)
            confirmed = (best < 1) & (by_receiver > _CONTRAST * best)
            if anywhere(suspect := np.logical_or.reduce(confirmed, -1)):
                # A few satellites can fit a wrong position by chance, but then all of them together fit the right one.
                fix = displacement(
                    ranges.direction_enu[suspect.nonzero()[1]],
                    ranges.residual_m[suspect],
                    limits_m[..., 0, :][suspect] ** 2,
                    clock_groups_of(channels.satellites),
                )
                confirmed[suspect] &= fix.residual_rms[:, None] > np.maximum(
                    _FIT_CONTRAST * best[suspect], _HEALTHY_RMS
                )
            detected = _agreed(by_receiver * np.where(np.isnan(best), np.nan, confirmed)) > 1
            # It stays out while it has too few satellites to be tested, or no other is left to compare it with.
            failed = self._memory.latch("failed", detected, detected | (statistic <= 1), False)[1:]
            holding = Alarm(Reason.CONSTELLATION_FAULT, 1.0 * failed, 0.0, "")
            excluded = holding.held(self._memory, channels.time_s, smoothing_s=channels.smoothing_s)
        alarm = Alarm(Reason.CONSTELLATION_FAULT, statistic[..., systems], 1.0, "")
        return ConstellationVerdict(alarm, excluded[..., systems])


def _agreed(statistic: Floats) -> Floats:
    """From (kinds, T, R, systems) to (T, 1, systems): what every receiver sees, on either kind of range."""
    return np.asarray(np.fmin.reduce(np.fmax.reduce(statistic), 1, keepdims=True))
