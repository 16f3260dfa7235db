"""Turns each receiver's raw pseudorange corrections into the broadcast ones.

Arrays are (F, T, R, S), where F counts the smoothing filters.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbas_core.alarms import Alarm, Causes, first_reason
from gbas_core.arrays import Bools, Floats, anywhere, blanked, clipped, filled
from gbas_core.broadcast import Corrections
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.reasons import Reason, Scope, scopes
from gbas_core.signals import Filter, Mode
from gbas_core.statistics import median_by_system
from lgf_service.engine.averaging import CONSISTENCY_SIGMAS, FADE_FROM, FADE_TO, average, inconsistency, on_one_clock
from lgf_service.engine.executive import Exclusion, Executive
from lgf_service.engine.motion import CarrierMotion
from lgf_service.engine.settings import GroundSettings

_ADMISSION_S = 20.0
# A healthy receiver often loses its weight on some satellite. Only five times the best receiver's sigma is a fault.
_FAULTY_EXCESS = 25.0


@dataclass(frozen=True, slots=True)
class Corrected:
    filters: dict[Filter, Corrections]
    shares: dict[Filter, Floats]  # (T, R, S) each channel's normalised weight in the correction
    channel_reason: NDArray[np.uint8]  # as in GroundResult
    inconsistent: dict[Filter, Bools]  # (T, R, S) excluded for disagreeing with the other receivers


class Corrector:
    def __init__(self, settings: GroundSettings, executive: Executive) -> None:
        self._consistency_check = settings.consistency_check
        self._common_m = max(antenna.error_model.common_m for antenna in settings.antennas)
        self.executive = executive
        self._memory = Memory()

    def process(
        self,
        channels: Channels,
        raw_m: dict[Filter, Floats],
        noise: Noise,
        motion: CarrierMotion,
        causes: Causes,
        exclusions: list[Exclusion],
    ) -> Corrected:
        """`causes` gives the reasons that exclude a channel from every filter."""
        names, stacked_m = list(raw_m), np.array(list(raw_m.values()))
        variance_m2 = np.array([noise.variance_m2[name] for name in names])
        # A new channel has no range-rate correction yet, and gets zero. The true one is a few cm/s at most.
        rates_m_s = np.array([motion.rrc_m_s[name.mode] for name in names])
        missing_by_filter = zip(names, np.isnan(stacked_m + variance_m2), strict=True)
        reason = np.array([_channel_reason(name, missing, causes, exclusions) for name, missing in missing_by_filter])
        usable_m = np.where(reason == Reason.OK, stacked_m, np.nan)
        inconsistent: dict[Filter, Bools] = {}
        if usable_m.shape[2] == 1:
            prc_m, average_m2, b_m = usable_m[:, :, 0], variance_m2[:, :, 0], blanked(0.0, usable_m)
            rrc_m_s, shares = filled(rates_m_s[:, :, 0]), 1.0 * np.isfinite(usable_m)
        else:
            usable_m = on_one_clock(usable_m, variance_m2, channels.satellites)
            if self._consistency_check:
                inconsistent = self._drop_inconsistent(names, usable_m, variance_m2, reason)
            mean = average(usable_m, variance_m2, self._admission(names, usable_m, channels))
            prc_m, average_m2, b_m = mean.value_m, mean.variance_m2, mean.b_m * self._consistency_check
            reason[self._report_fading(mean.excess, channels) & (mean.excess > FADE_FROM)] = Reason.NOISY_CHANNEL
            shares = filled(mean.share)
            share = np.where(np.isfinite(rates_m_s), mean.share, 0.0)
            rrc_m_s = (share * filled(rates_m_s)).sum(2) / np.maximum(share.sum(2), 1e-300)

        prc_m = prc_m - median_by_system(prc_m, channels.satellites)
        sigma_m = blanked(np.sqrt(average_m2 + self._common_m**2), prc_m)
        arrays = prc_m, blanked(rrc_m_s, prc_m), sigma_m, b_m.swapaxes(2, 3), _satellite_reason(reason, prc_m)
        faulted = (scopes(reason) == Scope.FAULT) & np.isfinite(prc_m)[:, :, None]
        filters = {name: Corrections(*parts) for name, *parts in zip(names, *arrays, strict=True)}
        return Corrected(filters, dict(zip(names, shares, strict=True)), (reason * faulted).max(0), inconsistent)

    def _report_fading(self, excess: Floats, channels: Channels) -> Bools:
        """Report a channel as excluded from when it has no weight in some filter until it has its full weight in all.

        The (T, R, S) result marks the channels that are so noisy as to count as faulty.
        """
        worst = np.fmax.reduce(excess)
        alarm = Alarm(Reason.NOISY_CHANNEL, worst, FADE_TO, "times the best variance")
        recovered, faulty, memory = worst <= FADE_FROM, worst > _FAULTY_EXCESS, self._memory.begin(channels.satellites)
        self.executive.alarms.append(alarm)
        self.executive.report_channels(alarm, alarm.raised, alarm.raised | recovered)
        return memory.latch("faulty", faulty, faulty | recovered, False)[1:]

    def _drop_inconsistent(
        self, names: list[Filter], aligned_m: Floats, variance_m2: Floats, reason: NDArray[np.uint8]
    ) -> dict[Filter, Bools]:
        """Set the corrections that fail the consistency check to NaN, record that in `reason`, and return them."""
        inconsistent = {}
        for index, (name, sigmas) in enumerate(zip(names, inconsistency(aligned_m, variance_m2), strict=True)):
            alarm = Alarm(Reason.INCONSISTENT, sigmas, CONSISTENCY_SIGMAS, "sigmas", (name.mode,), key=name)
            inconsistent[name] = dropped = self.executive.judge_channels(alarm).channels
            if anywhere(dropped):
                reason[index][dropped & (reason[index] == Reason.OK)] = Reason.INCONSISTENT
                aligned_m[index][dropped] = np.nan
        return inconsistent

    def _admission(self, names: list[Filter], usable_m: Floats, channels: Channels) -> Floats:
        memory, time_s = self._memory.begin(channels.satellites), channels.time_s[:, None, None]
        joined_s = [
            memory.since((name, "joined"), used & ~memory.previous((name, "used"), used, False), time_s)
            for name, used in zip(names, np.isfinite(usable_m), strict=True)
        ]
        return clipped(np.array(joined_s) / _ADMISSION_S, 1e-3, 1)


def _channel_reason(name: Filter, missing: Bools, causes: Causes, exclusions: list[Exclusion]) -> NDArray[np.uint8]:
    flagged: Causes = [(one.channels, one.alarm.reason) for one in exclusions if name.mode in one.alarm.modes]
    why_missing = Reason.NOT_TRACKED if name.mode == Mode.SFCS else Reason.NO_SECOND_FREQUENCY
    return first_reason(missing.shape, [*causes, (missing, why_missing), *flagged])


def _satellite_reason(channel_reason: NDArray[np.uint8], prc_m: Floats) -> NDArray[np.uint8]:
    """The most informative of the receivers' reasons for each satellite. NOT_TRACKED is the least informative."""
    rank = np.where(channel_reason == Reason.NOT_TRACKED, np.uint8(Scope.SERVICE), scopes(channel_reason))
    reason = (channel_reason * (rank == rank.max(2, keepdims=True))).max(2)
    causes: Causes = [(np.isfinite(prc_m), Reason.OK), (reason > 0, reason), (np.True_, Reason.NO_CORRECTION)]
    return first_reason(prc_m.shape, causes)
