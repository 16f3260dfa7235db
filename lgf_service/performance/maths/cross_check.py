"""Real errors: each reference antenna solved as an aircraft, on the corrections of the other receivers alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from airborne_client.engine.settings import AirborneSettings
from gbas_core.arrays import Bools, Floats, filled
from gbas_core.broadcast import Broadcast, Corrections
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.misleading import misleads
from gbas_core.observations import Observations
from gbas_core.reasons import Reason
from gbas_core.signals import Estimator
from lgf_service.engine.settings import GroundSettings
from lgf_service.performance.maths.parked import engine_at


@dataclass(frozen=True, slots=True)
class CrossErrors:
    """(T, R). NaN where an antenna has no solution, and always for a station's only one."""

    error_enu_m: Floats  # (T, R, 3)
    vpl_m: Floats
    misleading: Bools


class CrossCheck:
    def __init__(self, ground: GroundSettings, user: AirborneSettings, ephemerides: EphemerisStore) -> None:
        self._antennas = ground.antennas
        # Smoothed ranges show an antenna's own errors plainly, at a fraction of the carrier estimator's cost.
        settings = replace(user, mode=None, estimator=Estimator.SMOOTHED)
        # The antennas share the survey's error, so it is in neither these errors nor their levels.
        station = replace(ground.station, survey_accuracy_m=None, approaches=())
        self._engines = [
            engine_at(station, replace(settings, error_model=antenna.error_model), ephemerides)
            for antenna in (ground.antennas if len(ground.antennas) > 1 else ())
        ]

    def process(self, blocks: Sequence[Observations], broadcast: Broadcast, in_use: Bools) -> CrossErrors:
        shape = in_use.shape
        errors = CrossErrors(np.full((*shape, 3), np.nan), np.full(shape, np.nan), np.zeros(shape, bool))
        for receiver, (engine, block) in enumerate(zip(self._engines, blocks, strict=False)):
            engine.receive(without(broadcast, receiver, in_use[:, receiver]))
            if len(block):
                solved = engine.process(block)
                cells = np.searchsorted(broadcast.time_s, nominal_time_s(block.time_s)), receiver
                error_m = to_enu_m(solved.position_ecef_m, self._antennas[receiver].position_ecef_m)
                errors.error_enu_m[cells] = error_m + 0 * solved.vpl_m[:, None]
                errors.vpl_m[cells] = solved.vpl_m
                vertical = misleads(solved.available, error_m[:, 2], solved.vpl_m)
                errors.misleading[cells] = vertical | misleads(solved.available, np.hypot(*error_m.T[:2]), solved.lpl_m)
        return errors


def without(broadcast: Broadcast, receiver: int, in_use: Bools) -> Broadcast:
    """What the station would send without one receiver. Its B-value is, by definition, just the difference."""
    filters = {name: _others(one, receiver) for name, one in broadcast.filters.items()}
    return replace(broadcast, filters=filters, bands={}, receivers=np.maximum(broadcast.receivers - in_use, 0))


def _others(corrections: Corrections, receiver: int) -> Corrections:
    own_m, rest_m = corrections.b_m[..., receiver], np.delete(corrections.b_m, receiver, -1)
    used, others = np.isfinite(own_m), np.isfinite(rest_m).sum(-1)
    blank = np.where(others > 0, 0.0, np.nan)
    # The others' B-values among themselves, as if their weights were equal, which the aircraft's H1 bound assumes too.
    count = others[..., None]
    among_m = np.where(count > 1, (count * rest_m + own_m[..., None]) / np.maximum(count - 1, 1), 0 * rest_m)
    return Corrections(
        corrections.prc_m - filled(own_m) + blank,
        corrections.rrc_m_s + blank,
        corrections.sigma_m * np.sqrt((others + used) / np.maximum(others, 1)) + blank,
        np.where(used[..., None], among_m, rest_m),
        np.where(used & (others == 0), np.uint8(Reason.NO_CORRECTION), corrections.reason),
    )
