"""A scenario: the site, the aircraft and what goes wrong. docs/emulator.md describes each setting."""

import os
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import AfterValidator, Field, field_validator, model_validator

from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.errors import InputError
from gbas_core.gps_time import from_calendar, from_utc
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_core.signals import RANGING_BANDS, Band, System
from gbas_emulator.events import MAX_DURATION_S, AnyEvent, check_receivers
from gbas_emulator.trajectories import AnyTrajectory, Circuit, Enu, Hops
from gbas_formats.settings.fields import AnyCase, Place, SystemName, Text, Texts
from gbas_formats.settings.toml import VERSION, Settings, load_toml, validate

MAX_AIRCRAFT = 100
MAX_EVENTS = 200
_BUILT_IN = Path(__file__).with_name("scenarios")
_TICKS_PER_S = 20  # epochs pair up on this grid
_WITH_A_RECORDING = {"description", "seed", "systems", "recording", "events"}


_SurveyError = Annotated[float, Field(ge=-1000, le=1000)]


class StationPlan(Settings):
    """The default is Memphis, one of Konno's three airports."""

    latitude_deg: float = Field(default=35.0424, ge=-90, le=90)
    longitude_deg: float = Field(default=-89.9767, ge=-180, le=360)
    height_m: float = Field(default=75.0, ge=-500, le=6000)
    receivers: int = Field(default=MAX_RECEIVERS, ge=1, le=MAX_RECEIVERS)
    spacing_m: float = Field(default=100.0, ge=0, le=2000)
    error_model: Text = "gad-c"
    survey_error_enu_m: tuple[_SurveyError, _SurveyError, _SurveyError] = (0.0, 0.0, 0.0)  # stated less true
    survey_accuracy_m: float = Field(default=0.0, ge=0, le=1000)


def _is_near(enu_m: Enu) -> Enu:
    if max(map(abs, enu_m[:2])) > 20e3 or abs(enu_m[2]) > 400:
        raise ValueError("keep it within 20 km of the station and 400 m of its height")
    return enu_m


class Runway(Settings):
    threshold_enu_m: Annotated[Enu, AfterValidator(_is_near)] = (-300.0, -300.0, -2.0)
    heading_deg: float = Field(default=90.0, ge=-360, le=360)
    glide_path_deg: float = Field(default=3.0, ge=1, le=15)


class Pad(Settings):
    """The station broadcasts a vertical approach to it, in place of the runway's."""

    enu_m: Annotated[Enu, AfterValidator(_is_near)] = Hops().pad_enu_m
    width_m: float = Field(default=2.0, ge=0.5, le=100)
    val_m: float = Field(default=1.0, ge=0.1, le=25.4)
    lal_m: float = Field(default=1.0, ge=0.2, le=50.8)


class Ionosphere(Settings):
    """The quiet one, under any front. Both are vertical values on L1."""

    delay_m: float = Field(default=3.0, ge=0, le=30)
    gradient_mm_km: float = Field(default=1.0, ge=0, le=50)


class Multipath(Settings):
    """On each band's carrier at each antenna, at the zenith. docs/validation.md has the measurements behind these."""

    sigma_m: float = Field(default=0.002, ge=0, le=0.05)
    correlation_time_s: float = Field(default=100.0, ge=0.1, le=86_400)


class Noise(Settings):
    """How every receiver's errors depart from the error model that the engines are given."""

    tail_weight: float = Field(default=0.0, ge=0, le=0.24)  # of code noise and carrier multipath, whose sigmas stay
    code_correlation_time_s: float | None = Field(default=None, ge=0.1, le=86_400)
    code_bias_m: float = Field(default=0.0, ge=0, le=10)  # the sigma of a constant on each satellite and band


class Peculiarities(Settings):
    """The errors that only BeiDou and QZSS have."""

    standing_share: float = Field(default=0.8, ge=0, le=1)  # of the variance of a geostationary satellite's multipath
    older_code_error_m: float = Field(default=1.5, ge=0, le=10)  # of BDS-2's B1I, from the horizon to the zenith
    generation_bias_m: float = Field(default=1.0, ge=0, le=10)  # the most by which a receiver sets BDS-2's codes apart


class AircraftPlan(Settings):
    trajectory: AnyTrajectory = Circuit()
    banks: bool = False
    error_model: Text = "aad-b"
    mode: Annotated[Literal["auto", "sfcs", "dfree", "ifree"], AnyCase] = "auto"
    service: Annotated[Literal["cat1", "cat3", "cat3-strict"], AnyCase] = "cat3"
    policy: Annotated[Literal["smaller-vpl", "first-exclusion"], AnyCase] = "smaller-vpl"


class RecordedAntenna(Place):
    file: Text


class RecordedPair(Settings):
    """Real measurements to lay the events over, in place of emulated ones."""

    ground: tuple[RecordedAntenna, ...] = Field(min_length=1, max_length=MAX_RECEIVERS)
    air: Text
    truth: Place | Text
    nav: Texts = Field(default_factory=list)
    ground_error_model: Text = "default"
    air_error_model: Text = "default"


