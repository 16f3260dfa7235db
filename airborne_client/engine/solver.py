"""Weighted least squares with fault detection and exclusion, by a chi-square test of the post-fit residuals."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere
from gbas_core.geometry import fit, project, redundancy_numbers
from gbas_core.signals import SLOTS
from gbas_core.statistics import chi_square_limit

_FALSE_ALARM_SIGMAS = 5.0
_MOST_ROUNDS = 2
_LIMITS = chi_square_limit(np.arange(SLOTS), _FALSE_ALARM_SIGMAS)  # by redundancy


@dataclass(frozen=True, slots=True)
class Fit:
    """For T epochs. The numbers are NaN where there is no solution."""

    shift_m: Floats  # (T, 3)
    gain: Floats  # (T, 3, S)
    covariance_m2: Floats  # (T, 3, 3)
    post_fit_m: Floats  # (T, S) the residuals
    redundancy_numbers: Floats  # (T, S)
    weight: Floats  # (T, S) zero for a range that was missing or left out
    redundancy: Ints
    chi_square: Floats

    @property
    def limit(self) -> Floats:
        return _LIMITS.take(self.redundancy, mode="clip")

    @property
    def growth(self) -> Floats:
        """Residuals larger than the sigmas allow mean that the variances are too small, even while the test passes."""
        return np.maximum(self.chi_square / np.maximum(self.redundancy, 1), 1)

    @property
    def failed(self) -> Bools:
        return self.chi_square > self.limit


def solve(direction: Floats, pre_fit_m: Floats, weight: Floats, groups: Ints) -> Fit:
    projection = project(direction, weight, groups)
    shift_m, post_fit_m = fit(projection, pre_fit_m, weight, groups)
    redundancies = redundancy_numbers(projection, weight, groups)
    chi_square = np.einsum("ts,ts->t", weight * post_fit_m, post_fit_m)
    gain, covariance_m2, redundancy = projection.gain, projection.covariance_m2, projection.redundancy
    return Fit(shift_m, gain, covariance_m2, post_fit_m, redundancies, weight, redundancy, chi_square)


def exclude_faults(first: Fit, direction: Floats, pre_fit_m: Floats, groups: Ints) -> Fit:
    """Where the test fails, exclude the largest normalised residual, and any other that would explain the failure."""
    if not anywhere(first.failed):
        return first
    result = Fit(*(getattr(first, name).copy() for name in Fit.__slots__))
    for _ in range(_MOST_ROUNDS):
        rows = np.flatnonzero(result.failed & (result.redundancy > 1))
        if not len(rows):
            break
        kept = result.weight[rows]
        explained = kept * result.post_fit_m[rows] ** 2 / np.maximum(result.redundancy_numbers[rows], 1e-6)
        needed = result.chi_square[rows] - chi_square_limit(result.redundancy[rows] - 1, _FALSE_ALARM_SIGMAS)
        suspect = explained >= np.minimum(needed, 0.999 * explained.max(-1))[:, None]
        # Just past the limit nearly any range would explain it, so a suspect must also rival the likeliest.
        suspect &= explained >= explained.max(-1, keepdims=True) - _FALSE_ALARM_SIGMAS**2 / 2
        retry = solve(direction[rows], pre_fit_m[rows], np.where(suspect, 0.0, kept), groups)
        checked = (retry.redundancy > 0) & np.isfinite(retry.chi_square)
        for name in Fit.__slots__:
            getattr(result, name)[rows[checked]] = getattr(retry, name)[checked]
    return result
