"""Positions that someone else computed: a receiver's own fixes, or another program's track."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.geodesy import Position, as_position
from gbas_core.gps_time import TAG_TOLERANCE_S


class OwnFix(NamedTuple):
    time_s: float
    position_ecef_m: Position
    fixed: bool  # the receiver claims fixed integers


@dataclass(frozen=True, slots=True)
class PositionTrack:
    time_s: Floats  # (T,) increasing
    position_ecef_m: Floats  # (T, 3)
    fixed: Bools  # (T,) the position is claimed to rest on fixed integers

    @classmethod
    def of(cls, fixes: Sequence[OwnFix]) -> Self:
        """Of several fixes for one time, the first counts."""
        time_s, rows = np.unique(np.array([fix.time_s for fix in fixes], float), return_index=True)
        position_m = np.array([fix.position_ecef_m for fix in fixes], float).reshape(-1, 3)
        return cls(time_s, position_m[rows], np.array([fix.fixed for fix in fixes], bool)[rows])

    def at_epochs(self, time_s: Floats) -> "PositionTrack":
        """The row that belongs to each of these epochs, or NaN. No position is interpolated or held over."""
        own_s = np.append(self.time_s, np.inf)
        after = np.searchsorted(own_s, time_s)
        rows = np.where(np.abs(own_s[after - 1] - time_s) < own_s[after] - time_s, after - 1, after)
        rows[np.abs(own_s[rows] - time_s) > TAG_TOLERANCE_S] = -1
        return PositionTrack(
            np.append(self.time_s, np.nan)[rows],
            np.append(self.position_ecef_m, np.full((1, 3), np.nan), 0)[rows],
            np.append(self.fixed, False)[rows],
        )

    def fix_at(self, time_s: float) -> OwnFix | None:
        row = self.at_epochs(np.array([time_s]))
        position_m = as_position(row.position_ecef_m[0])
        return OwnFix(float(row.time_s[0]), position_m, bool(row.fixed[0])) if np.isfinite(position_m[0]) else None
