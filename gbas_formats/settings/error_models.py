"""error-model.toml, and the names of the built-in models. docs/calibration.md describes the format."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import tomlkit
from pydantic import Field, field_validator, model_validator

from gbas_core.curves import Curve, Exponential, PiecewiseLinear
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.noise_processes import is_stationary
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_formats.settings.toml import Settings, load_toml
from gbas_formats.text import quoted

FILE_NAME = "error-model.toml"
MAX_NAME_LENGTH = 100

_CURVES = {
    "raw_m": "Sigma of the L1 code, unsmoothed.",
    "smoothed_m": "Sigma of the L1 code after 100 s of smoothing, for SFCS and DFree.",
    "ifree_m": "Sigma of the ionosphere-free code after 100 s of smoothing.",
    "carrier_m": "Sigma of one band's carrier, noise and multipath, for the carrier estimator.",
    "iono_rate_limit_m_s": "Threshold of the ionosphere-rate monitor.",
    "divergence_limit_m_s": "Threshold of the code-carrier divergence monitor.",
}
_EVIDENCE = "For each bin between two elevations, from the second on. No thin bin is under the default."
_PLAIN = ("common_m", "ifree_noise_factor", "correlation_time_s", "ar_coefficients", "ar_interval_s", "horizon_deg")

_Positive = Annotated[float, Field(ge=1e-4, le=1000)]
_Elevation = Annotated[float, Field(ge=0, le=90)]


class _CurveFile(Settings):
    elevation_deg: list[_Elevation] | None = Field(None, min_length=1, max_length=1000)
    values: list[_Positive] | None = None
    floor: _Positive | None = None
    rise: float = Field(0.0, ge=0, le=1000)
    scale_deg: float | None = Field(None, ge=0.1, le=1000)
    # The evidence behind each bin of a measured table. It is there for people to read.
    independent_samples: list[int] | None = None
    thin: list[bool] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        exponential = self.model_fields_set & {"floor", "rise", "scale_deg"}
        if self.floor is not None and self.elevation_deg is None and self.values is None:
            if self.rise and self.scale_deg is None:
                raise ValueError("rise needs a scale_deg")
        elif exponential or self.elevation_deg is None or self.values is None:
            raise ValueError("give either elevation_deg and values, or floor, rise and scale_deg")
        elif len(self.values) != len(self.elevation_deg):
            raise ValueError(f"there are {len(self.elevation_deg)} elevations but {len(self.values)} values")
        elif any(low >= high for low, high in pairwise(self.elevation_deg)):
            raise ValueError("elevation_deg must rise from each entry to the next")
        elif len(self.values) > 1 and self.elevation_deg[-1] < 2:
            raise ValueError("elevation_deg looks like radians; give degrees")
        return self

    def curve(self) -> Curve:
        if self.floor is not None:
            return Exponential(self.floor, self.rise, self.scale_deg or 1.0)
        return PiecewiseLinear(tuple(self.elevation_deg or ()), tuple(self.values or ()))


class _ModelFile(Settings):
    version: int = 1
    name: str | None = Field(None, min_length=1, max_length=MAX_NAME_LENGTH)
    common_m: float | None = Field(None, ge=0, le=100)
    ifree_noise_factor: float | None = Field(None, ge=2.5, le=3.6)  # from L1 with L5, to B1I with B3I
    correlation_time_s: float | None = Field(None, ge=0.001, le=86_400)
    ar_coefficients: list[Annotated[float, Field(ge=-1e6, le=1e6)]] | None = Field(None, max_length=50)
    ar_interval_s: float | None = Field(None, ge=0.01, le=3600)
    horizon_deg: list[_Elevation] | None = Field(None, min_length=1, max_length=360)
    raw_m: _CurveFile | None = None
    smoothed_m: _CurveFile | None = None
    ifree_m: _CurveFile | None = None
    carrier_m: _CurveFile | None = None
    iono_rate_limit_m_s: _CurveFile | None = None
    divergence_limit_m_s: _CurveFile | None = None

    @field_validator("ar_coefficients")
    @classmethod
    def _is_stationary(cls, coefficients: list[float]) -> list[float]:
        if not is_stationary(coefficients):
            raise ValueError("this noise would grow without limit; the form is x(n) = a1 x(n-1) + a2 x(n-2) + ... + b")
        return coefficients

    @model_validator(mode="after")
    def _has_an_interval(self) -> Self:
        if self.ar_coefficients and self.ar_interval_s is None:
            raise ValueError("ar_coefficients need an ar_interval_s, the time between the samples that they describe")
        return self


def load_error_model(name_or_path: str, base: Path = Path()) -> ErrorModel:
    """A built-in model, or one from a file or a calibration's folder. A relative path starts at `base`."""
    name = name_or_path.strip().lower()
    if name in BUILT_IN_MODELS:
        return BUILT_IN_MODELS[name]
    path = base / Path(name_or_path).expanduser() if name_or_path.startswith("~/") else base / name_or_path
    if name and os.path.isdir(path):
        path /= FILE_NAME
    if not name or not os.path.exists(path):
        close = get_close_matches(name[:MAX_NAME_LENGTH], BUILT_IN_MODELS, 1)
        raise InputError(
            f"The error model {quoted(name_or_path)} is neither a built-in name nor a file ({str(path)[:300]}). "
            + (f"Did you mean {close[0]}? " if close else "")
            + f"Name an {FILE_NAME} from `gbas calibrate`, or one of {', '.join(BUILT_IN_MODELS)}."
        )
    stored = load_toml(path, _ModelFile)
    if not stored.model_fields_set - {"version"}:
        raise InputError(f"{path} has no error model in it. Write it again with `gbas calibrate`, or name `default`.")
    given: dict[str, Any] = {"name": stored.name or path.stem}
    for key in (*_PLAIN, *_CURVES):
        value = getattr(stored, key)
        if value is not None:
            given[key] = value.curve() if key in _CURVES else tuple(value) if isinstance(value, list) else value
    return ErrorModel(**given)


@dataclass(frozen=True, slots=True)
class Evidence:
    """What stands behind each bin of a measured table."""

    independent_samples: Sequence[int]
    thin: Sequence[bool]


def error_model_text(
    model: ErrorModel, evidence: Mapping[str, Evidence] | None = None, suggested_horizon_deg: Sequence[float] = ()
) -> str:
    """Any model as a file. `evidence` is keyed by the curves' names."""
    file = tomlkit.document().add("version", tomlkit.item(1)).add("name", tomlkit.item(model.name[:MAX_NAME_LENGTH]))
    file.update(_numbers({key: getattr(model, key) for key in _PLAIN}))
    if any(suggested_horizon_deg):
        file.add(tomlkit.comment("To use the suggested mask at a fixed antenna, put this in place of the line above:"))
        file.add(tomlkit.comment(f"horizon_deg = {[float(angle) for angle in suggested_horizon_deg]}"))
    for key, meaning in _CURVES.items():
        if (curve := getattr(model, key)) is None:
            continue
        if not isinstance(curve, Exponential | PiecewiseLinear):
            elevation_deg = np.arange(91.0)
            curve = PiecewiseLinear(tuple(elevation_deg), tuple(curve(np.radians(elevation_deg)).round(6)))
        file[key] = table = tomlkit.item(_numbers(asdict(curve))).comment(meaning)
        if evidence and key in evidence:
            table.add(tomlkit.comment(_EVIDENCE))
            table["independent_samples"] = list(map(int, evidence[key].independent_samples))
            table["thin"] = list(map(bool, evidence[key].thin))
    return file.as_string()


def _numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: np.asarray(value, float).tolist() for key, value in values.items() if value is not None}
