"""Several receivers' corrections into one. Arrays are (..., R, S), and a channel that is not used is NaN."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, clipped
from gbas_core.geometry import memberships
from gbas_core.signals import clock_groups_of
from gbas_core.statistics import median_by_system

CONSISTENCY_SIGMAS = 5.6
_CLOCK_OUTLIER_SIGMAS = 4.0
# A channel fades out as its variance goes from four to six times the best one's. It would add little, and the
# aircraft's H1 bound, which takes the receivers to be alike, would make everyone pay for it.
FADE_FROM, FADE_TO = 4.0, 6.0


@dataclass(frozen=True, slots=True)
class Average:
    """(..., S), and NaN where no channel is used."""

    value_m: Floats
    variance_m2: Floats
    b_m: Floats  # (..., R, S)
    share: Floats  # (..., R, S) each channel's part in the average
    excess: Floats  # (..., R, S) each channel's variance over the best one's


def on_one_clock(correction_m: Floats, variance_m2: Floats, satellites: Ints) -> Floats:
    """Put every receiver on the clock of the one that has the most satellites, over the set that the two share.

    A set common to all would let one half-blind receiver spoil the others. Each constellation has its own clock.
    """
    groups = clock_groups_of(satellites)
    member = memberships(groups)
    leader = (np.isfinite(correction_m) @ member).argmax(-2, keepdims=True).take(groups, -1)
    difference_m = correction_m - of_receiver(correction_m, leader)
    spread_m2 = variance_m2 + of_receiver(variance_m2, leader)
    rough_m = median_by_system(difference_m, satellites)
    difference_m -= rough_m
    sound = difference_m**2 < _CLOCK_OUTLIER_SIGMAS**2 * spread_m2
    weight = np.where(sound, 1 / spread_m2, 0.0)
    fine_m = np.where(sound, weight * difference_m, 0.0) @ member / np.maximum(weight @ member, 1e-300)
    return correction_m - rough_m - fine_m @ member.T


def against_the_others(correction_m: Floats, variance_m2: Floats) -> tuple[Floats, Floats]:
    """Each channel less the weighted mean of the other receivers', and that difference's variance.

    Their ratio is the B-value in units of its own sigma.
    """
    used = np.isfinite(correction_m)
    weight = np.where(used, 1 / variance_m2, 0.0)
    others = sum_of_others(weight)
    others = np.where(others > 0, others, np.nan)
    difference_m = correction_m - sum_of_others(np.where(used, weight * correction_m, 0.0)) / others
    return difference_m, variance_m2 + 1 / others


def inconsistency(correction_m: Floats, variance_m2: Floats) -> Floats:
    """In sigmas. The worst channel past the limit is dropped and the rest are tested again; of two, both are."""
    verdict = np.full(correction_m.shape, np.nan)
    for _ in range(correction_m.shape[-2] - 1):
        difference_m, spread_m2 = against_the_others(correction_m, variance_m2)
        sigmas = np.abs(difference_m) / np.sqrt(spread_m2)
        verdict = np.where(np.isnan(sigmas), verdict, sigmas)
        if not anywhere(beyond := sigmas > CONSISTENCY_SIGMAS):
            break
        correction_m = np.where(beyond & is_worst(sigmas), np.nan, correction_m)
    return verdict


def is_worst(statistic: Floats) -> Bools:
    """Among the receivers. Two that have only each other to go by are equally bad, whatever the rounding."""
    return statistic >= 0.999 * np.fmax.reduce(statistic, axis=-2, keepdims=True)


def average(correction_m: Floats, variance_m2: Floats, admission: Floats | float) -> Average:
    """Weighted by variance and by `admission`, which rises to 1 as a channel joins, so that it makes no step."""
    variance_m2 = np.where(np.isfinite(correction_m), variance_m2, np.nan)
    excess = variance_m2 / np.fmin.reduce(variance_m2, axis=-2, keepdims=True)
    weight = admission * clipped((FADE_TO - excess) / (FADE_TO - FADE_FROM), 0, 1) / variance_m2
    used = weight > 0
    weight = np.where(used, weight, 0.0)
    part_m, part_m2 = np.where(used, weight * correction_m, 0.0), np.where(used, weight**2 * variance_m2, 0.0)
    count = used.sum(-2, keepdims=True)
    total = np.where(count > 0, weight.sum(-2, keepdims=True), np.nan)
    value_m, mean_m2 = part_m.sum(-2, keepdims=True) / total, part_m2.sum(-2, keepdims=True) / total**2

    others = np.where(used & (count > 1), sum_of_others(weight), np.nan)
    b_m = np.where(used & (count == 1), 0.0, value_m - sum_of_others(part_m) / others)
    # The aircraft takes M / (M - 1) times the broadcast variance for the average without any one receiver.
    without_m2 = np.fmax.reduce(sum_of_others(part_m2) / others**2, axis=-2, keepdims=True)
    mean_m2 = np.fmax(mean_m2, without_m2 * (count - 1) / np.maximum(count, 1))
    return Average(value_m[..., 0, :], mean_m2[..., 0, :], b_m, weight / total, excess)


def sum_of_others(values: Floats) -> Floats:
    """Summed afresh: taking one from the total would lose a small weight beside a large one."""
    return _others(values.shape[-2]) @ values


@cache
def _others(receivers: int) -> Floats:
    return 1 - np.eye(receivers)


def of_receiver(values: Floats, receiver: Ints) -> Floats:
    """(..., 1, S): the values of the receiver that is named for each satellite, or for all."""
    chosen = receiver == np.arange(values.shape[-2])[:, None]
    return np.add.reduce(np.where(chosen, values, 0.0), -2, keepdims=True)
