"""The site and aircraft files that go with an emulation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from gbas_core.approach import Approach
from gbas_core.error_model import ErrorModel
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_emulator.emulation import Emulation
from gbas_formats.settings.error_models import error_model_text
from gbas_formats.settings.toml import VERSION

SITE_FILE = "site.toml"
_STATION_NAME = "emulated"


def write_settings(
    emulation: Emulation,
    directory: Path,
    sources: Mapping[str, str] | None = None,
    site: Mapping[str, Any] | None = None,
    aircraft: Mapping[str, Any] | None = None,
) -> tuple[Path, list[Path]]:
    """`sources` names each receiver's, by default NAME.ubx. `site` and `aircraft` hold further top-level settings."""
    ground = emulation.ground_settings()
    shared = {"version": VERSION, "systems": list(emulation.scenario.systems)}

    def receiver(name: str, model: ErrorModel, owner: str) -> dict[str, str]:
        return {"source": (sources or {}).get(name, f"{name}.ubx"), "error_model": _named(model, directory, owner)}

    site_tables = shared | {
        "name": _STATION_NAME,
        "station": {"refractivity": ground.station.refractivity},
        "receivers": [
            receiver(name, antenna.error_model, "ground")
            | {"ecef_m": antenna.position_ecef_m, "survey_accuracy_m": ground.station.survey_accuracy_m}
            for name, antenna in zip(emulation.ground_names, ground.antennas, strict=True)
        ],
        "approaches": [_approach_table(approach) for approach in ground.station.approaches],
    }
    paths = []
    for name in emulation.aircraft_names:
        settings = emulation.airborne_settings(name)
        tables = shared | {
            "name": name,
            "station": _STATION_NAME,
            "mode": settings.mode.value if settings.mode else "auto",
            "service": settings.service.name,
            "policy": settings.policy.value,
            "receiver": receiver(name, settings.error_model, name),
        }
        paths.append(_write(directory / f"{name}.toml", tables | dict(aircraft or {})))
    return _write(directory / SITE_FILE, site_tables | dict(site or {})), paths


def _approach_table(approach: Approach) -> dict[str, Any]:
    numbers = ("glide_path_deg", "crossing_height_m", "course_width_m", "val_m", "lal_m")
    return {
        "name": approach.name,
        **{name: getattr(approach, name) for name in numbers},
        "pad" if approach.to_pad else "threshold": {"ecef_m": approach.threshold_ecef_m},
        "alignment": {"ecef_m": approach.alignment_ecef_m},
    }


def _named(model: ErrorModel, directory: Path, owner: str) -> str:
    """A built-in model's name, or that of a copy, so that the folder can be moved."""
    if BUILT_IN_MODELS.get(model.name) == model:
        return model.name
    path = directory / f"error-model-{owner}.toml"
    path.write_text(error_model_text(model), encoding="utf-8")
    return path.name


def _write(path: Path, tables: Mapping[str, Any]) -> Path:
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path
