"""What each receiver's own measurements say about its antenna's position: fixes, carriers, and outages together."""

from dataclasses import dataclass

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, filled
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.reasons import Reason
from gbas_core.signals import Filter
from lgf_service.engine.code_residuals import CodeResiduals
from lgf_service.engine.movement import MovementMonitor
from lgf_service.engine.outages import OutageBridge
from lgf_service.engine.own_fixes import OwnFixMonitor
from lgf_service.engine.range_changes import MOVE_SIGMAS, ChangeModel
from lgf_service.engine.settings import GroundSettings
from lgf_service.engine.sky import StationSky

UNKNOWN_M = 1000.0  # A receiver whose bound is larger than this is not used.
_FRAME_ERROR_M = 2.0  # An exact position may be in a national frame, which lies this far from that of the orbits.


@dataclass(frozen=True, slots=True)
class PositionVerdict:
    """Each alarm comes with a latched (T, R, 1) flag, which keeps the receiver out after the statistic has fallen."""

    unchecked: list[tuple[Alarm, Bools | np.bool_]]
    misplaced: list[tuple[Alarm, Bools | np.bool_]]
    accuracy_m: Floats  # (T, R) as stated, or else as far as the receiver's fixes bound the position's error
    shift_bound_m: Floats  # (T, R) on the antenna's move since the start
    latest_offset_m: Floats  # as in FixVerdict
    misplacement_enu_m: Floats


class PositionMonitor:
    def __init__(self, settings: GroundSettings) -> None:
        self._models = [antenna.error_model for antenna in settings.antennas]
        self._surveyed = np.array([antenna.surveyed for antenna in settings.antennas])
        self._stated_m = settings.station.survey_accuracy_m or 0.0
        self._enabled = settings.consistency_check
        self._fixes = OwnFixMonitor()
        self._movement = MovementMonitor()
        self._outages = OutageBridge(len(settings.antennas))

    def process(
        self, channels: Channels, sky: StationSky, watched: Bools, ranges: CodeResiduals, noise: Noise
    ) -> PositionVerdict:
        fixes = self._fixes.process(channels, sky, ranges)
        accuracy_m = np.where(self._surveyed, self._stated_m, fixes.error_bound_m[..., 0])
        unchecked: list[tuple[Alarm, Bools | np.bool_]] = [fixes.unchecked]
        misplaced: list[tuple[Alarm, Bools | np.bool_]] = [*fixes.misplaced]
        bound_m = np.zeros(accuracy_m.shape)
        if self._enabled:
            modelled_m = np.where(watched, sky.continuous_m, np.nan)
            error_m = np.maximum(filled(accuracy_m)[..., None], _FRAME_ERROR_M)
            model = ChangeModel.of(self._models, channels, noise, sky.elevation_rad, error_m)
            movement = self._movement.process(channels, sky, modelled_m, model)
            code = channels.filters[Filter.SFCS].range_m, noise.variance_m2[Filter.SFCS]
            in_outages, restart = self._outages.process(channels, sky, modelled_m, code, model, movement)
            abrupt = movement.sudden + in_outages
            # After a long outage the fixes say more than the comparison across it. They are taken against the given
            # position, from which the antenna began at most its accuracy away.
            by_fixes_m = self._fixes.error_bound_since_m(restart)[..., 0] + accuracy_m + movement.sudden.bound_m
            bound_m = np.fmin(abrupt.bound_m, by_fixes_m) + movement.gradual.bound_m
            unknown = Alarm(Reason.POSITION_UNCHECKED, bound_m[..., None], UNKNOWN_M, "m", wait_s=0, key="outage")
            unchecked.append((unknown, unknown.raised))
            # A gradual move is first detected at MOVE_SIGMAS, where it may still be a rare drift of the ranges.
            misplaced.append((abrupt.alarm(MOVE_SIGMAS, "carriers"), np.False_))
            misplaced.append((movement.gradual.alarm(2 * MOVE_SIGMAS, "creep"), np.False_))
        return PositionVerdict(
            unchecked, misplaced, accuracy_m, bound_m, fixes.latest_offset_m, fixes.misplacement_enu_m
        )
