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

_CONTRADICTION_SIGMAS = 3.0  # beyond the bound
_ANTENNAS_M = 0.02  # two antennas side by side differ by this much between their bands, which is no ionosphere
_ALL = 0.999  # of the filters' variance: a pseudo-measurement that says nothing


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
    """Whether the measurements put a gradient beyond its bound, which is that of `share` of the filters' own variance.

    Each gradient is estimated with all the others held to that assumption. With S the covariance of the estimates g
    plus the variances r of the pseudo-measurements, that estimate is (inv(S) g) / inv(S)ii, and its variance
    1 / inv(S)ii - r. `unit_m` is the delay of one unit of gradient.
    """
    total = gradients(bank)
    share = np.minimum(share, _ALL) + np.zeros(len(total.covariance[0]))
    assumed = share / (1 - share)
    weight = np.linalg.inv(growth * total.covariance[0] + np.diag(assumed))
    gradient, variance = weight @ total.mean[0, :, 0] / np.diag(weight), 1 / np.diag(weight) - assumed
    bound = np.sqrt(share) * np.append(np.full(len(share) - 1, errors.BOUND_SIGMAS), 1.0) + _ANTENNAS_M / unit_m
    return bool((np.abs(gradient) > bound + _CONTRADICTION_SIGMAS * np.sqrt(np.abs(variance))).any())
