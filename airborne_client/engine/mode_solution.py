"""One mode's position and protection levels, as any estimator gives them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats, Ints, anywhere, everywhere
from gbas_core.reasons import Reason


@dataclass(frozen=True, slots=True)
class ModeSolution:
    """(T,) unless stated."""

    position_ecef_m: Floats  # (T, 3)
    sigma_enu_m: Floats  # (T, 3)
    sigma_vertical_m: Floats  # as the glide path sees it
    vpl_m: Floats
    lpl_m: Floats
    gradient_bias_m: Floats  # (T, 2) the most that the steepest gradient moves the position, vertically and laterally
    reason: NDArray[np.uint8]  # of the geometry and the residuals; the alert limits come later
    satellite_reason: NDArray[np.uint8]  # (T, S)
    chi_square: Floats  # before any range was left out
    chi_square_limit: Floats
    estimator: Ints  # an index into signals.ESTIMATORS
    integers: Ints  # how many fixed ambiguities it rests on
    vpl_by_estimator_m: Floats  # (T, estimators)
    details: dict[str, Floats]  # (T,) or (T, S), by column name; empty unless the settings ask for them

    def contradicted(self, rows: Bools) -> "ModeSolution":
        """Without levels in the rows at which the ionosphere is beyond what this solution assumes."""
        if not anywhere(rows):
            return self
        vpl_m, lpl_m = np.where(rows, np.nan, (self.vpl_m, self.lpl_m))
        reason = np.where(rows & (self.reason == Reason.OK), np.uint8(Reason.IONO_GRADIENT), self.reason)
        return replace(self, vpl_m=vpl_m, lpl_m=lpl_m, reason=reason)

    def where(self, rows: Bools, other: "ModeSolution") -> "ModeSolution":
        """With these rows from the other."""
        if not anywhere(rows):
            return self
        if everywhere(rows) and not other.details:
            return other

        def mixed(mine: Any, theirs: Any) -> Any:
            if isinstance(mine, dict):
                return {name: mixed(values, theirs[name]) for name, values in mine.items()}
            return np.where(rows if mine.ndim == 1 else rows[:, None], theirs, mine)

        return ModeSolution(**{name: mixed(getattr(self, name), getattr(other, name)) for name in self.__slots__})
