"""What is replayed, and with which settings."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from airborne_client.engine.settings import AirborneSettings, SwitchPolicy
from gbas_analysis.replay.streams import Readable, Warn
from gbas_core.approach import SERVICE_LEVELS, Approach
from gbas_core.broadcast import MAX_ANTENNA_SPACING_M, MAX_RECEIVERS, MAX_VIRTUAL_DISTANCE_M, Station
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_core.plugins import Hook, Plugin, check_rule
from gbas_core.signals import Estimator, Mode, System
from gbas_core.tracks import PositionTrack
from gbas_formats.measurements.file_sets import same_files
from gbas_formats.typed_values import checked_ecef, in_range
from lgf_service.engine.settings import Antenna, GroundSettings

if TYPE_CHECKING:
    from lgf_service.approaches import FileApproach
    from lgf_service.screening.settings import ScreeningSettings

_MODES = {"auto": None} | {mode.value: mode for mode in Mode}
_POLICIES = {policy.value: policy for policy in SwitchPolicy}
_ESTIMATORS = {estimator.value: estimator for estimator in Estimator}

Truth = Position | Path  # a fixed antenna, or a file of positions
_Chosen = TypeVar("_Chosen")


@dataclass(frozen=True, slots=True, kw_only=True)
class Inputs:
    ground_files: tuple[Path | Readable, ...]  # one for each of the antennas in `ground`
    air_file: Path | Readable
    ground: GroundSettings
    airborne: AirborneSettings
    nav_files: tuple[Path, ...] = ()
    truth: Truth | None = None
    screening: "ScreeningSettings | None" = None
    virtual_distance_m: float | None = None  # None: as the site file or the recordings say
    link_outages_s: tuple[tuple[float, float], ...] = ()  # from, until
    vdb: bool = False  # the aircraft hears only VDB messages
    vdb_id: str | None = None  # the station's, if it sends them
    # A scenario may break an antenna on purpose; finding that is then the engine's job, not bad input.
    emulated: bool = False
    events: tuple[Mapping[str, Any], ...] = ()  # as in a scenario, to be laid over the recordings
    # The names of those that ran when a recording was made.
    ground_plugins_then: tuple[str, ...] = ()
    air_plugins_then: tuple[str, ...] = ()
    own_fixes: PositionTrack | None = None  # those that a live run checked
    origin: Mapping[str, Any] = field(default_factory=dict)  # for the summary: what else it takes to run it again

    @property
    def files(self) -> list[Path]:
        named = [*self.ground_files, self.air_file, *self.nav_files, self.truth, self.origin.get("folder")]
        if (model := self.origin.get("ground_options", {}).get("ground_error_model")) and os.path.isfile(model):
            named.append(Path(model))
        return [path for path in named if isinstance(path, Path)]

    @property
    def approach(self) -> Approach | None:
        station = self.ground.station
        sent = tuple(one for one in station.approaches if not (self.vdb and one.to_pad))
        return replace(station, approaches=sent).approach(self.airborne.approach)

    def with_nav(self, paths: Sequence[Path]) -> "Inputs":
        return replace(self, nav_files=(*self.nav_files, *paths))

    def detailed(self) -> "Inputs":
        return replace(self, ground=replace(self.ground, details=True), airborne=replace(self.airborne, details=True))

    def describe(self) -> dict[str, Any]:
        return {
            **self.origin,
            "events": self.events,
            "ground": list(map(str, self.ground_files)),
            "ground_at_m": [antenna.position_ecef_m for antenna in self.ground.antennas],
            "ground_error_models": [antenna.error_model.name for antenna in self.ground.antennas],
            "ground_plugins": sorted({one.name for one in self.ground.plugins if one.hook == Hook.GROUND_MONITOR}),
            "virtual_distance_m": self.virtual_distance_m,
            "screening": self.screening is not None,
            "link": "vdb" if self.vdb else "json",
            "air": str(self.air_file),
        } | describe_airborne(self.airborne, self.nav_files, self.truth)


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """Changes to the defaults or to a folder's own settings. None leaves a setting as it is."""

    mode: str | None = None
    policy: str | None = None
    estimator: str | None = None
    service: str | None = None
    val_m: float | None = None
    lal_m: float | None = None
    approach: "FileApproach | str | None" = None  # one in place of the station's, or the name of one of those
    mask_deg: float | None = None
    smoothing_s: float | None = None
    systems: tuple[System, ...] | None = None
    ground_accuracy_m: float | None = None
    virtual_distance_m: float | None = None
    ground_error_model: str | None = None
    air_error_model: str | None = None
    plugins: tuple[Plugin, ...] = ()
    details: bool = False

    @property
    def changes_corrections(self) -> bool:
        on_ground = any(plugin.hook == Hook.GROUND_MONITOR for plugin in self.plugins)
        of_station = self.smoothing_s, self.ground_accuracy_m, self.virtual_distance_m, self.ground_error_model
        return on_ground or any(option is not None for option in of_station)

    def airborne(self, settings: AirborneSettings) -> AirborneSettings:
        changes = self._at_both_ends()
        service = settings.service if self.service is None else choose(self.service, "--service", SERVICE_LEVELS)
        if self.val_m is not None:
            service = replace(service, val_m=in_range(self.val_m, "--val", 0.1, 1000))
        if self.lal_m is not None:
            service = replace(service, lal_m=in_range(self.lal_m, "--lal", 0.1, 1000))
        if self.approach is not None:
            changes["approach"] = self.approach if isinstance(self.approach, str) else self.approach.name
        if self.mode is not None:
            changes["mode"] = choose(self.mode, "--mode", _MODES)
        if self.policy is not None:
            changes["policy"] = choose(self.policy, "--policy", _POLICIES)
        if self.estimator is not None:
            changes["estimator"] = choose(self.estimator, "--estimator", _ESTIMATORS)
        if self.smoothing_s is not None:
            changes["smoothing_s"] = in_range(self.smoothing_s, "--smoothing", 1, 1000)
        if self.air_error_model is not None:
            changes["error_model"] = _error_model(self.air_error_model)
        check_rule(self.plugins, changes.get("mode", settings.mode))
        return replace(settings, service=service, **changes)

    def apply(self, inputs: Inputs) -> Inputs:
        airborne = self.airborne(inputs.airborne)
        ground = self.ground(inputs.ground)
        if self.approach is not None:
            ground = replace(ground, station=self.station(ground.station))
            chosen = named_approach(str(airborne.approach), ground.station.approaches)
            if inputs.vdb and chosen.to_pad:
                raise InputError(f"This aircraft flies on VDB messages, which cannot hold the pad {chosen.name!r}.")
            airborne = replace(airborne, approach=chosen.name)
        if self.virtual_distance_m is not None:
            distance_m = in_range(self.virtual_distance_m, "--virtual-distance", 0, MAX_VIRTUAL_DISTANCE_M)
            inputs = replace(inputs, virtual_distance_m=distance_m)
        named = {name: getattr(self, name) for name in ("mask_deg", "smoothing_s", "systems", "ground_error_model")}
        return replace(inputs, ground=ground, airborne=airborne, origin={**inputs.origin, "ground_options": named})

    def station(self, station: Station) -> Station:
        if self.approach is None or isinstance(self.approach, str):
            return station
        approach = self.approach.at(station)
        away_m = math.dist(approach.threshold_ecef_m, station.reference_ecef_m)
        if away_m > station.max_distance_m:
            raise InputError(
                f"--approach {self.approach.name!r} is {away_m / 1000:.0f} km from the station. Check that the file is "
                "this field's, and the order of latitude and longitude."
            )
        return replace(station, approaches=(approach,))

    def ground(self, settings: GroundSettings) -> GroundSettings:
        changes = self._at_both_ends()
        station = settings.station
        if self.smoothing_s is not None:
            station = replace(station, smoothing_s=self.smoothing_s)
        if self.ground_accuracy_m is not None:
            station = replace(station, survey_accuracy_m=in_range(self.ground_accuracy_m, "--ground-accuracy", 0, 1000))
            settings = replace(settings, antennas=tuple(replace(one, surveyed=True) for one in settings.antennas))
        if self.ground_error_model is not None:
            model = _error_model(self.ground_error_model)
            changes["antennas"] = tuple(replace(antenna, error_model=model) for antenna in settings.antennas)
        return replace(settings, station=station, **changes)

    def _at_both_ends(self) -> dict[str, Any]:
        changes: dict[str, Any] = {} if self.systems is None else {"systems": self.systems}
        if self.details:
            changes["details"] = True
        if self.plugins:
            changes["plugins"] = self.plugins
        if self.mask_deg is not None:
            changes["mask_deg"] = in_range(self.mask_deg, "--mask", 0, 89)
        return changes


