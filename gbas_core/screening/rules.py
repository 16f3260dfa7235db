"""What screening protects against, where, and with which values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbas_core.approach import DECISION_HEIGHT_M, Approach
from gbas_core.arrays import Floats
from gbas_core.protection import BIAS_MONITOR_SIGMAS
from gbas_core.screening.range_errors import Encounter
from gbas_core.threat import DEFAULT_THREAT_MODEL, Points, ThreatModel

K_MD = 3.1  # Lee eq. 23
# The ground's divergence threshold is 5.83 sigmas of its statistic. Noise can delay an alarm, so a front counts as
# detected only K_MD sigmas above the threshold.
DIVERGENCE_LIMIT_M_S = 0.0233
DETECTABLE_OVER_LIMIT = 1 + K_MD / 5.83
COVERAGE_M = 18_700.0  # beyond the decision height
ALMANAC_MARGIN = 1.1

# The broadcast's resolution and largest value (ICAO Annex 10, message type 2).
STEP_M_PER_M = 0.1e-6
MAX_SIGMA_VIG_M_PER_M = 25.5e-6


@dataclass(frozen=True, slots=True, kw_only=True)
class ApproachPoint:
    """An aircraft somewhere on an approach, and the limits that hold for it there."""

    encounter: Encounter
    heading_rad: float
    glide_path_rad: float
    height_m: float
    val_m: float
    tolerable_m: float
    bias_limit_m: float  # FASVAL, which the aircraft's Bias Approach Monitor holds twice sigma_vert to

    def largest_sigma_m(self, k_ffmd: float) -> float:
        """The sigma_vert above which the aircraft is unavailable (Lee eq. 25 and 26)."""
        return min(self.val_m / k_ffmd, self.bias_limit_m / BIAS_MONITOR_SIGMAS)


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    threat: ThreatModel = DEFAULT_THREAT_MODEL
    # VAL_H2,I by height above the threshold. Lee gives only 24 m at the decision height, which is 2.4 times VAL;
    # this keeps that ratio while VAL grows.
    tolerable_error_m: Points = ((DECISION_HEIGHT_M, 24.0), (408.432, 104.04))
    ground_inflation: float = 2.5  # I_pr_gnd
    speed_m_s: float = 70.0
    detectable_m_s: float = DETECTABLE_OVER_LIMIT * DIVERGENCE_LIMIT_M_S
    max_sigma_vig_m_per_m: float = MAX_SIGMA_VIG_M_PER_M

    def tolerable_m(self, height_m: float) -> float:
        return float(np.interp(height_m, *np.array(self.tolerable_error_m).T))

    def sigma_vig_steps(self, nominal_m_per_m: float) -> Floats:
        """The nominal value, then every larger one that the broadcast can hold."""
        first, last = (int(value / STEP_M_PER_M + 1e-6) for value in (nominal_m_per_m, self.max_sigma_vig_m_per_m))
        return np.append(nominal_m_per_m, np.arange(first + 1, last + 1) * STEP_M_PER_M)

    def place(
        self, approach: Approach, to_threshold_m: float, encounter: Encounter, heading_rad: float, val_m: float
    ) -> ApproachPoint:
        """A point of the glide path, for an aircraft whose own alert limit at the threshold is `val_m`."""
        along_m = np.array(to_threshold_m)
        height_m = max(float(approach.path_height_m(along_m)), 0.0)
        return ApproachPoint(
            encounter=encounter,
            heading_rad=heading_rad,
            glide_path_rad=approach.glide_path_rad,
            height_m=height_m,
            val_m=float(approach.alert_limits_m(along_m, val_m, approach.lal_m)[0]),
            tolerable_m=self.tolerable_m(height_m),
            bias_limit_m=min(val_m, approach.val_m),
        )


def with_almanac_margin(factors: Sequence[float]) -> float:
    """Lee section 5: the factor to keep for the coming years, from those of past almanacs with the newest last."""
    return max(*factors, ALMANAC_MARGIN * factors[-1])
