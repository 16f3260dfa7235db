"""The real station pairs through both engines."""

import tomllib
from dataclasses import dataclass
from functools import cache

import numpy as np

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import AirborneSettings, replay_correction_age_s
from gbas_core.broadcast import Station
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.signals import ESTIMATORS, Estimator, System
from gbas_formats.measurements.files import read_all, read_ephemerides
from gbas_formats.tables.truth import read_truth
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings
from tests.support import data

OPEN_SKY = ("stromlo", "saitama", "fujisawa-drive", "f9p-santo-domingo")
STREAMED = ("laos", "shanghai-a", "sichuan-bds")  # recorded as RTCM 3
ALL = (*OPEN_SKY, *STREAMED, "cardedeu-drive", "rosalia")
GPS_AND_GALILEO = (System.GPS, System.GALILEO)


@dataclass(frozen=True)
class Pair:
    truth: dict
    base: Observations
    rover: Observations
    ephemerides: list
    rover_ecef_m: np.ndarray


@cache
def load(name):
    folder = data(name)
    truth = tomllib.loads((folder / "truth.toml").read_text())
    ephemerides = read_ephemerides([folder / "nav.rnx.gz"])
    files, near_s = (folder / truth["files"][end] for end in ("base", "rover")), ephemerides[-1].toe_s
    base, rover = (read_all(file, near_time_s=near_s, warn=lambda _: None).observations for file in files)
    if "trajectory" in truth:
        rover_ecef_m = read_truth(folder / truth["trajectory"]).at(nominal_time_s(rover.time_s))
    else:
        rover_ecef_m = np.tile(truth["rover_ecef_m"], (len(rover), 1))
    return Pair(truth, base, rover, ephemerides, rover_ecef_m)


def ground_engine(position_ecef_m, ephemerides, systems=tuple(System)):
    position = tuple(position_ecef_m)
    station = Station(reference_ecef_m=position)
    engine = GroundEngine(GroundSettings(station=station, antennas=(Antenna(position),), systems=systems))
    engine.add_ephemerides(ephemerides)
    return engine


def airborne_engine(ground, ephemerides, interval_s=1.0, **settings):
    engine = AirborneEngine(AirborneSettings(max_correction_age_s=replay_correction_age_s(interval_s), **settings))
    engine.add_ephemerides(ephemerides)
    engine.set_station(ground.settings.station)
    return engine


def run(pair, **settings):
    """The ground's result, the solutions, and their errors east, north and up."""
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides, settings.get("systems", tuple(System)))
    result = ground.process([pair.base])
    air = airborne_engine(ground, pair.ephemerides, np.median(np.diff(pair.base.time_s)), **settings)
    air.receive(result.broadcast)
    solutions = air.process(pair.rover)
    return result, solutions, to_enu_m(solutions.position_ecef_m, pair.rover_ecef_m)


@cache
def run_whole(name, **settings):
    """The solutions and errors of a pair as it is, for the many tests that only read them."""
    return run(load(name), **settings)[1:]


def from_carrier(solutions):
    """The epochs that the carrier estimator gave."""
    return solutions.estimator == ESTIMATORS.index(Estimator.CARRIER)