def choose(name: str, option: str, choices: dict[str, _Chosen]) -> _Chosen:
    """In any case of letters."""
    found = [name] if name in choices else [key for key in choices if key.lower() == name.strip().lower()]
    if len(found) != 1:
        raise InputError(f"{option} takes one of {', '.join(choices)}, not {name[:80]!r}.")
    return choices[found[0]]


def named_approach(name: str, approaches: Sequence[Approach]) -> Approach:
    if not approaches:
        raise InputError(
            f"--approach {name[:80]!r} is no file, and the station has no approach to choose by name. "
            "Give a site file with [[approaches]], as SITE.toml or SITE.toml:NAME."
        )
    return choose(name, "--approach", {one.name: one for one in approaches})


def warn_of_plugins(who: str, then: Iterable[str], now: Iterable[Plugin], warn: Warn) -> None:
    if unnamed := sorted(set(then) - {plugin.name for plugin in now}):
        warn(
            f"The {who} ran with the plug-ins {', '.join(map(repr, unnamed))}, which a recording never runs, "
            "so the results may differ. Name their files with --plugin if you trust them."
        )


def describe_airborne(settings: AirborneSettings, nav_files: Sequence[Path], truth: Truth | None) -> dict[str, Any]:
    return {
        "nav": nav_files,
        "truth": truth,
        "mode": settings.mode or "auto",
        "policy": settings.policy,
        "plugins": sorted({plugin.name for plugin in settings.plugins}),
        "estimator": settings.estimator,
        "service": settings.service.name,
        "val_m": settings.service.val_m,
        "lal_m": settings.service.lal_m,
        "approach": settings.approach,
        "mask_deg": settings.mask_deg,
        "smoothing_s": settings.smoothing_s,
        "systems": [system.name.lower() for system in settings.systems],
        "air_error_model": settings.error_model.name,
    }


