"""Kinds of value that several settings files have: names, texts, ports and places."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gbas_core.geodesy import GROUND_HEIGHTS_M, Position, as_position, to_ecef_m, to_geodetic
from gbas_core.signals import System
from gbas_formats.geoid import geoid_height_m
from gbas_formats.settings.toml import Settings


def _printable(text: str) -> str:
    if not text.isprintable() or not text.strip():
        raise ValueError("must be visible text on one line")
    return text


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower_case)
Name = Annotated[str, Field(min_length=1, max_length=32), AfterValidator(_printable)]
Text = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_printable)]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Port = Annotated[int, Field(ge=1, le=65_535)]
if TYPE_CHECKING:
    SystemName = str
else:
    SystemName = Annotated[Literal[tuple(system.name.lower() for system in System)], AnyCase]


class Place(Settings):
    """A position near the ground, given in one of two ways."""

    remedy: ClassVar[str] = ""  # for one that is missing
    optional: ClassVar[bool] = False

    ecef_m: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None
    latitude_deg: float | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=360)] | None = None
    height_m: float | None = None  # above the ellipsoid
    height_above_sea_m: float | None = None

    @model_validator(mode="after")
    def _on_the_ground(self) -> Self:
        if self.optional and not self.is_given:
            return self
        if self.height_m is not None and self.height_above_sea_m is not None:
            raise ValueError("give height_m, which is above the ellipsoid, or height_above_sea_m, but not both")
        either_height_m = self.height_above_sea_m if self.height_m is None else self.height_m
        geodetic = [value is not None for value in (self.latitude_deg, self.longitude_deg, either_height_m)]
        if any(geodetic) if self.ecef_m else not all(geodetic):
            raise ValueError(
                "give either ecef_m = [X, Y, Z], or all of latitude_deg, longitude_deg and height_m "
                f"(or height_above_sea_m){self.remedy}"
            )
        if self.latitude_deg is not None and abs(self.latitude_deg) > 90:
            raise ValueError(
                f"latitude_deg = {self.latitude_deg:g} is not between -90 and 90. Are latitude and longitude swapped?"
            )
        if self.ecef_m and max(abs(self.ecef_m[0]), abs(self.ecef_m[1])) <= 360 and abs(self.ecef_m[2]) < 1e5:
            raise ValueError("ecef_m looks like degrees. Give those as latitude_deg, longitude_deg and height_m")
        near = max(map(abs, self.position_ecef_m)) < 1e9
        height_m = float(to_geodetic(self.position_ecef_m)[2]) if near else math.inf
        if not GROUND_HEIGHTS_M[0] <= height_m <= GROUND_HEIGHTS_M[1]:
            raise ValueError(
                f"the position's height is {height_m:.0f} m, which is not on the ground. "
                "Check that it is in metres and that no digit is missing"
            )
        return self

    @property
    def is_given(self) -> bool:
        return any(getattr(self, name) is not None for name in Place.model_fields)

    @property
    def position_ecef_m(self) -> Position:
        angles_rad = math.radians(self.latitude_deg or 0), math.radians(self.longitude_deg or 0)
        height_m = self.height_m or 0.0
        if self.height_above_sea_m is not None:
            height_m = self.height_above_sea_m + float(geoid_height_m(*angles_rad))
        return as_position(self.ecef_m or to_ecef_m(*angles_rad, height_m))
