"""Konno's switch, on the carrier: which assumption about the ionosphere's gradient the monitors and the data allow.

The filters themselves assume only what IFree does. DFree's tighter sizes are laid over their estimate as
pseudo-measurements and are never fed back, so that leaving DFree takes nothing out of the filters.
"""

import numpy as np

from airborne_client.engine.carrier import errors
from airborne_client.engine.carrier.bank import Estimate, FilterBank, Prior
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.signal_keys import SATELLITE_OF
from gbas_core.arrays import Floats

_CONTRADICTION_SIGMAS = 4.0
_ANTENNAS_M = 0.02  # two antennas side by side differ by this much between their bands, which is no ionosphere
_WIDESPREAD_SIGMAS = 2.0  # root mean square over the satellites


def dfree_share(bank: FilterBank, epoch: Differences) -> Floats:
    """DFree's variance over IFree's, for each gradient in the bank."""
    satellites = bank.keys[errors.GRADIENTS[0]][:-1]
    limit_m_s = np.full(len(satellites), np.nan)
    limit_m_s[np.searchsorted(satellites, SATELLITE_OF[epoch.signals])] = epoch.iono_rate_limit_m_s[0]
    return errors.dfree_variance_share(limit_m_s)


def dfree_prior(bank: FilterBank, share: Floats) -> Prior:
    """A pseudo-measurement with the variance v x share / (1 - share) turns a prior variance v into v x share."""
    states = np.r_[tuple(bank.states[name] for name in errors.GRADIENTS)]
    return Prior(states, np.tile(share / (1 - share), len(errors.GRADIENTS)) / len(errors.GRADIENTS))


def gradients(bank: FilterBank) -> Estimate:
    """The all-in-view filter's estimate of each gradient, in units of its prior sigma."""
    each = np.eye(len(bank.keys[errors.GRADIENTS[0]]))
    return bank.estimate(bank.design(dict.fromkeys(errors.GRADIENTS, each)), slice(1))


def contradicts(bank: FilterBank, share: Floats | float, growth: float, unit_m: float) -> bool:
    """Whether the measurements show more of a gradient than `share` of the filters' own variance allows.

    An estimate with the posterior variance p keeps the part a = 1 - p of the true gradient. If that has the variance s,
    the estimate has a (a s + p). One within the bound contradicts nothing, however precise it is. `unit_m` is the delay
    of one unit of gradient.
    """
    total = gradients(bank)
    gradient, posterior = total.mean[0, :, 0], np.diag(total.covariance[0])
    kept = np.maximum(1 - posterior, 1e-6)
    squares = gradient**2 / (kept * (kept * share + posterior * growth))
    squares = np.where(gradient**2 > errors.BOUND_SIGMAS**2 * share + (_ANTENNAS_M / unit_m) ** 2, squares, 0.0)
    return bool(squares.max() > _CONTRADICTION_SIGMAS**2 or squares.mean() > _WIDESPREAD_SIGMAS**2)
