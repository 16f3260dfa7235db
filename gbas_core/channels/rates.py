"""The statistics of the ionosphere-rate and code-carrier divergence monitors."""

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.memory import Memory

IONO_RATE_SMOOTHING_S = 20.0
GROUND_DIVERGENCE_S = 30.0
AIRBORNE_DIVERGENCE_S = 100.0
# The steepest front, passed at approach speed: 400 mm/km at 70 m/s. A monitor with a higher threshold can miss it.
WORST_FRONT_RATE_M_S = 0.028
# After a gap this long, a channel's estimate restarts from zero. Across a cycle slip it is kept.
_FORGET_S = 100.0


def _follow(memory: Memory, name: str, rate_m_s: Floats, time_s: Floats, gain: Floats, stages: int) -> Floats:
    away = memory.since(f"{name} fed", np.isfinite(rate_m_s), time_s, inclusive=False) > _FORGET_S
    for stage in range(stages):
        rate_m_s = memory.low_pass(f"{name} {stage}", rate_m_s, np.minimum(gain, 1), away)
    return rate_m_s


def iono_rate_m_s(memory: Memory, step_m: Floats, time_s: Floats, interval_s: Floats) -> Floats:
    """Konno eq. 9 and 10, with the gain dt / tau so that the time constant is 20 s at any rate."""
    raw_m_s = step_m / interval_s
    before_m_s = memory.previous("raw iono rate", raw_m_s)
    raw_m_s = np.where((interval_s < 0.75) & np.isfinite(before_m_s), 0.5 * (raw_m_s + before_m_s), raw_m_s)  # q = 2
    return _follow(memory, "iono rate", raw_m_s, time_s, interval_s / IONO_RATE_SMOOTHING_S, 1)


def divergence_m_s(memory: Memory, mismatch_m: Floats, time_s: Floats, interval_s: Floats, stage_s: float) -> Floats:
    """The rate of code minus carrier, through two first-order filters. For SFCS it is twice the ionospheric rate."""
    return _follow(memory, "divergence", mismatch_m / interval_s, time_s, interval_s / stage_s, 2)


def divergence_noise_per_s(interval_s: Floats, stage_s: float) -> Floats:
    """The divergence statistic's sigma for each metre of white code noise. Long intervals average little of it."""
    gain = np.minimum(interval_s / stage_s, 1)
    return np.sqrt(2 * (gain / (2 - gain)) ** 3) / interval_s
