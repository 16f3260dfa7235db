"""Where an aircraft is. Each kind is a setting; `flight` turns it into positions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from gbas_core.approach import Approach
from gbas_core.arrays import Floats, Ints
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, as_position, from_enu_m
from gbas_emulator.events import Seconds, by_kind
from gbas_formats.settings.toml import Settings

MAX_RANGE_M = 300e3
FASTEST_TURN_RAD_S = np.pi / 4  # a track that swings faster is that of a vehicle which backs or hovers
Offset = Annotated[float, Field(ge=-100e3, le=100e3)]
Height = Annotated[float, Field(ge=-1000, le=20e3)]
Enu = tuple[Offset, Offset, Height]

_ANTENNA_HEIGHT_M = 3.0  # on the wheels
_CRUISE_HEIGHT_M = 3000.0
_BEND_M = 2.0  # how far from a corner of the height profile the rounded one passes
_BRAKING_FROM_M = 600.0
_BRAKING_S = 15.0
_LIFT_OFF_M = 900.0
_UPWIND_M = 2000.0
_CLIMB_GRADIENT = 0.08
_TURN_RADIUS_S = 20.0  # over the speed: close to a standard-rate turn
# A hop's corners: seconds from take-off, share of the reach, and share of the height.
_HOP = np.array([(0, 0, 0), (20, 0, 1), (45, 1, 1), (70, 0, 1), (105, 0, 0), (120, 0, 0)], float)
_MAX_CSV_SPEED_M_S = 500.0


class Parked(Settings):
    kind: Literal["parked"] = "parked"
    enu_m: Enu = (100.0, 50.0, 0.0)


class StraightIn(Settings):
    """Down the glide path, over the threshold at `threshold_s`, and to a stop on the runway."""

    kind: Literal["approach"] = "approach"
    threshold_s: Seconds = 540.0
    speed_m_s: float = Field(default=70.0, ge=1, le=150)


class Circuit(Settings):
    """Left-hand circuits with a touch-and-go each lap, one of them over the threshold at `threshold_s`."""

    kind: Literal["circuit"] = "circuit"
    threshold_s: Seconds = 300.0
    speed_m_s: float = Field(default=70.0, ge=10, le=150)
    final_m: float = Field(default=3000.0, ge=1000, le=30e3)
    full_stop: bool = False  # that one is the last
    turn_radius_m: float | None = Field(default=None, ge=50, le=10e3)

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        _check_turn(self.speed_m_s, self.turn_radius_m or np.inf)
        return self


class Orbit(Settings):
    """Level circles, from north of the centre."""

    kind: Literal["orbit"] = "orbit"
    centre_enu_m: Enu = (0.0, 0.0, 300.0)
    turn_radius_m: float = Field(default=1000.0, ge=5, le=50e3)
    speed_m_s: float = Field(default=50.0, ge=1, le=150)
    clockwise: bool = False

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        _check_turn(self.speed_m_s, self.turn_radius_m)
        return self


def _check_turn(speed_m_s: float, radius_m: float) -> None:
    if speed_m_s > FASTEST_TURN_RAD_S * radius_m:
        raise ValueError("that is a turn of over 45 degrees a second; raise turn_radius_m or lower speed_m_s")


class Hops(Settings):
    """A multirotor: it waits on its pad, climbs, flies out to the east and back, and comes straight down. And again."""

    kind: Literal["hops"] = "hops"
    pad_enu_m: Enu = (40.0, -25.0, -1.0)
    take_off_s: Seconds = 240.0
    height_m: float = Field(default=30.0, ge=1, le=100)
    reach_m: float = Field(default=150.0, ge=0, le=500)

    def is_on_pad(self, elapsed_s: float) -> bool:
        return elapsed_s < self.take_off_s or bool((elapsed_s - self.take_off_s) % _HOP[-1, 0] >= _HOP[-2, 0])


class FromCsv(Settings):
    """Columns time_s, east_m, north_m and up_m, from the scenario's start and the station."""

    kind: Literal["csv"] = "csv"
    path: str = Field(min_length=1, max_length=4096)


