"""What a stream says about its reference station: where the antenna is, and whether there is a real one."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from gbas_core.geodesy import Position

# A network interpolates between the three stations round a place, so a gradient that it misses acts over the weighted
# mean of their distances. With stations 70 km apart, that is at most 70 km over the root of three.
NETWORK_DISTANCE_M = 40_000.0
_DISTANCE_STEP_M = 100.0


@dataclass(frozen=True, slots=True)
class Placement:
    """Where the station is taken to be, from one epoch on."""

    from_s: float
    position_ecef_m: Position
    running_fix: bool = False  # the receiver states its own changing fix, of which this was one


@dataclass(slots=True)
class StationFacts:
    """The first four are the reader's to set, and the others are filled in as the stream is read."""

    follow: bool = False  # a station that changes is followed, and its epochs are not left out
    user_ecef_m: Position | None = None  # for a caster that asks where its user is
    user_time_s: Callable[[], float | None] | None = None  # the GPS time, once known; it dates live RTCM 3
    given_distance_m: float | None = None  # to the real antennas, as the user's settings have it; 0 for a physical one

    stated_ecef_m: Position | None = None  # the latest
    placements: deque[Placement] = field(default_factory=lambda: deque(maxlen=4096))  # only with `follow`
    virtual: bool = False  # the stream or its caster says that it is computed from a network of stations
    physical_ecef_m: set[Position] = field(default_factory=set)  # the real stations that it has named

    @property
    def is_virtual(self) -> bool:
        return self.virtual if self.given_distance_m is None else self.given_distance_m > 0

    def virtual_distance_m(self, position_ecef_m: Position) -> float:
        """How far the real antennas are taken to be from the station's position."""
        if self.given_distance_m is not None:
            return self.given_distance_m
        if not self.physical_ecef_m:
            return NETWORK_DISTANCE_M * self.virtual
        # Near one station, the farther ones have small weights, and together add about as much again.
        nearest_m = max(math.dist(position_ecef_m, physical_m) for physical_m in self.physical_ecef_m)
        distance_m = max(nearest_m, min(2 * nearest_m, NETWORK_DISTANCE_M))
        return math.ceil(distance_m / _DISTANCE_STEP_M) * _DISTANCE_STEP_M
