"""The site file: everything that a ground facility is told. docs/settings.md describes each setting."""

import datetime
import math
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from gbas_core.broadcast import MAX_ANTENNA_SPACING_M, MAX_RECEIVERS, Station
from gbas_formats.geoid import GEOID_ACCURACY_M
from gbas_formats.settings.error_models import load_error_model
from gbas_formats.settings.fields import AnyCase, Name, Place, Text
from gbas_formats.settings.toml import LIMIT_BYTES, Settings, read_toml, validate
from gbas_formats.text import read_text
from gbas_runtime.notifications import Notifications
from gbas_runtime.settings import ReferenceSettings, ServiceFile
from lgf_service.approaches import FinalApproach, check_approaches
from lgf_service.engine.settings import Antenna, GroundSettings
from lgf_service.marks import StationSurvey, with_commented_marks
from lgf_service.screening.settings import ScreeningSettings
from protocol.mqtt.broker import BrokerSettings

_STATION = Station(reference_ecef_m=(0.0, 0.0, 0.0))  # for its defaults


class ReferenceReceiver(ReferenceSettings):
    """A reference receiver, and the surveyed position of its antenna."""

    remedy = ". `gbas survey SITE.toml --write` measures it"

    @field_validator("survey_accuracy_m")
    @classmethod
    def _allows_for_the_geoid(cls, accuracy_m: float | None, info: ValidationInfo) -> float | None:
        """A height above the sea also has the geoid model's error. Zero stays: that position defines the frame."""
        above_sea = info.data.get("height_above_sea_m") is not None
        return accuracy_m + GEOID_ACCURACY_M if accuracy_m and above_sea else accuracy_m


def survey_of(receivers: Sequence[ReferenceReceiver]) -> StationSurvey:
    """Its accuracy is the worst antenna's, and is unknown unless every antenna states one."""
    stated_m = [one.survey_accuracy_m for one in receivers if one.survey_accuracy_m is not None]
    accuracy_m = max(stated_m) if stated_m and len(stated_m) == len(receivers) else None
    return StationSurvey(tuple(one.position_ecef_m for one in receivers), accuracy_m)


class StationData(Settings):
    """The constants that aircraft need for their protection levels."""

    sigma_vig_mm_km: Annotated[float, Field(ge=0, le=25.5)] = _STATION.sigma_vig_m_per_m * 1e6
    refractivity: Annotated[float, Field(ge=16, le=781)] = _STATION.refractivity
    refractivity_sigma: Annotated[float, Field(ge=0, le=255)] = _STATION.refractivity_sigma
    scale_height_m: Annotated[float, Field(ge=100, le=25_500)] = _STATION.scale_height_m
    max_distance_m: Annotated[float, Field(ge=100, le=510_000)] = _STATION.max_distance_m


class UserSettings(Settings):
    """The user for whom the station works out its service figure."""

    place: Place | None = None  # None: at the station
    service: Annotated[Literal["cat1", "cat3", "cat3-strict"], AnyCase] = "cat3"
    val_m: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    error_model: Text = "default"


class NotificationSettings(Notifications):
    labels = (
        "antenna_N", "broker", "channel", "constellation", "history", "ionosphere", "no_corrections", "plugin",
        "position", "publishing", "radio", "radio_capacity", "receiver", "receiver_N", "recording", "survey",
    )  # fmt: skip

    daily_summary_utc: datetime.time | None = None

    @field_validator("daily_summary_utc", mode="before")
    @classmethod
    def _is_time_of_day(cls, value: Any) -> Any:
        if value is None or (isinstance(value, datetime.time) and value.tzinfo is None):
            return value
        if not (isinstance(value, str) and re.fullmatch(r"\d?\d(:\d\d){1,2}Z?", value.strip())):
            raise ValueError('should be a time of day in UTC, such as "06:00"')
        hour, minute = map(int, value.strip().rstrip("Z").split(":")[:2])
        return datetime.time(hour, minute)