Trajectory = Parked | StraightIn | Circuit | Orbit | Hops | FromCsv
AnyTrajectory = Annotated[Trajectory, by_kind(Trajectory)]


class Flight(Protocol):
    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        """(T, 3)."""


@dataclass(frozen=True, slots=True)
class Fixed:
    ecef_m: Position

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        return np.zeros((len(elapsed_s), 1)) + self.ecef_m


@dataclass(frozen=True, slots=True)
class Sampled:
    """A smooth curve through points, which rests at the first before it and at the last after it."""

    time_s: Floats
    ecef_m: Floats

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        if len(self.time_s) == 1:
            return np.repeat(self.ecef_m, len(elapsed_s), 0)
        last = len(self.time_s) - 1
        left = np.clip(np.searchsorted(self.time_s, elapsed_s, "right") - 1, 0, last - 1)
        span_s = (self.time_s[left + 1] - self.time_s[left])[:, None]
        share = np.clip((elapsed_s - self.time_s[left])[:, None] / span_s, 0, 1)

        def stride_m(point: Ints) -> Floats:
            before, after = np.maximum(point - 1, 0), np.minimum(point + 1, last)
            between_s = (self.time_s[after] - self.time_s[before])[:, None]
            return (self.ecef_m[after] - self.ecef_m[before]) / between_s * span_s

        # Cubic Hermite pieces: straight ones would put a step in the Doppler at every point.
        chord_m: Floats = self.ecef_m[left + 1] - self.ecef_m[left]
        bulge_m = (1 - share) * (stride_m(left) - chord_m) - share * (stride_m(left + 1) - chord_m)
        return self.ecef_m[left] + share * (chord_m + (1 - share) * bulge_m)


@dataclass(frozen=True, slots=True)
class _Landing:
    plan: StraightIn | Circuit
    approach: Approach

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        speed_m_s = self.plan.speed_m_s
        unbraked_m = np.maximum(speed_m_s * (elapsed_s - self.plan.threshold_s), -MAX_RANGE_M / 2)
        rollout_m = speed_m_s * _BRAKING_S
        braked_m = rollout_m * np.tanh(np.maximum(unbraked_m - _BRAKING_FROM_M, 0) / rollout_m)
        forward_m = np.minimum(unbraked_m, _BRAKING_FROM_M) + braked_m
        height_m = _between(self.approach.path_height_m(-forward_m), _CRUISE_HEIGHT_M)
        return _from_runway_m(self.approach, forward_m, 0 * forward_m, height_m)


@dataclass(frozen=True, slots=True)
class _Laps:
    plan: Circuit
    approach: Approach

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        plan = self.plan
        leg_m, radius_m = plan.final_m + _UPWIND_M, plan.turn_radius_m or plan.speed_m_s * _TURN_RADIUS_S
        half_m = leg_m + np.pi * radius_m
        flown_m = (plan.speed_m_s * (elapsed_s - plan.threshold_s) + plan.final_m) % (2 * half_m)
        # The downwind half is the final's half turned about the circuit's centre.
        side = np.where(flown_m < half_m, 1.0, -1.0)
        turned_rad = np.maximum(flown_m % half_m - leg_m, 0) / radius_m
        along_m = np.minimum(flown_m % half_m, leg_m) - leg_m / 2 + radius_m * np.sin(turned_rad)
        forward_m = side * along_m + leg_m / 2 - plan.final_m
        left_m = radius_m * (1 - side * np.cos(turned_rad))
        # The height's own lap starts in the middle of the level turn to final, so that it has no seam.
        past_m = (flown_m + radius_m) % (2 * half_m) - radius_m - plan.final_m
        wanted_m = np.maximum(self.approach.path_height_m(-past_m), _CLIMB_GRADIENT * (past_m - _LIFT_OFF_M))
        top_m = float(self.approach.path_height_m(np.array(plan.final_m - 100.0)))
        lapping_m = _from_runway_m(self.approach, forward_m, left_m, _between(wanted_m, top_m))
        if not plan.full_stop:
            return lapping_m
        landing_m = _Landing(plan, self.approach).position_ecef_m(elapsed_s)
        return np.where((elapsed_s > plan.threshold_s)[:, None], landing_m, lapping_m)


