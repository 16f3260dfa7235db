"""A station's settings, and the user for whom its service figure is computed."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from airborne_client.engine.settings import AirborneSettings
from gbas_core.approach import SERVICE_LEVELS
from gbas_formats.settings.error_models import load_error_model
from lgf_service.engine.settings import GroundSettings
from lgf_service.performance.maths.parked import User
from lgf_service.screening.settings import ScreeningSettings
from lgf_service.site import Site, UserSettings


@dataclass(frozen=True, slots=True)
class PerformanceSettings:
    name: str
    ground: GroundSettings
    user: User
    screening: ScreeningSettings | None = None

    @classmethod
    def of(cls, site: Site) -> Self:
        ground, stated = site.ground_settings(), site.user or UserSettings()
        service = SERVICE_LEVELS[stated.service]
        airborne = AirborneSettings(
            error_model=load_error_model(stated.error_model, site.folder),
            mask_deg=ground.mask_deg,
            systems=ground.systems,
            service=replace(service, val_m=stated.val_m or service.val_m),
        )
        place_m = stated.place.position_ecef_m if stated.place else ground.station.reference_ecef_m
        return cls(site.name, ground, User(place_m, airborne), site.screening)

    def describe(self) -> dict[str, Any]:
        airborne, ends_rad = self.user.settings, np.radians([90, self.ground.mask_deg])
        limits_m_s = np.array([antenna.error_model.iono_rate_limit_m_s(ends_rad) for antenna in self.ground.antennas])
        return {
            "name": self.name,
            "antennas_ecef_m": [list(antenna.position_ecef_m) for antenna in self.ground.antennas],
            "user_ecef_m": list(self.user.position_ecef_m),
            "user_error_model": airborne.error_model.name,
            "service": airborne.service.name,
            "val_m": airborne.service.val_m,
            "iono_rate_limits_mm_s": (1e3 * limits_m_s.min(0)).round(1).tolist(),  # at the zenith and at the mask
        }
