"""One epoch of our solution as the NMEA and MAVLink outputs take it, and the quality that it may claim."""

import math
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from gbas_core.approach import Deviations
from gbas_core.arrays import Floats, Ints
from gbas_core.checked_levels import WITH_LEVELS, CheckedLevels
from gbas_core.geodesy import direction_enu
from gbas_core.geometry import project
from gbas_core.reasons import REASONS, Caution, Reason
from gbas_core.signals import Estimator, Mode, clock_groups_of

# A protection level is about six sigmas. These keep a sigma under the 0.1 m and 0.5 m that "RTK" suggests.
RTK_FIXED_LEVEL_M, RTK_FLOAT_LEVEL_M = 0.5, 3.0

_unknown_vector = partial(np.full, 3, np.nan)
_no_values = partial(np.empty, 0)


class Quality(IntEnum):
    DIFFERENTIAL = auto()
    RTK_FLOAT = auto()
    RTK_FIXED = auto()


class SatelliteInView(NamedTuple):
    slot: int
    elevation_rad: float  # this and the next two may be NaN
    azimuth_rad: float
    cn0_dbhz: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Fix:
    time_s: float = math.nan
    available: bool = False
    position_ecef_m: Floats = field(default_factory=_unknown_vector)
    velocity_enu_m_s: Floats = field(default_factory=_unknown_vector)
    sigma_enu_m: Floats = field(default_factory=_unknown_vector)
    satellites: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # those used
    azimuth_rad: Floats = field(default_factory=_no_values)
    elevation_rad: Floats = field(default_factory=_no_values)
    correction_age_s: float = math.nan
    in_view: tuple[SatelliteInView, ...] = ()  # used or not
    iono_rate_m_s: Floats = field(default_factory=_no_values)  # of those used
    vpl_m: float = math.nan
    lpl_m: float = math.nan
    survey_share_m: float = 0.0  # of both levels
    val_m: float = math.nan
    lal_m: float = math.nan
    mode: Mode | None = None
    estimator: Estimator | None = None
    integers: int = 0  # fixed ambiguities
    reason: Reason | None = None  # None once the service has stopped
    highest_quality: Quality = Quality.RTK_FIXED  # that may be claimed
    cautions: Caution = field(default=Caution(0))
    to_pad_enu_m: Floats = field(default_factory=_unknown_vector)
    # The last rows of these two are this epoch's.
    deviations: Deviations | None = None
    check: CheckedLevels | None = None

    @property
    def has_position(self) -> bool:
        return self.available and bool(np.isfinite(self.position_ecef_m).all())

    @property
    def check_reason(self) -> Reason | None:
        """The verdict on the receiver's own fix. Only an alarm outlasts our own levels."""
        verdict = REASONS[self.check.reason[-1]] if self.check else self.reason
        return verdict if self.reason in WITH_LEVELS or verdict == Reason.WRONG_FIX else self.reason

    @property
    def checked_levels_m(self) -> tuple[float, float]:
        if self.check and self.reason in WITH_LEVELS:
            return float(self.check.vpl_m[-1]), float(self.check.lpl_m[-1])
        return math.nan, math.nan

    @property
    def quality(self) -> Quality:
        """Autopilots prefer the receiver of the highest quality, so a few integers alone do not earn "RTK fixed".

        The bound relative to the station and the bound of the station's own position must each be small enough.
        """
        bounds_m = self.vpl_m - self.survey_share_m, self.lpl_m - self.survey_share_m, self.survey_share_m
        if self.integers and all(bound_m <= RTK_FIXED_LEVEL_M for bound_m in bounds_m):
            return self.highest_quality
        if self.estimator == Estimator.CARRIER and all(bound_m <= RTK_FLOAT_LEVEL_M for bound_m in bounds_m):
            return min(Quality.RTK_FLOAT, self.highest_quality)
        return Quality.DIFFERENTIAL


def rounded_up_m(level_m: float) -> float:
    """To centimetres, so that it is still a bound."""
    return float(np.ceil(round(100 * level_m, 6))) / 100


def dilutions(fix: Fix) -> tuple[float, float, float]:
    """PDOP, HDOP and VDOP."""
    direction = direction_enu(fix.azimuth_rad, fix.elevation_rad)
    east, north, up = np.diag(
        project(direction, np.ones(len(direction)), clock_groups_of(fix.satellites)).covariance_m2
    )
    return math.sqrt(east + north + up), math.sqrt(east + north), math.sqrt(up)
