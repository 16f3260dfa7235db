"""The parts that site and aircraft files have in common. docs/settings.md describes each setting."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from gbas_core.broadcast import MAX_VIRTUAL_DISTANCE_M
from gbas_core.ephemeris import Ephemeris, middle_toe_s
from gbas_core.error_model import SMOOTHING_S
from gbas_core.signals import System
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import read_ephemerides
from gbas_formats.settings.fields import Place, Port, SystemName, Text, Texts
from gbas_formats.settings.toml import Settings
from hw.sources import Source, SourceOptions, make_source
from hw.ublox import RATE_HZ
from protocol.mqtt.broker import LOCALHOST

NO_EPHEMERIS_REMEDY = (
    "No ephemeris has been received. A receiver needs 30 s and RXM-SFRBX; for RINEX, name a navigation file in nav."
)


class ReceiverSettings(Settings):
    """Where one receiver's measurements come from."""

    source: Text
    error_model: Text = "default"
    listen_only: bool = False
    baud: int | None = None
    unique_id: Text | None = None
    antenna: Text | None = None  # its IGS name, for RINEX headers
    l5_health_override: bool = False
    password_env: Text = "GBAS_NTRIP_PASSWORD"
    password_file: Text | None = None

    def options(self, speed: float = 1.0, airborne: bool = False, paced: bool = False) -> SourceOptions:
        options = SourceOptions(
            listen_only=self.listen_only,
            baud=self.baud,
            unique_id=self.unique_id,
            l5_health_override=self.l5_health_override,
            password_env=self.password_env,
            password_file=Path(self.password_file) if self.password_file else None,
            speed=speed,
            airborne=airborne,
        )
        return replace(options, late_after_s=math.inf) if paced else options


class ReferenceSettings(Place, ReceiverSettings):
    """A receiver that gives corrections, and the position of its antenna."""

    survey_accuracy_m: Annotated[float, Field(ge=0, le=1000)] | None = None
    virtual_distance_m: Annotated[float, Field(ge=0, le=MAX_VIRTUAL_DISTANCE_M)] | None = None  # None: detected

    def tell(self, facts: FileFacts) -> None:
        """Give a source's reader what the user has said about this receiver."""
        facts.station.given_distance_m = self.virtual_distance_m
        if self.is_given:
            facts.given_ecef_m = facts.station.user_ecef_m = self.position_ecef_m


class MetricsSettings(Settings):
    port: Port
    listen: Text = LOCALHOST


class RecordingSettings(Settings):
    directory: Text
    rotate_minutes: Annotated[float, Field(ge=0.01, le=1440)] = 60.0
    keep_days: Annotated[float, Field(gt=0, le=36_500)] = 30.0
    keep_gb: Annotated[float, Field(gt=0, le=1e6)] = 20.0
    keep_episodes_gb: Annotated[float, Field(ge=0, le=1e6)] | None = None  # within keep_gb; None: a quarter of it


class ServiceFile(Settings):
    """What both kinds of file may hold at their top level."""

    nav: Texts = Field(default_factory=list)
    speed: Annotated[float, Field(ge=0.1, le=1000)] = 1.0
    mask_deg: Annotated[float, Field(ge=0, le=60)] = 5.0
    systems: Annotated[list[SystemName], Field(min_length=1)] = Field(default=[one.name.lower() for one in System])
    smoothing_s: Annotated[float, Field(ge=1, le=1000)] = SMOOTHING_S
    radio: Text | None = None
    metrics: MetricsSettings | None = None
    recording: RecordingSettings | None = None

    _path: Path = Path("settings.toml")

    @property
    def path(self) -> Path:
        return self._path

    @property
    def folder(self) -> Path:
        return self._path.parent

    @property
    def receiver_rate_hz(self) -> float:
        return RATE_HZ

    def read_from(self, path: Path) -> Self:
        """Note the file that these settings came from, which their paths are relative to."""
        self._path = path
        return self

    def beside(self, name: str) -> Path:
        return self.folder / os.path.expanduser(name)

    def chosen_systems(self) -> tuple[System, ...]:
        return tuple(system for system in System if system.name.lower() in self.systems)

    def nav_ephemerides(self) -> list[Ephemeris]:
        return read_ephemerides(map(self.beside, self.nav))

    def make_source(
        self,
        receiver: ReceiverSettings,
        name: str,
        airborne: bool = False,
        paced: bool = False,
        known: Sequence[Ephemeris] = (),
    ) -> Source:
        """A file is read as fast as it is asked for: the services set the pace. `known` gives RTCM 3 its week."""
        options = receiver.options(self.speed, airborne, paced)
        options = replace(options, rate_hz=self.receiver_rate_hz, systems=tuple(self.systems))
        source = make_source(receiver.source, options, name=name, base=self.folder, pace=_at_once)
        if isinstance(receiver, ReferenceSettings):
            receiver.tell(source.facts)
        if known:
            source.near_time_s = middle_toe_s(known)
        return source


async def _at_once(tag_s: float) -> None:
    pass
