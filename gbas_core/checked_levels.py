"""The outcome of checking someone else's positions against ours."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats
from gbas_core.reasons import Reason

# Our own reasons that leave a level to build on, however large.
WITH_LEVELS = Reason.OK, Reason.VPL_OVER_LIMIT, Reason.LPL_OVER_LIMIT


@dataclass(frozen=True, slots=True, kw_only=True)
class CheckedLevels:
    """Each (T,). Lengths are NaN where they have no position, or we have no level."""

    vpl_m: Floats
    lpl_m: Floats
    vertical_separation_m: Floats
    lateral_separation_m: Floats
    fixed: Bools  # they claim fixed integers
    reason: NDArray[np.uint8]  # OK where their position is bounded within the alert limits, and no alarm stands

    @classmethod
    def unchecked(cls, count: int) -> Self:
        unknown_m = np.full(count, np.nan)
        return cls(
            vpl_m=unknown_m,
            lpl_m=unknown_m,
            vertical_separation_m=unknown_m,
            lateral_separation_m=unknown_m,
            fixed=np.zeros(count, bool),
            reason=np.full(count, Reason.NOT_CHECKED, np.uint8),
        )

    def __getitem__(self, rows: slice | Bools) -> "CheckedLevels":
        return CheckedLevels(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})
