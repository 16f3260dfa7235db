"""The carrier estimator: DFree and IFree from every band's code and carrier, with integers fixed where it is safe."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from airborne_client.engine.carrier.differencer import Differencer
from airborne_client.engine.carrier.schedule import CarrierSolutions, Schedule
from airborne_client.engine.estimators import Block, Estimates
from airborne_client.engine.linearisation import LinearisationPoint
from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.settings import AirborneSettings
from gbas_core.alarms import Causes, first_reason
from gbas_core.reasons import Reason
from gbas_core.signals import ESTIMATORS, Estimator, Mode

_INDEX = ESTIMATORS.index(Estimator.CARRIER)
_SHARED_DETAILS = ("smoothed_m", "correction_m")  # these show the measurements, whichever estimator uses them


class CarrierEstimator:
    def __init__(self, settings: AirborneSettings) -> None:
        self._settings = settings
        self._differencer = Differencer(settings.error_model)
        self._schedule = Schedule(settings)

    def catch_up(self) -> None:
        self._schedule.catch_up()

    def process(self, block: Block, smoothed: Callable[[Mode], ModeSolution]) -> Estimates:
        differences, moved_ecef_m = self._differencer.process(block)
        carriers = self._schedule.process(differences, block.channels.satellites, block.situation)
        modes = filter(self._settings.may_use, carriers.by_mode)
        by_mode = {mode: _mode_solution(mode, carriers, smoothed(mode), block.situation.point) for mode in modes}
        return Estimates(by_mode, carriers.contradicted, moved_ecef_m, carriers.events, carriers.details)


def _mode_solution(
    mode: Mode, carriers: CarrierSolutions, smoothed: ModeSolution, point: LinearisationPoint
) -> ModeSolution:
    """The smoothed solution says why a satellite that the estimator was not offered is missing."""
    carrier, reason = carriers.by_mode[mode], smoothed.satellite_reason
    vpl_m, lpl_m = carrier.level_m.T
    causes: Causes = [
        (carriers.used, Reason.OK),
        (carriers.held, Reason.RANGE_DRIFT),
        (carriers.offered & carriers.spared, Reason.NO_ROOM),
        (carriers.offered, Reason.NEW_ARC),
        ((reason == Reason.OK) | (reason == Reason.RESIDUAL), Reason.NO_CORRECTION),
        (np.True_, reason),
    ]
    blank = {name: np.nan * values for name, values in smoothed.details.items() if name not in _SHARED_DETAILS}
    return replace(
        smoothed,
        position_ecef_m=point.position_ecef_m + np.einsum("tij,ti->tj", point.axes, carrier.shift_m),
        sigma_enu_m=carrier.sigma_enu_m,
        sigma_vertical_m=carrier.sigma_m[:, 0],
        vpl_m=vpl_m,
        lpl_m=lpl_m,
        reason=np.full_like(smoothed.reason, Reason.OK),
        satellite_reason=first_reason(reason.shape, causes),
        estimator=np.full(len(vpl_m), _INDEX),
        integers=carriers.integers,
        vpl_by_estimator_m=np.where(np.arange(len(ESTIMATORS)) == _INDEX, vpl_m[:, None], np.nan),
        details=smoothed.details | blank | carrier.details,
    )
