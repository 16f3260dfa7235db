"""The interface of an estimator, and the choice between its solution and the smoothed one."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.monitors import MonitorFlags
from airborne_client.engine.situation import Situation
from gbas_core.arrays import Bools, Floats, filled
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.reasons import Event
from gbas_core.signals import Mode

_AGREEMENT_SIGMAS = 5.0


@dataclass(frozen=True, slots=True)
class Block:
    """The measurements of T epochs, and all that the engine has made of them before any mode is solved."""

    channels: Channels
    noise: Noise
    flags: MonitorFlags
    velocity_enu_m_s: Floats  # (T, 3)
    situation: Situation


@dataclass(frozen=True, slots=True)
class Estimates:
    by_mode: dict[Mode, ModeSolution] = field(default_factory=dict)  # with NaN levels where there is no solution
    contradicts_dfree: Bools = field(default_factory=lambda: np.zeros(1, bool))  # (T,)
    moved_ecef_m: Floats | None = None  # (T, 3) since the epoch before. With it, steps of the position are slewed.
    events: list[Event] = field(default_factory=list)
    details: dict[str, Floats] = field(default_factory=dict)  # columns that belong to no one mode


class PositionEstimator(Protocol):
    """It offers solutions beside the smoothed ones. No result may depend on how the epochs are cut into blocks."""

    def process(self, block: Block, smoothed: Callable[[Mode], ModeSolution]) -> Estimates: ...

    def catch_up(self) -> None:
        """Do work that can wait until an epoch has been published. No result may depend on the call."""


class SmoothedAlone:
    """The papers' system."""

    def process(self, block: Block, smoothed: Callable[[Mode], ModeSolution]) -> Estimates:
        return Estimates()

    def catch_up(self) -> None:
        pass


def better_of(
    smoothed: ModeSolution, offered: ModeSolution, smoothed_ifree: ModeSolution, situation: Situation
) -> ModeSolution:
    """The offered solution where it fits the alert limits better, unless smoothed IFree contradicts it.

    Smoothed IFree assumes nothing of the ionosphere, and remembers no more than its smoothing time.
    """
    apart_m = np.einsum("tij,tj->ti", situation.point.axes, offered.position_ecef_m - smoothed_ifree.position_ecef_m)
    limit_m = _AGREEMENT_SIGMAS * np.hypot(smoothed_ifree.sigma_enu_m, offered.sigma_enu_m)
    contradicted = (np.abs(apart_m) > limit_m).any(1) & np.isfinite(smoothed_ifree.vpl_m)
    smoothed_use, offered_use = (situation.use_of_limits(one.vpl_m, one.lpl_m) for one in (smoothed, offered))
    chosen = smoothed.where((offered_use < filled(smoothed_use, np.inf)) & ~contradicted, offered)
    return replace(chosen, vpl_by_estimator_m=np.fmax(smoothed.vpl_by_estimator_m, offered.vpl_by_estimator_m))
