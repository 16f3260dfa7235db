"""What all modes and estimators share in a block of epochs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airborne_client.engine.linearisation import LinearisationPoint
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.uplink import CurrentCorrections
from gbas_core import protection
from gbas_core.approach import Approach
from gbas_core.arrays import Floats, Ints
from gbas_core.broadcast import Station

_UP_EAST_NORTH = np.eye(3)[[2, 0, 1]]


@dataclass(frozen=True)
class Situation:
    settings: AirborneSettings
    station: Station
    approach: Approach | None
    point: LinearisationPoint
    satellites: Ints  # (S,)
    clock_groups: Ints  # (S,)
    iono_scale: Floats  # (S,) the delay on each first band, divided by that on GPS L1, for which gradients are given
    uplink: CurrentCorrections
    max_correction_age_s: float
    speed_m_s: Floats  # (T,) horizontal
    val_m: Floats  # (T,)
    lal_m: Floats

    @property
    def runway(self) -> Approach | None:
        """Without one, the LPL bounds the length of the horizontal error."""
        return self.approach if self.approach and not self.approach.to_pad else None

    def level_axes(self) -> Floats:
        """(T, axes, 3) from east, north and up: to a runway's vertical and lateral, or else to up, east and north."""
        return self._level_axes

    @cached_property
    def _level_axes(self) -> Floats:
        if runway := self.runway:
            turn = runway.axes @ self.point.axes.swapaxes(1, 2)
            return np.stack((protection.vertical_gain(turn, runway.glide_path_rad), turn[:, 1]), 1)
        return np.broadcast_to(_UP_EAST_NORTH, self.point.axes.shape)

    @property
    def survey_share_m(self) -> float:
        return self.station.survey_share_m(self.approach)

    @property
    def lag_m(self) -> Floats:
        """The distance that an SFCS filter's memory adds to the one from the station."""
        return 2 * self.station.smoothing_s * self.speed_m_s

    def use_of_limits(self, vpl_m: Floats, lpl_m: Floats) -> Floats:
        """The larger of the two levels over its alert limit."""
        return np.maximum(vpl_m / self.val_m, lpl_m / self.lal_m)
