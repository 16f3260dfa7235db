"""One number for each signal of each satellite, and tables by that number."""

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.signals import CLOCK_GROUPS, RANGING_BANDS, SLOTS, clock_groups_of, iono_ratio, iono_scale, wavelength_m
from gbas_core.statistics import median

BANDS = RANGING_BANDS
BAND_OF, SATELLITE_OF = np.divmod(np.arange(len(BANDS) * SLOTS), SLOTS)
WAVELENGTH_M = np.concatenate([wavelength_m(band, np.arange(SLOTS)) for band in BANDS])
# The ionosphere's delay on the signal over its delay at 1575.42 MHz.
IONO_FACTOR = np.concatenate([iono_ratio(band, np.arange(SLOTS)) for band in BANDS]) * iono_scale(SATELLITE_OF)
# Signals of one group pass through the same delays in a receiver. They share a clock, and their integers are
# differences.
GROUP_OF = BAND_OF * CLOCK_GROUPS + clock_groups_of(SATELLITE_OF)


def keys_of(satellites: Ints) -> Ints:
    """(bands, S), which increase when flattened."""
    return np.arange(len(BANDS))[:, None] * SLOTS + satellites


def clock_design(signals: Ints) -> Floats:
    """(M, groups): 1 where a signal belongs to each of the groups that these signals have."""
    groups = GROUP_OF[signals]
    return 1.0 * (groups[:, None] == np.unique(groups))


def group_medians(values: Floats, signals: Ints) -> Floats:
    """(..., M): for each signal, the median of the finite values in its group."""
    groups, member = np.unique(GROUP_OF[signals], return_inverse=True)
    return median(np.where(groups[:, None] == GROUP_OF[signals], values[..., None, :], np.nan))[..., member, 0]
