"""The weighted mean over the receivers, with a variance and B-values that serve without any one of them."""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats, blanked, filled
from lgf_service.engine.averaging import average, sum_of_others


@dataclass(frozen=True, slots=True)
class Mean:
    value_m: Floats  # (T, C) NaN where no channel is used
    variance_m2: Floats  # (T, C) with all receivers or without any one, whichever is larger
    b_m: Floats  # (T, R, C) 0 for a receiver that has no part, or the only one
    share: Floats  # (T, R, C)

    def widened(self, variance_m2: Floats) -> "Mean":
        return replace(self, variance_m2=self.variance_m2 + variance_m2)


def weighted_mean(values_m: Floats, variance_m2: Floats) -> Mean:
    """Of (T, R, C) values, which are NaN for a channel that is not used."""
    if values_m.shape[1] == 1:
        value_m = blanked(values_m, variance_m2)
        return Mean(value_m[:, 0], variance_m2[:, 0], np.zeros(value_m.shape), 1.0 * np.isfinite(value_m))
    mean = average(values_m, variance_m2, 1.0)
    share = filled(mean.share)
    part_m2, others = share**2 * filled(variance_m2), sum_of_others(share)
    without_m2 = (sum_of_others(part_m2) / np.maximum(others**2, 1e-300)).max(1)
    return Mean(mean.value_m, np.maximum(part_m2.sum(1), without_m2), filled(mean.b_m), share)
