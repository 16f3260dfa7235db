"""What the airborne engine returns for a block of epochs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbas_core.approach import Deviations
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.checked_levels import CheckedLevels
from gbas_core.reasons import Event, Reason


@dataclass(frozen=True, slots=True, kw_only=True)
class Solutions:
    """One row for every airborne epoch; (T,) unless stated. Numbers are NaN where there is no solution."""

    time_s: Floats  # GPS time: the receiver's tags less its solved clock
    position_ecef_m: Floats  # (T, 3)
    velocity_enu_m_s: Floats  # (T, 3)
    sigma_enu_m: Floats  # (T, 3)
    mode: Ints  # an index into signals.MODES
    estimator: Ints  # an index into signals.ESTIMATORS
    integers: Ints  # how many fixed ambiguities the position rests on
    reason: NDArray[np.uint8]  # OK exactly where the service is available
    cautions: NDArray[np.uint8]  # Caution
    vpl_m: Floats
    lpl_m: Floats
    survey_share_m: Floats  # the part of every level that is the bound of the station's survey, or of the mark flown to
    val_m: Floats
    lal_m: Floats
    vpl_by_mode_m: Floats  # (T, 3) in the order of signals.MODES; NaN for a mode that was not solved
    reason_by_mode: NDArray[np.uint8]  # (T, 3) likewise; MODE_UNAVAILABLE for a mode that was not solved
    vpl_by_estimator_m: Floats  # (T, estimators) IFree's, whichever gave the row
    correction_age_s: Floats
    distance_m: Floats  # to the station's reference point
    deviations: Deviations | None  # None without an approach
    events: list[Event]

    satellites: Ints  # (S,)
    satellite_reason: NDArray[np.uint8]  # (T, S) in the chosen mode; OK where used
    azimuth_rad: Floats  # (T, S)
    elevation_rad: Floats  # (T, S)
    iono_rate_m_s: Floats  # (T, S)
    iono_rate_limit_m_s: Floats  # (T, S)
    cn0_dbhz: Floats  # (T, S)
    second_cn0_dbhz: Floats  # (T, S)
    taken: dict[str, Bools]  # (T, S) by name, where a plug-in holds a satellite
    details: dict[str, Floats]  # (T,) or (T, S), by column name; empty unless the settings ask for them
    checked: CheckedLevels | None = None  # of someone else's positions, once a FixChecker has seen the block

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def available(self) -> Bools:
        return self.reason == Reason.OK

    @property
    def used(self) -> Bools:
        return self.satellite_reason == Reason.OK
