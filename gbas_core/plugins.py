"""Users' monitors and switching rules, as the engines see them: plain values go out an epoch at a time.

A monitor's answers become an `Alarm` like any other, and a rule picks among finished solutions, so neither can touch
a sigma or a bound. docs/plugins.md lists what they are shown; all of that is promised for ever.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats
from gbas_core.channels.processor import Channels
from gbas_core.errors import InputError
from gbas_core.reasons import REASONS, Action, Event, Reason
from gbas_core.signals import Band, Filter, Mode, satellite_name

Columns = Mapping[str, Any]  # arrays by name, or dictionaries of them
Call = Callable[[dict[str, Any]], Any]
_HUGE = 1e30  # stands for infinity, which events and tables take for no measurement


class Hook(StrEnum):
    """The methods that make a class a plug-in."""

    GROUND_MONITOR = "ground_monitor"
    AIR_MONITOR = "air_monitor"
    CHOOSE_MODE = "choose_mode"


class PluginError(Exception):
    """A plug-in raised an exception, timed out, or returned an invalid answer."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Plugin:
    name: str
    hook: Hook
    start: Callable[[], Call]  # a fresh instance for each engine
    modes: tuple[Mode, ...]
    unit: str
    wait_s: float | None
    floor: bool


class Plugins:
    """One engine's plug-ins. After a failure their state is unknown, so none is called again and service stays off."""

    def __init__(self, plugins: Iterable[Plugin], *hooks: Hook) -> None:
        self._running = [(plugin, plugin.start()) for plugin in plugins if plugin.hook in hooks]
        self.rule = next((plugin.name for plugin, _ in self._running if plugin.hook == Hook.CHOOSE_MODE), "")
        self.failure: Event | None = None

    def has(self, hook: Hook) -> bool:
        return any(plugin.hook == hook for plugin, _ in self._running)

    def failed(self, time_s: Floats) -> Bools:
        return time_s >= (self.failure.time_s if self.failure else np.inf)

    def events(self, time_s: Floats) -> list[Event]:
        return [self.failure] if self.failure and self.failure.time_s >= time_s[0] else []

    def alarms(self, channels: Channels, watched: Bools, by_epoch: Columns, by_channel: Columns) -> list[Alarm]:
        """`by_epoch` is (T,), and the rest broadcast to (T, R, S). Monitors are shown the `watched` channels."""
        monitors = [(plugin, call) for plugin, call in self._running if plugin.hook != Hook.CHOOSE_MODE]
        shape = channels.code_m.shape
        columns = _each(_measured(channels) | dict(by_channel), lambda values: np.broadcast_to(values, shape))
        watched = watched & np.isfinite(channels.code_m)
        answers = np.full((len(monitors), *shape, 2), np.nan)
        for row, epoch in enumerate(records({"time_s": channels.time_s, **by_epoch})):
            epoch["channels"] = records(columns, (row, watched[row]))
            for answer, (plugin, call) in zip(answers, monitors, strict=True):
                if figures := self._ask(plugin, call, epoch):
                    answer[row, watched[row]] = np.clip(figures, -_HUGE, _HUGE)
        return [
            Alarm(
                Reason.PLUGIN,
                answer[..., 0],
                answer[..., 1],
                one.unit,
                one.modes,
                one.wait_s,
                is_floor=one.floor,
                plugin=one.name,
            )
            for answer, (one, _) in zip(answers, monitors, strict=True)
        ]

    def choices(self, columns: Columns) -> list[str | None]:
        """The switching rule's mode for each epoch, if it has one."""
        plugin, call = next(one for one in self._running if one[0].hook == Hook.CHOOSE_MODE)
        return [self._ask(plugin, call, epoch) for epoch in records(columns)]

    def _ask(self, plugin: Plugin, call: Call, epoch: dict[str, Any]) -> Any:
        if self.failure and self.failure.time_s <= epoch["time_s"]:
            return None
        try:
            return call(epoch)
        except PluginError as error:
            self.failure = Event(
                epoch["time_s"], Action.FAILED, Reason.PLUGIN_FAILED, detail=str(error), plugin=plugin.name
            )
            return None


def check_rule(plugins: Iterable[Plugin], mode: str | None) -> None:
    if mode not in (None, "auto") and (rule := next((one for one in plugins if one.hook == Hook.CHOOSE_MODE), None)):
        raise InputError(f"The plug-in {rule.name} chooses the mode, but that is fixed at {mode}. Set it to auto.")


def failure_text(failure: Event | None) -> str:
    return f"The plug-in {failure.plugin} failed, so there is no service: {failure.detail}." if failure else ""


def reason_labels(reasons: Iterable[int], taken: Mapping[str, Bools]) -> list[str]:
    """The last epoch's reasons, with a plug-in's own name for each satellite that it excluded. `taken` is (T, S)."""
    return [
        next(
            (name for name, held in taken.items() if reason == Reason.PLUGIN and held[-1, column]),
            REASONS[reason].label,
        )
        for column, reason in enumerate(reasons)
    ]


def records(columns: Columns, index: Any = slice(None)) -> list[dict[str, Any]]:
    """A dictionary of plain values for each element at `index`."""
    lists = [records(one, index) if isinstance(one, dict) else one[index].tolist() for one in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _each(columns: Columns, change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: _each(one, change) if isinstance(one, dict) else change(one) for name, one in columns.items()}


def by_filter(values: Mapping[Filter, Floats]) -> dict[str, Floats | float]:
    """With every filter, whether it runs or not."""
    return {name.value: values.get(name, np.nan) for name in Filter}


def _measured(channels: Channels) -> dict[str, Any]:
    tracks = {band.value: channels.tracks.get(band) for band in Band}
    return {
        "satellite": np.array([satellite_name(slot) for slot in channels.satellites.tolist()], str),
        "receiver": 1 + np.arange(channels.code_m.shape[1])[:, None],
        "pseudorange_m": {band: track.code_m if track else np.nan for band, track in tracks.items()},
        "carrier_m": {band: track.carrier_m if track else np.nan for band, track in tracks.items()},
        "cn0_dbhz": {band: track.cn0_dbhz if track else np.nan for band, track in tracks.items()},
        "smoothed_m": by_filter({name: one.range_m for name, one in channels.filters.items()}),
        "arc_s": channels.filters[Filter.SFCS].age_s,
    }


def shown(azimuth_rad: Floats, elevation_rad: Floats, iono: Alarm, divergence: Alarm) -> dict[str, Any]:
    """What both ends add to a channel's measurements. The angles are (T, S)."""
    return {
        "azimuth_deg": np.degrees(azimuth_rad)[:, None] % 360,
        "elevation_deg": np.degrees(elevation_rad)[:, None],
        "iono_rate_m_s": iono.statistic,
        "iono_rate_limit_m_s": iono.threshold,
        "divergence_m_s": divergence.statistic,
        "divergence_limit_m_s": divergence.threshold,
    }
