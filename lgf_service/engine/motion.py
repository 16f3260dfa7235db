"""Range-rate corrections and the step and acceleration statistics, from time-differenced carrier residuals."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats, Ints, filled
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.signals import Filter, Mode
from gbas_core.voting import clock_medians, voters

# This keeps carrier noise out of the rates at 10 Hz, and still follows a satellite clock that starts to run away.
_RATE_SMOOTHING_S = 2.0


@dataclass(frozen=True, slots=True)
class CarrierMotion:
    """Arrays are (T, R, S), free of the receiver's clock, and NaN across a cycle slip or a change of ephemeris."""

    rrc_m_s: dict[Mode, Floats]
    step_m: Floats  # the innovation: the residual's change less what the filtered rate predicted
    acceleration_m_s2: Floats


class MotionMeter:
    def __init__(self) -> None:
        self._memory = Memory()

    def process(self, channels: Channels, expected_m: Floats, issue: Ints) -> CarrierMotion:
        """`expected_m` is NaN for a channel that must not count towards its receiver's clock."""
        memory, steps = self._memory.begin(channels.satellites, channels.present), channels.steps
        issues = issue[:, None].repeat(expected_m.shape[1], 1)
        same_issue = issues == memory.previous("issue", issues, -1)
        expected_step_m = np.where(same_issue, expected_m - memory.previous("expected", expected_m), np.nan)

        # The ionosphere is removed where there are two bands, so that a front does not exclude satellites from IFree.
        iono_step_m = filled(steps.monitored_iono_m)
        residual_step_m = expected_step_m - steps.locked_carrier_m - iono_step_m
        voting = voters(np.isfinite(expected_m), np.isfinite(steps.monitored_iono_m), channels.satellites)
        residual_step_m -= clock_medians(np.where(voting, residual_step_m, np.nan), channels.satellites)
        raw_m_s = residual_step_m / steps.interval_s
        span_s = np.maximum(steps.interval_s, _RATE_SMOOTHING_S)
        gain = steps.interval_s / span_s
        rate_m_s = self._low_pass("rate", raw_m_s, gain)
        innovation_m_s = raw_m_s - memory.previous("last rate", rate_m_s)
        acceleration_m_s2 = memory.low_pass("acceleration", innovation_m_s / span_s, gain)

        # In steady state a smoothed range follows the code, so the rates of SFCS and DFree include the ionosphere's.
        # On one band the rate above holds the carrier's phase advance, and the divergence turns that into the delay.
        iono_m_s = self._low_pass("iono", steps.monitored_iono_m / steps.interval_s, gain)
        iono_m_s = np.where(np.isnan(iono_m_s), filled(channels.divergence_m_s[Filter.SFCS]), iono_m_s)
        l1_m_s = rate_m_s - iono_m_s
        rrc_m_s = {Mode.SFCS: l1_m_s, Mode.DFREE: l1_m_s, Mode.IFREE: rate_m_s}
        return CarrierMotion(rrc_m_s, innovation_m_s * steps.interval_s, acceleration_m_s2)

    def _low_pass(self, name: str, values: Floats, gain: Floats) -> Floats:
        """A low-pass filter that starts from its first value."""
        first = np.isnan(self._memory.previous(f"raw {name}", values))
        return self._memory.low_pass(name, values, np.where(first, 1.0, gain))
