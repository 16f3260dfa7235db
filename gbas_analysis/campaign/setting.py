"""The random surroundings of one approach: place, time, equipment and runway."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, TypeVar

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.geodesy import enu_axes, to_enu_m
from gbas_core.geometry import fit, project
from gbas_core.orbits import geometric_range
from gbas_core.signals import clock_groups_of, satellite_name
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario

DURATION_S = 300.0
THRESHOLD_S = 295.0  # so the approach starts 20 km out, with cold filters
_TAKE_OFF_S, _PAD_DURATION_S = 370.0, 480.0  # a hop lands after 105 s
_FIRST_DAY = datetime(2025, 6, 1)
_DAYS = 10  # Galileo's sky repeats after that
_LOWEST_TARGET_DEG = 6.0

_Choice = TypeVar("_Choice")


def weighted(rng: np.random.Generator, weights: dict[_Choice, float]) -> _Choice:
    shares = np.array(list(weights.values()))
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def draw_scenario(rng: np.random.Generator, mode: str, receivers: int, aircraft: dict[str, Any]) -> Scenario:
    """An approach with nothing wrong yet. `aircraft` holds changes to that table."""
    ground_model, air_model = weighted(rng, {("gad-c", "aad-b"): 7, ("gad-b", "aad-a"): 2, ("default", "default"): 1})
    bearing_rad, distance_m = rng.uniform(0, math.tau), rng.uniform(300, 5000)
    threshold_enu_m = (round(distance_m * math.sin(bearing_rad)), round(distance_m * math.cos(bearing_rad)), -2)
    tables: dict[str, Any] = {
        "seed": int(rng.integers(2**31)),
        "start": _FIRST_DAY + timedelta(seconds=int(rng.integers(_DAYS * 86_400))),
        "duration_s": DURATION_S,
        "systems": weighted(rng, {("gps",): 3, ("gps", "galileo"): 2}),
        "second_band": weighted(rng, {"l2": 1, "l5": 1}),
        "station": {
            "latitude_deg": round(rng.uniform(-55, 70), 2),
            "longitude_deg": round(rng.uniform(-180, 180), 2),
            "receivers": receivers,
            "error_model": ground_model,
        },
        "runway": {"threshold_enu_m": threshold_enu_m, "heading_deg": int(rng.integers(360))},
        "ionosphere": {"delay_m": round(rng.uniform(1, 8), 1), "gradient_mm_km": round(rng.uniform(0, 5), 1)},
        "aircraft": [
            {
                "trajectory": {"kind": "approach", "threshold_s": THRESHOLD_S},
                "error_model": air_model,
                "mode": mode,
                "service": weighted(rng, {"cat3": 4, "cat1": 1}),
                "policy": weighted(rng, {"smaller-vpl": 3, "first-exclusion": 1}),
            }
            | aircraft
        ],
    }
    return Scenario.model_validate(tables)


def at_a_pad(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """A drone on ordinary antennas waits near the station, long enough to fix integers, and then flies out and back.

    The pad's alert limits are wide, so that every epoch with a useful protection level is judged.
    """
    bearing_rad, distance_m = rng.uniform(0, math.tau), rng.uniform(5, 150)
    pad_enu_m = (round(distance_m * math.sin(bearing_rad), 1), round(distance_m * math.cos(bearing_rad), 1), -1)
    hop = {"kind": "hops", "pad_enu_m": pad_enu_m, "take_off_s": _TAKE_OFF_S, "reach_m": int(rng.integers(50, 501))}
    return scenario.changed(
        duration_s=_PAD_DURATION_S,
        rate_hz=1,
        systems=weighted(rng, {("gps",): 1, ("gps", "galileo"): 4}),
        station=scenario.station.model_dump() | {"spacing_m": int(rng.integers(2, 30)), "error_model": "default"},
        pad={"enu_m": pad_enu_m, "val_m": 10, "lal_m": 40},
        aircraft=[scenario.aircraft[0].model_dump() | {"trajectory": hop, "error_model": "default"}],
    )


def under_the_whole_sky(rng: np.random.Generator, scenario: Scenario) -> Scenario:
    """Mostly in East Asia and Australia, where the geosynchronous satellites are in view."""
    station = scenario.station.model_dump()
    if rng.random() < 0.75:
        station |= {"latitude_deg": round(rng.uniform(-45, 50), 2), "longitude_deg": round(rng.uniform(80, 160), 2)}
    return scenario.changed(
        rate_hz=1,
        systems=weighted(rng, {("gps", "galileo", "beidou", "qzss"): 3, ("gps", "beidou"): 1}),
        second_band=weighted(rng, {"l2": 2, "l5": 2, "all": 1}),
        station=station,
    )


@dataclass(frozen=True, slots=True)
class View:
    """What the aircraft sees at one moment, for aiming a fault."""

    satellites: Ints
    elevation_rad: Floats
    vertical_gain: Floats  # about how much of each range's error goes into the height
    station_en_m: Floats  # from the aircraft
    direction_enu: Floats
    weight: Floats  # about that of each corrected range

    @classmethod
    def of(cls, scenario: Scenario, elapsed_s: float) -> "View":
        world = Emulation(scenario).world
        aircraft_m = world.antenna_ecef_m("air", np.array([elapsed_s]))[0]
        sky = world.motion(world.satellites, np.array([world.start_s + elapsed_s]))
        direction = geometric_range(sky.position_ecef_m[0], aircraft_m)[1] @ enu_axes(world.origin_ecef_m).T
        high = direction[:, 2] > math.sin(math.radians(_LOWEST_TARGET_DEG))
        satellites, direction = world.satellites[high], direction[high]
        elevation_rad = np.arcsin(direction[:, 2])
        air_m, ground_m = world.air_models[0].smoothed_m(elevation_rad), world.ground_model.smoothed_m(elevation_rad)
        gain = np.nan_to_num(project(direction, air_m**-2, clock_groups_of(satellites)).gain[2])
        station_en_m = -to_enu_m(aircraft_m, world.origin_ecef_m)[:2]
        return cls(satellites, elevation_rad, gain, station_en_m, direction, 1 / (air_m**2 + ground_m**2))

    def shown_sigmas(self, error_m: Floats) -> float:
        """The root of the chi-square that these range errors leave in the residuals."""
        groups = clock_groups_of(self.satellites)
        residual_m = fit(project(self.direction_enu, self.weight, groups), error_m, self.weight, groups)[1]
        return float(np.sqrt(self.weight @ residual_m**2))

    def name(self, index: int) -> str:
        return satellite_name(int(self.satellites[index]))

    def target(self, rng: np.random.Generator) -> int:
        """Half the time the satellite that matters most."""
        return int(np.abs(self.vertical_gain).argmax() if rng.random() < 0.5 else rng.integers(len(self.satellites)))

    def target_pair(self, rng: np.random.Generator) -> list[int]:
        """Half the time the two that set Konno's largest bias (eq. 17)."""
        if rng.random() < 0.5:
            return rng.choice(len(self.satellites), 2, replace=False).tolist()
        order = np.argsort(self.vertical_gain)
        return max(order[:2], order[-2:], key=lambda pair: abs(self.vertical_gain[pair].sum())).tolist()
