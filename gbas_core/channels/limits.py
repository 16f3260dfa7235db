"""The monitors that the ground and the aircraft both run."""

from collections.abc import Sequence

import numpy as np

from gbas_core.alarms import CLEAN_WAIT_TAUS, Alarm
from gbas_core.arrays import Bools, Floats
from gbas_core.channels.noise import by_receiver
from gbas_core.channels.processor import Channels
from gbas_core.channels.rates import divergence_noise_per_s
from gbas_core.error_model import SMOOTHING_S, ErrorModel
from gbas_core.reasons import Reason
from gbas_core.signals import Mode

# Ten decibels under a low satellite in the open. Tracking loops begin to slip here.
MIN_CN0_DBHZ = 25.0
_WEAK_WAIT_S = 10.0
# A front's error stays in an SFCS filter for two smoothing times after the front has passed.
SFCS_WAIT_TAUS = 2.0


def outside_view(models: Sequence[ErrorModel], mask_deg: float, azimuth_rad: Floats, elevation_rad: Floats) -> Bools:
    """(T, R, S) or (T, 1, S): below the mask, or below an antenna's own horizon."""
    below = (elevation_rad < np.radians(mask_deg))[:, None]
    if any(max(model.horizon_deg) > mask_deg for model in models):
        return below | np.stack([elevation_rad < model.horizon_rad(azimuth_rad) for model in models], 1)
    return below


def weak_signal_alarm(channels: Channels) -> Alarm:
    return Alarm(Reason.WEAK_SIGNAL, channels.mean_cn0_dbhz, MIN_CN0_DBHZ, "dB-Hz", wait_s=_WEAK_WAIT_S, is_floor=True)


def divergence_floor_m_s(
    channels: Channels, models: Sequence[ErrorModel], elevation_rad: Floats, stage_s: float
) -> Floats:
    """The lowest divergence threshold: six sigmas of the statistic under white code noise at this interval."""
    raw_m = by_receiver([model.raw_m for model in models], elevation_rad)
    return 6 * raw_m * divergence_noise_per_s(channels.steps.interval_s, stage_s)


def iono_rate_alarm(reason: Reason, channels: Channels, models: Sequence[ErrorModel], elevation_rad: Floats) -> Alarm:
    """Konno section 3.2. It excludes satellites from DFree only: IFree is unaffected, and SFCS stops altogether."""
    limit_m_s = by_receiver([model.iono_rate_limit_m_s for model in models], elevation_rad)
    # A front is still near after the alarm clears, so a shorter smoothing time does not shorten the hold.
    wait_s = CLEAN_WAIT_TAUS * max(channels.smoothing_s, SMOOTHING_S)
    return Alarm(reason, channels.iono_rate_m_s, limit_m_s, "m/s", (Mode.DFREE,), wait_s)