class Site(ServiceFile):
    name: Name = "lgf"
    receivers: Annotated[list[ReferenceReceiver], Field(min_length=1, max_length=MAX_RECEIVERS)]
    approaches: Annotated[list[FinalApproach], Field(max_length=48)] = Field(default_factory=list)
    receiver_wait_s: Annotated[float, Field(ge=0.01, le=1)] = 0.2
    station: StationData = StationData()
    screening: ScreeningSettings | None = None
    user: UserSettings | None = None
    notifications: NotificationSettings | None = None
    broker: BrokerSettings = BrokerSettings()
    signing_key: Text | None = None
    dual_smoothing: bool = False
    vdb_id: Annotated[str, Field(pattern=r"^[A-Z0-9]{3,4}$")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_no_aircraft(cls, values: Any) -> Any:
        if isinstance(values, dict) and "receiver" in values:
            raise ValueError("[receiver] belongs in an aircraft file, for `gbas air`. A site has [[receivers]]")
        return values

    @model_validator(mode="after")
    def _one_site(self) -> Self:
        for (first, one), (second, other) in combinations(enumerate(self.receivers, 1), 2):
            if one.source == other.source:
                raise ValueError(f"receivers {first} and {second} have one source, so neither checks the other")
            apart_m = math.dist(one.position_ecef_m, other.position_ecef_m)
            if apart_m > MAX_ANTENNA_SPACING_M:
                raise ValueError(
                    f"receivers {first} and {second} are {apart_m / 1000:.1f} km apart, more than "
                    f"{MAX_ANTENNA_SPACING_M / 1000:g} km. Check both; are latitude and longitude swapped?"
                )
        approaches = [one.approach() for one in self.approaches]
        check_approaches(approaches, self.receivers[0].position_ecef_m, self.station.max_distance_m)
        return self

    @model_validator(mode="after")
    def _user_is_served(self) -> Self:
        if self.user and self.user.place:
            away_m = math.dist(self.user.place.position_ecef_m, self.receivers[0].position_ecef_m)
            if away_m > self.station.max_distance_m:
                raise ValueError(
                    f"user.place is {away_m / 1000:.1f} km from the receivers, beyond station.max_distance_m. "
                    "Check its position, and the order of latitude and longitude"
                )
        return self

    @property
    def survey(self) -> StationSurvey:
        return survey_of(self.receivers)

    def ground_settings(self, live: bool = False) -> GroundSettings:
        """A position with no stated accuracy is taken as given, except `live`, where its own fixes bound it."""
        antennas = tuple(
            Antenna(
                receiver.position_ecef_m,
                load_error_model(receiver.error_model, self.folder),
                not live or receiver.survey_accuracy_m is not None,
            )
            for receiver in self.receivers
        )
        x_m, y_m, z_m = (sum(one.position_ecef_m[axis] for one in antennas) / len(antennas) for axis in range(3))
        accuracies_m = [one.survey_accuracy_m for one in self.receivers if one.survey_accuracy_m is not None]
        station = Station(
            reference_ecef_m=(x_m, y_m, z_m),
            smoothing_s=self.smoothing_s,
            sigma_vig_m_per_m=self.station.sigma_vig_mm_km / 1e6,
            refractivity=self.station.refractivity,
            refractivity_sigma=self.station.refractivity_sigma,
            scale_height_m=self.station.scale_height_m,
            max_distance_m=self.station.max_distance_m,
            approaches=tuple(approach.approach(self.survey) for approach in self.approaches),
            survey_accuracy_m=max(accuracies_m, default=None),
            virtual_distance_m=max(one.virtual_distance_m or 0.0 for one in self.receivers),
        )
        return GroundSettings(
            station=station,
            antennas=antennas,
            mask_deg=self.mask_deg,
            systems=self.chosen_systems(),
            dual_smoothing=self.dual_smoothing,
        )


def read_site_tables(path: Path | str) -> dict[str, Any]:
    tables = read_toml(path)
    return with_commented_marks(tables, read_text(path, LIMIT_BYTES)) if "approaches" in tables else tables


def load_site(path: Path | str) -> Site:
    return validate(read_site_tables(path), Site, str(path)).read_from(Path(path))