def _error_model(name_or_path: str) -> ErrorModel:
    from gbas_formats.settings.error_models import (
        load_error_model,  # pydantic is slow to import, and most replays need none
    )

    return load_error_model(name_or_path)


def from_files(
    ground: Sequence[Path],
    ground_at: Sequence[Sequence[float]],
    air: Path,
    nav: Sequence[Path] = (),
    truth: Truth | None = None,
) -> Inputs:
    if len(ground) != len(ground_at):
        raise InputError(
            f"There are {len(ground)} --ground and {len(ground_at)} --ground-at. "
            "Give each reference recording its antenna's position, --ground-at=X,Y,Z, in the same order."
        )
    if not 1 <= len(ground) <= MAX_RECEIVERS:
        raise InputError(f"A station has 1 to {MAX_RECEIVERS} reference receivers (--ground), not {len(ground)}.")
    positions = [checked_ecef(position, "--ground-at") for position in ground_at]
    for (one, here), (other, there) in combinations(zip(ground, positions, strict=True), 2):
        if same_files(one, other):
            raise InputError(f"{other} is given twice as --ground, and cannot cross-check itself. Give it once.")
        if math.dist(here, there) > MAX_ANTENNA_SPACING_M:
            raise InputError(
                f"The antennas of {one} and {other} are {math.dist(here, there) / 1000:.1f} km apart, but one "
                f"station's are within {MAX_ANTENNA_SPACING_M / 1000:g} km. Check --ground-at, or replay each alone."
            )
    x_m, y_m, z_m = np.mean(positions, axis=0).tolist()
    settings = GroundSettings(
        station=Station(reference_ecef_m=(x_m, y_m, z_m)), antennas=tuple(map(Antenna, positions))
    )
    return Inputs(
        ground_files=tuple(ground),
        air_file=air,
        ground=settings,
        airborne=AirborneSettings(),
        nav_files=tuple(nav),
        truth=truth,
    )