@dataclass(frozen=True, slots=True)
class _Circles:
    plan: Orbit
    reference_ecef_m: Position

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        plan = self.plan
        bearing_rad = (1 if plan.clockwise else -1) * plan.speed_m_s / plan.turn_radius_m * elapsed_s
        outward = np.stack((np.sin(bearing_rad), np.cos(bearing_rad), 0 * bearing_rad), -1)
        return from_enu_m(plan.turn_radius_m * outward + plan.centre_enu_m, self.reference_ecef_m)


@dataclass(frozen=True, slots=True)
class _Hopping:
    plan: Hops
    reference_ecef_m: Position

    def position_ecef_m(self, elapsed_s: Floats) -> Floats:
        plan, corners = self.plan, np.arange(len(_HOP))
        legs = np.interp(np.maximum(elapsed_s - plan.take_off_s, 0) % _HOP[-1, 0], _HOP[:, 0], corners)
        eased = legs - np.sin(2 * np.pi * legs) / (2 * np.pi)  # at rest in each corner
        out, up = (np.interp(eased, corners, shares) for shares in _HOP.T[1:])
        offset_m = np.stack((plan.reach_m * out, 0 * out, plan.height_m * up), -1)
        return from_enu_m(offset_m + plan.pad_enu_m, self.reference_ecef_m)


def _between(height_m: Floats, top_m: float) -> Floats:
    """Keep a height between the runway and a ceiling, with a flare and a gentle levelling off."""

    def above_zero(value_m: Floats) -> Floats:
        return np.where(np.abs(value_m) < 4 * _BEND_M, (value_m + 4 * _BEND_M) ** 2 / (16 * _BEND_M), value_m.clip(0))

    return _ANTENNA_HEIGHT_M + above_zero(height_m - _ANTENNA_HEIGHT_M) - above_zero(height_m - top_m)


def _from_runway_m(approach: Approach, forward_m: Floats, left_m: Floats, up_m: Floats) -> Floats:
    forward, left, up = approach.axes
    return approach.threshold_ecef_m + forward_m[:, None] * forward + left_m[:, None] * left + up_m[:, None] * up


def _read_csv(path: Path, reference_ecef_m: Position) -> Sampled:
    from gbas_formats.tables.reader import read_table

    columns = ("time_s", "east_m", "north_m", "up_m")
    table = read_table(path, columns)
    time_s, *offsets_m = (np.asarray(table.numbers(column), float) for column in columns)
    enu_m = np.stack(offsets_m, -1)
    if not len(time_s) or not (np.diff(time_s) > 0).all():
        raise InputError(f"{path}: a trajectory needs at least one row, and time_s must rise from each to the next.")
    distance_m = np.linalg.norm(enu_m, axis=-1)
    if not ((distance_m <= MAX_RANGE_M) & (np.abs(enu_m[:, 2]) <= 20e3)).all():
        raise InputError(f"{path}: keep the trajectory within 300 km of the station and 20 km of its height.")
    too_fast = np.linalg.norm(np.diff(enu_m, axis=0), axis=-1) > _MAX_CSV_SPEED_M_S * np.diff(time_s)
    if too_fast.any():
        raise InputError(
            f"{path}: the aircraft exceeds 500 m/s after time_s {time_s[too_fast.argmax()]:g}. Check the units."
        )
    return Sampled(time_s, from_enu_m(enu_m, reference_ecef_m))


def fixed(enu_m: Enu, reference_ecef_m: Position) -> Fixed:
    return Fixed(as_position(from_enu_m(enu_m, reference_ecef_m).round(4)))


def flight(trajectory: Trajectory, approach: Approach, reference_ecef_m: Position) -> Flight:
    match trajectory:
        case Parked():
            return fixed(trajectory.enu_m, reference_ecef_m)
        case StraightIn():
            return _Landing(trajectory, approach)
        case Circuit():
            return _Laps(trajectory, approach)
        case Orbit():
            return _Circles(trajectory, reference_ecef_m)
        case Hops():
            return _Hopping(trajectory, reference_ecef_m)
        case FromCsv():
            return _read_csv(Path(trajectory.path), reference_ecef_m)
