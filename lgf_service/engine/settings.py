"""The ground engine's settings, which are fixed for a run."""

from dataclasses import dataclass, replace

from gbas_core.broadcast import Station
from gbas_core.error_model import DEFAULT_ERROR_MODEL, ErrorModel
from gbas_core.geodesy import Position
from gbas_core.plugins import Plugin
from gbas_core.signals import System
from lgf_service.engine.close_antennas import antenna_reach_m


@dataclass(frozen=True, slots=True)
class Antenna:
    position_ecef_m: Position
    error_model: ErrorModel = DEFAULT_ERROR_MODEL
    # If false, the station's survey accuracy does not cover this antenna, and the engine bounds it by its own fixes.
    surveyed: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class GroundSettings:
    station: Station
    antennas: tuple[Antenna, ...]  # one to four
    mask_deg: float = 5.0
    systems: tuple[System, ...] = tuple(System)
    carriers: bool = True  # also the unsmoothed corrections that the carrier estimator needs
    dual_smoothing: bool = False  # also SFCS corrections smoothed over 30 s
    plugins: tuple[Plugin, ...] = ()  # the ground monitors among them run after ours
    details: bool = False  # fill in GroundResult.details
    # This is switched off only to show that a campaign can fail. Receivers are then neither compared nor followed.
    consistency_check: bool = True

    def __post_init__(self) -> None:
        reach_m = antenna_reach_m([one.position_ecef_m for one in self.antennas], self.station.reference_ecef_m)
        object.__setattr__(self, "station", replace(self.station, antenna_reach_m=reach_m))
