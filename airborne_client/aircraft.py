"""The aircraft file: everything that an airborne client is told. docs/settings.md describes each setting."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from airborne_client.engine.settings import OWN_BASE_AGE_S, AirborneSettings, SwitchPolicy
from gbas_core.approach import SERVICE_LEVELS
from gbas_core.arrays import Floats
from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from gbas_core.signals import Estimator, Mode
from gbas_formats.settings.error_models import load_error_model
from gbas_formats.settings.fields import AnyCase, Name, Place, Text, Texts
from gbas_formats.settings.toml import load_toml
from gbas_runtime.notifications import Notifications
from gbas_runtime.settings import ReceiverSettings, ReferenceSettings, ServiceFile
from hw.links.relay import MAVLINK
from hw.sources import SourceOptions
from protocol.mqtt.broker import BrokerSettings

_AUTOPILOT_RATE_HZ = 5.0


class BaseReceiver(ReferenceSettings):
    """Without a position, it takes the one that the base states."""

    optional = True

    @field_validator("source")
    @classmethod
    def _takes_mavlink_in_any_case(cls, source: str) -> str:
        return MAVLINK if source.strip().lower() == MAVLINK else source

    def options(self, speed: float = 1.0, airborne: bool = False, paced: bool = False) -> SourceOptions:
        """A base that must state its position speaks RTCM 3, and so is never written to."""
        options = super().options(speed, airborne, paced)
        listen_only = self.listen_only or not (self.is_given or self.unique_id)
        return replace(options, listen_only=listen_only, listen_first=not self.unique_id, late_after_s=OWN_BASE_AGE_S)


class AircraftNotifications(Notifications):
    labels = (
        "base", "broker", "check", "messages", "no_corrections", "output", "plugin", "publishing", "radio", "receiver",
        "receiver_N", "recording", "reports", "station", "wrong_fix",
    )  # fmt: skip


class Aircraft(ServiceFile):
    name: Name = "aircraft"
    station: Name = "lgf"
    receiver: ReceiverSettings
    base: BaseReceiver | None = None
    approaches: list[dict[str, Any]] = Field(default_factory=list)  # as in a site file; the station aboard checks them
    mode: Annotated[Literal["auto", "sfcs", "dfree", "ifree"], AnyCase] = "auto"
    policy: Annotated[Literal["smaller-vpl", "first-exclusion"], AnyCase] = "smaller-vpl"
    estimator: Annotated[Literal["carrier", "smoothed"], AnyCase] = "carrier"
    service: Annotated[Literal["cat1", "cat3", "cat3-strict"], AnyCase] = "cat3"
    val_m: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    lal_m: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    approach: Name | None = None
    link: Annotated[Literal["json", "vdb"], AnyCase] = "json"
    broadcast_wait_s: Annotated[float, Field(ge=0, le=1)] = 0.3
    truth: Place | None = None
    broker: BrokerSettings = BrokerSettings()
    reports: Annotated[Literal["full", "slim", "off"], AnyCase] = "full"
    report_interval_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    station_key: Text | None = None
    nmea: Texts = Field(default_factory=list)
    mavlink: Texts = Field(default_factory=list)
    rate_hz: float | None = None
    check: bool = False
    notifications: AircraftNotifications | None = None

    @field_validator("rate_hz")
    @classmethod
    def _meets_the_stations_epochs(cls, rate_hz: float | None) -> float | None:
        if rate_hz not in (None, 1, 2, 4, 5, 10):
            raise ValueError("epochs must fall on each second and be a multiple of 0.05 s apart; give 1, 2, 4, 5 or 10")
        return rate_hz

    @property
    def receiver_rate_hz(self) -> float:
        """A receiver has one rate on all its ports, and with `check` an autopilot may be flying on another of them."""
        return self.rate_hz or (_AUTOPILOT_RATE_HZ if self.mavlink or self.check else super().receiver_rate_hz)

    @property
    def takes_rtcm_from_autopilot(self) -> bool:
        return MAVLINK in (self.radio, self.base and self.base.source)

    @model_validator(mode="before")
    @classmethod
    def _names_its_own_station(cls, values: Any) -> Any:
        """On a shared broker, the default name would make the station aboard a rival of the real one."""
        if isinstance(values, dict) and values.get("base") and isinstance(name := values.get("name", "aircraft"), str):
            return {"station": name} | values
        return values

    @model_validator(mode="after")
    def _has_one_source_of_corrections(self) -> Self:
        of_station = {"radio": self.radio, "station_key": self.station_key, 'link = "vdb"': self.link == "vdb"}
        if self.base and (name := next((name for name, value in of_station.items() if value), None)):
            raise ValueError(f"{name} is for a station's broadcast, and [base] takes the station's place. Remove one")
        if self.approaches and not self.base:
            raise ValueError("[[approaches]] belongs in the station's site file, unless this file has a [base]")
        if self.base and self.base.source == self.receiver.source and not self.beside(self.base.source).is_file():
            raise ValueError("[base] and [receiver] have one source. Give [base] the stream of the ground's receiver")
        return self

    @model_validator(mode="after")
    def _has_the_autopilots_link(self) -> Self:
        if self.receiver.source.strip().lower() == MAVLINK:
            raise ValueError('source = "mavlink" belongs in [base]. Give [receiver] the aircraft\'s own receiver')
        if self.takes_rtcm_from_autopilot and not self.mavlink:
            raise ValueError(
                '"mavlink" stands for the autopilot\'s link, and the file names none. '
                'At its top, add mavlink = "udp://HOST:PORT", tcp://HOST:PORT or a serial port'
            )
        return self

    @model_validator(mode="before")
    @classmethod
    def _is_no_site(cls, values: Any) -> Any:
        if isinstance(values, dict) and "receivers" in values:
            raise ValueError("[[receivers]] belongs in a site file, for `gbas lgf`. An aircraft has one [receiver]")
        return values

    @model_validator(mode="after")
    def _vdb_can_serve(self) -> Self:
        if self.link == "vdb" and self.radio:
            raise ValueError('VDB messages travel over MQTT only. Remove link = "vdb", or radio')
        if self.link == "vdb" and self.mode not in ("auto", "sfcs"):
            raise ValueError(f'VDB messages hold no {self.mode} corrections. Set mode = "sfcs", or link = "json"')
        return self

    def fixed_truth(self) -> Callable[[Floats], Floats] | None:
        """The true positions at given times, if the antenna is fixed and its position is given."""
        if self.truth is None:
            return None
        position_ecef_m = self.truth.position_ecef_m
        return lambda time_s: np.tile(position_ecef_m, (len(time_s), 1))

    def airborne_settings(self) -> AirborneSettings:
        level = SERVICE_LEVELS[self.service]
        return AirborneSettings(
            mode=None if self.mode == "auto" else Mode(self.mode),
            policy=SwitchPolicy(self.policy),
            estimator=Estimator(self.estimator),
            error_model=load_error_model(self.receiver.error_model, self.folder),
            service=replace(level, val_m=self.val_m or level.val_m, lal_m=self.lal_m or level.lal_m),
            approach=self.approach,
            mask_deg=self.mask_deg,
            systems=self.chosen_systems(),
            smoothing_s=self.smoothing_s,
            own_base=self.base is not None,
            max_correction_age_s=OWN_BASE_AGE_S if self.base else MAX_CORRECTION_AGE_S,
        )


def load_aircraft(path: Path | str) -> Aircraft:
    return load_toml(path, Aircraft).read_from(Path(path))
