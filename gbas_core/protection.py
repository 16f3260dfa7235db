"""Protection levels along one axis, vertical or lateral.

`gain` is that axis's row of the projection, (..., S), and is zero for a satellite that is not used.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from gbas_core.arrays import Floats

CAT_I_RISK = 2.5e-8
CAT_III_RISK = 1.25e-10
# The chance that one of the reference receivers is faulty and the ground has not noticed.
RECEIVER_FAULT_PRIOR = 1e-5
SATELLITE_FAULT_PRIOR = 1e-5  # the same for any one satellite

# Konno section 3.4: the risk allotted to ionosphere fronts, their prior, and the steepest one.
IONO_RISK = 1e-10
IONO_PRIOR = 1e-5
MAX_GRADIENT_M_PER_M = 400e-6

# The Bias Approach Monitor holds this many sigma_vert within the alert limit at the threshold (Lee eq. 26).
BIAS_MONITOR_SIGMAS = 2.0


@cache
def q_inverse(probability: float) -> float:
    """The number of sigmas beyond which one tail of a Gaussian holds this probability."""
    return -NormalDist().inv_cdf(probability)


def k_fault_free(risk: float, receivers: int) -> float:
    """K_ffmd: the risk is shared equally by H0 and each receiver's H1, and H0 has two tails."""
    return q_inverse(risk / (2 * (receivers + 1)))


def k_missed_detection(risk: float, receivers: int) -> float:
    """K_md: one receiver's share of the risk, given that this receiver has failed."""
    return q_inverse(risk / (receivers + 1) / (RECEIVER_FAULT_PRIOR / receivers))


def k_iono(prior: float = IONO_PRIOR) -> float:
    """Konno eq. 16 with a missed-detection probability of 1: 4.265 at his prior."""
    return q_inverse(IONO_RISK / prior)


def vertical_gain(gain: Floats, glide_path_rad: float) -> Floats:
    """From (..., 3, S) in the runway's frame: an error along the track moves the glide path too."""
    return gain[..., 2, :] + gain[..., 0, :] * np.tan(glide_path_rad)


def position_sigma_m(gain: Floats, variance_m2: Floats) -> Floats:
    """Konno eq. 13."""
    return np.sqrt(np.einsum("...s,...s->...", gain * gain, variance_m2))


def h0_level_m(sigma_m: Floats, k_ffmd: Floats | float) -> Floats:
    """The fault-free bound (Konno eq. 21 and 30)."""
    return k_ffmd * sigma_m


def h1_terms(gain: Floats, b_m: Floats, ground_m2: Floats) -> tuple[Floats, Floats]:
    """(..., R): how far each reference receiver moves the position, and the variance that is added without it.

    `b_m` is (..., S, R), NaN where a receiver is not used.
    """
    used = np.isfinite(b_m)
    count = used @ np.ones(b_m.shape[-1])
    growth_m2 = ground_m2 / np.maximum(count - 1, 1) * (count > 1)  # sigma^2 (M / (M - 1) - 1)
    bias_m = (gain[..., None, :] @ np.where(used, b_m, 0.0))[..., 0, :]
    return bias_m, ((gain * gain * growth_m2)[..., None, :] @ used.astype(float))[..., 0, :]


def h1_level_m(bias_m: Floats, added_m2: Floats, sigma_m: Floats, k_md: Floats | float) -> Floats:
    """The bound with one faulty reference receiver, from `h1_terms` and the fault-free sigma."""
    return (np.abs(bias_m) + np.asarray(k_md)[..., None] * np.sqrt(sigma_m[..., None] ** 2 + added_m2)).max(-1)


def ephemeris_level_m(
    gain: Floats, sigma_m: Floats, distance_m: Floats | float, decorrelation_m_per_m: float, k_md_e: Floats | float
) -> Floats:
    """The bound with one orbit error just too small for the ground to detect."""
    return np.abs(gain).max(-1, initial=0) * distance_m * decorrelation_m_per_m + k_md_e * sigma_m


def solution_separation_level_m(
    gain: Floats,
    sigma_m: Floats,
    post_fit_m: Floats,
    variance_m2: Floats,
    redundancy_numbers: Floats,
    k_md: Floats | float,
) -> Floats:
    """The bound with any error at all on one range: how far the solution without it lies, plus that one's own bound.

    `post_fit_m` is what the fit left of each range, and `redundancy_numbers` comes from `geometry.redundancy_numbers`.
    `k_md` may differ by satellite.
    """
    reach = gain / np.maximum(redundancy_numbers, 1e-9)
    without_m = np.sqrt(sigma_m[..., None] ** 2 + gain * reach * variance_m2)
    return (np.abs(reach * post_fit_m) + k_md * without_m).max(-1)


def worst_pair_gain(gain: Floats) -> Floats:
    """The largest of |s_i| and |s_i + s_j| (Konno eq. 17): the two largest gains of one sign."""
    ordered = np.sort(gain).transpose(-1, *range(gain.ndim - 1))  # numpy is slow at summing along a short last axis
    highest, lowest = sum(np.maximum(one, 0) for one in ordered[-2:]), sum(np.minimum(one, 0) for one in ordered[:2])
    return np.maximum(highest, -lowest)


def worst_set_gain(gain: Floats) -> Floats:
    """The largest |sum of s_i| over any set of satellites: all the gains of one sign."""
    return 0.5 * (np.abs(gain).sum(-1) + np.abs(gain.sum(-1)))


def iono_level_m(gain: Floats, sigma_m: Floats, range_error_m: Floats | float, k: Floats | float) -> Floats:
    """VPL_iono (Konno eq. 18): an undetected front puts `range_error_m` on one or two satellites."""
    return k * sigma_m + worst_pair_gain(gain) * range_error_m
