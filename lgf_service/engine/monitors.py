"""The monitors that watch one receiver's channel at a time. docs/integrity.md lists their limits."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Floats
from gbas_core.channels.limits import SFCS_WAIT_TAUS, divergence_floor_m_s, iono_rate_alarm, weak_signal_alarm
from gbas_core.channels.noise import by_receiver
from gbas_core.channels.processor import Channels
from gbas_core.channels.rates import GROUND_DIVERGENCE_S
from gbas_core.error_model import ErrorModel
from gbas_core.reasons import Reason
from gbas_core.signals import Filter, Mode
from lgf_service.engine.motion import CarrierMotion

MAX_CORRECTION_M = 125.0
MAX_RATE_M_S = 0.8
_MAX_ACCELERATION_M_S2 = 0.05
# The limit lies above an unflagged slip of one L1 cycle. It grows with the interval, over which a satellite's clock and
# the troposphere drift.
_STEP_M, STEP_GROWTH_M_S = 0.25, 0.02


def channel_alarms(
    channels: Channels,
    motion: CarrierMotion,
    correction_m: Floats,
    elevation_rad: Floats,
    models: Sequence[ErrorModel],
    noise_scale: Floats,
) -> list[Alarm]:
    """The first alarm that applies gives the reason. `correction_m` is the SFCS correction without the clock."""
    interval_s = channels.steps.interval_s
    return [
        Alarm(Reason.CARRIER_STEP, motion.step_m, _STEP_M + STEP_GROWTH_M_S * interval_s, "m"),
        Alarm(Reason.CARRIER_ACCELERATION, motion.acceleration_m_s2, _MAX_ACCELERATION_M_S2, "m/s^2"),
        Alarm(Reason.CORRECTION_LIMIT, correction_m, MAX_CORRECTION_M, "m"),
        Alarm(Reason.RATE_LIMIT, motion.rrc_m_s[Mode.IFREE], MAX_RATE_M_S, "m/s"),
        weak_signal_alarm(channels),
        iono_rate_alarm(Reason.IONO_RATE_GROUND, channels, models, elevation_rad),
        *_divergence_alarms(channels, elevation_rad, models, noise_scale),
    ]


def _divergence_alarms(
    channels: Channels, elevation_rad: Floats, models: Sequence[ErrorModel], noise_scale: Floats
) -> Iterator[Alarm]:
    """The code-carrier divergence monitors.

    With two bands, ionospheric divergence, which harms only SFCS, is told from a signal fault, which harms every mode.
    """
    limit_m_s = by_receiver([model.divergence_limit_m_s for model in models], elevation_rad)
    floor_m_s = divergence_floor_m_s(channels, models, elevation_rad, GROUND_DIVERGENCE_S)
    code_limit_m_s = noise_scale * np.maximum(limit_m_s, floor_m_s)
    paired = np.isfinite(channels.iono_divergence_m_s)
    statistic_m_s = np.where(paired, channels.iono_divergence_m_s, channels.divergence_m_s[Filter.SFCS])
    sfcs_limit_m_s = np.where(paired, limit_m_s, code_limit_m_s)
    yield Alarm(
        Reason.DIVERGENCE, statistic_m_s, sfcs_limit_m_s, "m/s", (Mode.SFCS,), wait_taus=SFCS_WAIT_TAUS, key=Filter.SFCS
    )
    if Filter.DFREE in channels.divergence_m_s:
        # Matched filters at both ends cancel a steady divergence, so this limit can be wide enough to pass multipath.
        yield Alarm(
            Reason.DIVERGENCE, channels.divergence_m_s[Filter.DFREE], 2 * code_limit_m_s, "m/s", key=Filter.DFREE
        )
