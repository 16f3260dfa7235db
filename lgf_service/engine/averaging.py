"""The weighted average of several receivers' corrections, with its B-values and the consistency check.

Arrays are (..., R, S). A channel is one satellite at one receiver, and is NaN where it is not used.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, clipped
from gbas_core.geometry import memberships
from gbas_core.signals import clock_groups_of
from gbas_core.statistics import median_by_system

CONSISTENCY_SIGMAS = 5.6
_CLOCK_OUTLIER_SIGMAS = 4.0
# A channel's weight falls to zero as its variance goes from four to six times the best channel's. It would add little
# to the average, and it would inflate the aircraft's H1 bound, which assumes that all receivers are alike.
FADE_FROM, FADE_TO = 4.0, 6.0


@dataclass(frozen=True, slots=True)
class Average:
    """Arrays are (..., S) unless stated, and NaN where no channel is used."""

    value_m: Floats
    variance_m2: Floats
    b_m: Floats  # (..., R, S)
    share: Floats  # (..., R, S) each channel's normalised weight
    excess: Floats  # (..., R, S) each channel's variance divided by the best channel's


def on_one_clock(correction_m: Floats, variance_m2: Floats, satellites: Ints) -> Floats:
    """Remove each receiver's clock offset from the receiver that tracks the most satellites, in each clock group.

    The offset is estimated from the satellites that those two share. With only the satellites common to all receivers,
    one receiver that tracks few would degrade every other's estimate.
    """
    groups = clock_groups_of(satellites)
    member = memberships(groups)
    leader = (np.isfinite(correction_m) @ member).argmax(-2, keepdims=True).take(groups, -1)
    difference_m = correction_m - of_receiver(correction_m, leader)
    difference_m2 = variance_m2 + of_receiver(variance_m2, leader)
    median_offset_m = median_by_system(difference_m, satellites)
    difference_m -= median_offset_m
    inlier = difference_m**2 < _CLOCK_OUTLIER_SIGMAS**2 * difference_m2
    weight = np.where(inlier, 1 / difference_m2, 0.0)
    remainder_m = np.where(inlier, weight * difference_m, 0.0) @ member / np.maximum(weight @ member, 1e-300)
    return correction_m - median_offset_m - remainder_m @ member.T


def against_the_others(correction_m: Floats, variance_m2: Floats) -> tuple[Floats, Floats]:
    """The difference between each channel and the weighted mean of the other receivers, and its variance.

    The difference divided by its sigma equals the B-value divided by the B-value's sigma.
    """
    used = np.isfinite(correction_m)
    weight = np.where(used, 1 / variance_m2, 0.0)
    others = sum_of_others(weight)
    others = np.where(others > 0, others, np.nan)
    difference_m = correction_m - sum_of_others(np.where(used, weight * correction_m, 0.0)) / others
    return difference_m, variance_m2 + 1 / others


def inconsistency(correction_m: Floats, variance_m2: Floats) -> Floats:
    """The statistic of the multiple-reference consistency check, in sigmas.

    The worst channel beyond the limit is removed, and the others are tested again. If only two disagree, both fail.
    """
    statistic = np.full(correction_m.shape, np.nan)
    for _ in range(correction_m.shape[-2] - 1):
        difference_m, difference_m2 = against_the_others(correction_m, variance_m2)
        sigmas = np.abs(difference_m) / np.sqrt(difference_m2)
        statistic = np.where(np.isnan(sigmas), statistic, sigmas)
        if not anywhere(beyond := sigmas > CONSISTENCY_SIGMAS):
            break
        correction_m = np.where(beyond & is_worst(sigmas), np.nan, correction_m)
    return statistic


def is_worst(statistic: Floats) -> Bools:
    """Marks the receiver with the largest statistic. The tolerance marks both of a pair, whose statistics are equal."""
    return statistic >= 0.999 * np.fmax.reduce(statistic, axis=-2, keepdims=True)


def average(correction_m: Floats, variance_m2: Floats, admission: Floats | float) -> Average:
    """The weights are inverse variances times `admission`, which rises to 1 as a channel joins to avoid a step."""
    variance_m2 = np.where(np.isfinite(correction_m), variance_m2, np.nan)
    excess = variance_m2 / np.fmin.reduce(variance_m2, axis=-2, keepdims=True)
    weight = admission * clipped((FADE_TO - excess) / (FADE_TO - FADE_FROM), 0, 1) / variance_m2
    used = weight > 0
    weight = np.where(used, weight, 0.0)
    weighted_m, weighted_m2 = np.where(used, weight * correction_m, 0.0), np.where(used, weight**2 * variance_m2, 0.0)
    count = used.sum(-2, keepdims=True)
    total = np.where(count > 0, weight.sum(-2, keepdims=True), np.nan)
    value_m, mean_m2 = weighted_m.sum(-2, keepdims=True) / total, weighted_m2.sum(-2, keepdims=True) / total**2

    others = np.where(used & (count > 1), sum_of_others(weight), np.nan)
    b_m = np.where(used & (count == 1), 0.0, value_m - sum_of_others(weighted_m) / others)
    # The aircraft takes M / (M - 1) times the broadcast variance for the average without any one receiver.
    without_one_m2 = np.fmax.reduce(sum_of_others(weighted_m2) / others**2, axis=-2, keepdims=True)
    mean_m2 = np.fmax(mean_m2, without_one_m2 * (count - 1) / np.maximum(count, 1))
    return Average(value_m[..., 0, :], mean_m2[..., 0, :], b_m, weight / total, excess)


def sum_of_others(values: Floats) -> Floats:
    """For each receiver, the sum over the others. Subtracting it from the total would round a small weight away."""
    return _others(values.shape[-2]) @ values


@cache
def _others(receivers: int) -> Floats:
    return 1 - np.eye(receivers)


def of_receiver(values: Floats, receiver: Ints) -> Floats:
    """(..., 1, S): the values of one receiver, which `receiver` gives for each satellite or once for all."""
    chosen = receiver == np.arange(values.shape[-2])[:, None]
    return np.add.reduce(np.where(chosen, values, 0.0), -2, keepdims=True)