class Scenario(Settings):
    description: str = Field(default="", max_length=1000)
    seed: int = Field(default=0, ge=0, lt=2**63)
    start: datetime = datetime(2025, 6, 4, 15)
    duration_s: float = Field(default=900.0, ge=1, le=MAX_DURATION_S)
    rate_hz: float = Field(default=2.0, ge=1 / 60, le=10)
    systems: tuple[SystemName, ...] = Field(default=("gps", "galileo"), min_length=1)
    second_band: Annotated[Literal["l2", "l5", "all", "none"], AnyCase] = "l2"
    station: StationPlan = StationPlan()
    runway: Runway = Runway()
    pad: Pad | None = None
    ionosphere: Ionosphere = Ionosphere()
    carrier_multipath: Multipath = Multipath()
    noise: Noise = Noise()
    peculiarities: Peculiarities = Peculiarities()
    aircraft: tuple[AircraftPlan, ...] = Field(default=(AircraftPlan(),), min_length=1, max_length=MAX_AIRCRAFT)
    recording: RecordedPair | None = None
    events: tuple[AnyEvent, ...] = Field(default=(), max_length=MAX_EVENTS)

    @field_validator("start")
    @classmethod
    def _is_a_whole_second(cls, start: datetime) -> datetime:
        if not 2000 <= start.year < 2100 or start.microsecond:
            raise ValueError("give a whole second between the years 2000 and 2099, such as 2025-06-04T15:00:00")
        return start

    @field_validator("rate_hz")
    @classmethod
    def _is_on_the_grid(cls, rate_hz: float) -> float:
        ticks = _TICKS_PER_S / rate_hz
        if abs(ticks / round(ticks) - 1) > 0.002:
            raise ValueError("epochs must be a multiple of 0.05 s apart; try 1, 2, 4, 5 or 10")
        return rate_hz

    @model_validator(mode="after")
    def _can_happen(self) -> Self:
        if self.recording and (unused := self.model_fields_set - _WITH_A_RECORDING):
            raise ValueError(f"a [recording] brings its own {', '.join(sorted(unused))}; remove the one or the other")
        for event in self.events:
            if event.kind == "constellation_error" and event.system not in self.systems:
                raise ValueError(
                    f"the {event.kind} event names {event.system}, which is not among the scenario's systems"
                )
        check_receivers(self.events, (*self.ground_names, *self.aircraft_names))
        return self

    @property
    def start_s(self) -> float:
        """A time without an offset is on the GPS scale."""
        if self.start.tzinfo is None:
            return from_calendar(self.start)
        return from_utc(self.start.astimezone(UTC).replace(tzinfo=None))

    @property
    def interval_s(self) -> float:
        return round(_TICKS_PER_S / self.rate_hz) / _TICKS_PER_S

    @property
    def epochs(self) -> int:
        return max(1, round(self.duration_s / self.interval_s))

    @property
    def bands(self) -> tuple[Band, ...]:
        if self.second_band == "all":
            return RANGING_BANDS
        return (Band.L1,) if self.second_band == "none" else (Band.L1, Band(self.second_band))

    @property
    def chosen_systems(self) -> tuple[System, ...]:
        return tuple(system for system in System if system.name.lower() in self.systems)

    @property
    def ground_names(self) -> tuple[str, ...]:
        count = len(self.recording.ground) if self.recording else self.station.receivers
        return tuple(f"ground-{number}" for number in range(1, count + 1))

    @property
    def aircraft_names(self) -> tuple[str, ...]:
        return ("air", *(f"air-{number}" for number in range(2, len(self.aircraft) + 1)))

    def changed(self, **changes: Any) -> "Scenario":
        """A checked copy with other values for some of the top-level settings."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return validate(kept | changes, Scenario, "The scenario")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario or a file. The paths in a file count from its folder."""
    name, path, names = str(name_or_path).strip().lower(), Path(name_or_path), built_in_names()
    if name in names:
        path = _BUILT_IN / f"{name}.toml"
    elif not path.exists():
        close = get_close_matches(name[:100], names, 1)
        raise InputError(
            f"The scenario {str(name_or_path)[:300]!r} is neither a file nor a built-in name. "
            + (f"Did you mean {close[0]}? " if close else "")
            + f"Name a TOML file, or one of {', '.join(names)}."
        )
    return _anchored(load_toml(path, Scenario), path.absolute().parent)


def _anchored(scenario: Scenario, folder: Path) -> Scenario:
    def file(name: str) -> str:
        return str(folder / (Path.home() / name[2:] if name.startswith("~/") else name))

    def model(name: str) -> str:
        """A bare word that is no file stays as it is, so that a misspelt built-in name gets its hint."""
        is_file = bool(Path(name).suffix) or os.path.exists(file(name))
        return file(name) if is_file and name.strip().lower() not in BUILT_IN_MODELS else name

    tables = _tables(scenario)
    recording = tables.get("recording", {})
    for table in (tables.get("station", {}), recording, *recording.get("ground", ()), *tables.get("aircraft", ())):
        for key, value in table.items():
            if key.endswith("error_model"):
                table[key] = model(value)
            elif key in ("file", "air", "truth") and isinstance(value, str):
                table[key] = file(value)
            elif key == "nav":
                table[key] = [file(name) for name in value]
            elif key == "trajectory" and "path" in value:
                value["path"] = file(value["path"])
    return validate(tables, Scenario, "The scenario")


def _tables(scenario: Scenario) -> dict[str, Any]:
    """Every setting that applies, so that a saved scenario does not lean on the defaults."""
    idle = None if {"beidou", "qzss"} & set(scenario.systems) else {"peculiarities"}
    return scenario.model_dump(
        include=_WITH_A_RECORDING if scenario.recording else None, exclude=idle, exclude_none=True
    )


def scenario_text(scenario: Scenario) -> str:
    return tomlkit.dumps({"version": VERSION} | _tables(scenario))
